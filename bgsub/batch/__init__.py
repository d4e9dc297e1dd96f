"""Many inputs: finding them, running each once, and listing how it went.

Start with `runner`. `local` and `cluster` are the two ways to run a `task`.
"""
