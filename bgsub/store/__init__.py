"""What bgsub keeps on disk besides the outputs: run.json, result folders and saved models.

Start with `manifest` and `folder`. `publisher` moves a file's results into place only when they are
whole, and `archive` does so for a stream's as they come.
"""
