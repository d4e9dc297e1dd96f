"""Run the scene's model over a source: a recording, which can be read ahead, or live."""
