"""The `bgsub` command, and the only package that prints."""
