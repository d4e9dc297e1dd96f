"""Run the scene model over a source, and give one `Result` for each frame.

Start with `session`, which picks `recording` or `live`, then `result`.
"""
