"""The paper's case study, one script per experiment, on the public API."""
