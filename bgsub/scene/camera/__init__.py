"""What the camera does: it rests, cuts to another view, or pans and zooms.

Start with `views`, then `trajectory`. `canvas` learns a moving camera's model.
"""
