"""Write videos, and put them together without encoding them again.

Start with `writer`.
"""
