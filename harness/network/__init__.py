"""Internal: the feeder as frozen arrays. No engine and no solver."""
