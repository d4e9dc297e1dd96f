"""Inputs as sequences of pictures: video files, stills and streams.

Start with `source` for the interface, and `opening` for the choice of reader.
"""
