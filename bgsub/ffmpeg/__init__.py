"""The ffmpeg process: probing, indexing, decoding and encoding.

Start with `process`, through which every other module here runs it.
"""
