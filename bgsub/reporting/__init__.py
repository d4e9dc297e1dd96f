"""Make the pages of stored results again, of any release, without the video.

Start with `remake.py`.
"""
