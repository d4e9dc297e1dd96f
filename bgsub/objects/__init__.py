"""From masks to tracks, and from tracks to events. It sees arrays, never files.

Start with `tracker`, then `behaviour` and `activity`. `persistence` confirms faint things.
"""
