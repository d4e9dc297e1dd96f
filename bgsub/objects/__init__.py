"""From masks to tracks, and from tracks to events. It sees arrays, never files.

Start with `verdict`, which says what a real thing is, then `activity` and `tracker`.
"""
