"""One input into one result folder: what to make, making it, and delivering it.

Start with `start`. It follows a `plan`, with a `file_run`, a run in `sections`, or one `watching`
a stream. `run` is what those have in common.
"""
