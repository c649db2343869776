"""Internal: the only code that talks to the OpenDSS engine."""
