"""One input into one result folder: what to make, making it, and delivering it.

Start with `start`. It follows a `plan`, with a `separation` `of_a_file` or `watching` a stream.
"""
