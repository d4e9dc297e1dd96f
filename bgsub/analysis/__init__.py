"""Run the scene model over a source, and give one `Result` for each frame."""
