"""From a model and a frame to a mask.

Start with `reader`, which calls the rest in order. `large` takes the mask back to full size.
"""
