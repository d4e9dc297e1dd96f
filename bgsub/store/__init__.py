"""What bgsub keeps on disk besides the outputs: run.json, result folders and saved models.

Start with `folder`, then `publisher`, which moves results into place only when they are whole.
"""
