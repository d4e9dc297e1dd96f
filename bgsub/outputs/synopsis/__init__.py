"""A short video in which the objects of a whole recording move together.

Start with `synopsis.py`, which gathers `cutouts`, has them laid out by `placement`, and drawn by
`painting`.
"""
