"""Many inputs: finding them, running each once, and listing how it went."""
