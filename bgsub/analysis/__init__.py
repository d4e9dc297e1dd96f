"""Run the scene model over a source, and give one `Result` for each frame.

Start with `analysed_source`, which picks a `file_analyser` or a `live_analyser`, then `result`.
"""
