"""Matrices in files, for `bgsub decompose`."""
