"""Internal: the only code that talks to the OpenDSS engine."""

from harness.opendss.environment import pin_environment

pin_environment()  # before any module here loads the engine
