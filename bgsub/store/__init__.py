"""What bgsub keeps on disk besides the outputs: run.json, result folders, saved models."""
