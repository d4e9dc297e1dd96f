"""`bgsub watch`: several streams, each in a process of its own, and one page over all.

Start with `supervisor`. It runs a `worker` for each camera in the `config`.
"""
