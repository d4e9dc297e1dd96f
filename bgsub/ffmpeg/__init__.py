"""The ffmpeg process: probing, seeking, decoding and encoding.

Start with `process`, through which every other module here runs it.
"""
