"""From sample frames to a model: a first picture, L and S, and the noise that is left."""
