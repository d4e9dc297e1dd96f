"""Change over time: things that stay or leave, lamps that switch, and a camera that moves on."""
