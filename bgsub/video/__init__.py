"""Frames in and out: ffmpeg, stills, streams."""
