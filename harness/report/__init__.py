"""Internal: tables, figures and HTML, from a result's summary and tables alone."""
