"""The model of a scene, and operations on its planes. It sees arrays, never files.

Start with `model`. `judge` applies a model to a frame, `learn` makes one from samples,
`camera` follows the camera, and `adapt` keeps a model up to date.
"""
