"""Frames to background and masks. Sees arrays, never files."""
