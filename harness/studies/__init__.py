"""Internal: each study formulates, solves, replays in OpenDSS and returns a result."""
