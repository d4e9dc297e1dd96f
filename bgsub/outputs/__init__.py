"""One small class for each output, all fed the same per-frame result."""
