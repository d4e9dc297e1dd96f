"""One input into one result folder: what to make, making it, and delivering it.

Start with `separation`. It follows a `plan`, and a live run publishes on a `schedule`.
"""
