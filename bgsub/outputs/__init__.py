"""One small class for each output, all fed the same `Result` for each frame.

Start with `base` for the interface, and `videos` for examples.
"""
