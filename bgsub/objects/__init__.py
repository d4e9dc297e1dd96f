"""From detections to tracks. It sees arrays, never files.

Start with `tracker`, then `pairing`.
"""
