"""Run the scene model over a source, and give one `Result` for each frame.

Start with `analysed_source`, which picks `live_analyser`, `recorded` or `sections`. Then `result`.
"""
