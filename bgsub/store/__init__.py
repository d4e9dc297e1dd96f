"""What bgsub keeps on disk besides the outputs: run.json, result folders and saved models."""
