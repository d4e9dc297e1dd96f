"""A short video in which the objects of a whole recording move together."""
