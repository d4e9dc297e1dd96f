"""From sample frames to a model: a first picture, L and S, and the noise that is left.

Start with `fitting`, which calls the rest in order.
"""
