"""Many inputs: finding them, running each once, and listing how it went.

Start with `runner`. `folders` says where each one's results go, and `local` and `cluster` are
the two ways to run a `task`.
"""
