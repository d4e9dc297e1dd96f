"""Consecutive video files, read as one recording.

Start with `joined` for the reading, and `parts` for where each file belongs.
"""
