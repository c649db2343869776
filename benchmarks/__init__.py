"""Time and memory, measured on whole processes. Run with `make bench`."""
