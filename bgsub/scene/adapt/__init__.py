"""Change over time: things that stay or leave, lamps that switch, and a camera that moves on.

Start with `follower`. Files use it through `stretches`, and live cameras through `online`.
"""
