"""Internal: the only code that talks to the OpenDSS engine."""

from importlib import import_module

from harness.opendss.environment import pin_environment

pin_environment()
# At once, because any import in between could set a variable and undo that. NumPy's does.
import_module("dss_python_backend")
