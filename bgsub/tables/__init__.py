"""Matrices in files, for `bgsub decompose`.

Start with `files`. `delimited` finds the numbers in a CSV file.
"""
