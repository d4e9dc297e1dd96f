"""The date and time of day of a recording.

Start with `trust`, which chooses among what a file's tags and name say.
"""
