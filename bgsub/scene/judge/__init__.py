"""From a model and a frame to a mask, at the working size and at full size."""
