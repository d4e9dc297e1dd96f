"""From tracks to real things, and from those to events. It sees arrays, never files.

Start with `verdict`, which says what a real thing is, then `activity`.
"""
