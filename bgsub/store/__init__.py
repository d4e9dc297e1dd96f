"""What bgsub keeps on disk besides the outputs: run.json, result folders and saved models.

Start with `folder`, which publishes results only when they are whole.
"""
