"""What a frame needs if it is larger than the working size.

Start with `detail`, which makes backgrounds and outlines sharp again. `closeup` finds the things
that are too small for the working size.
"""
