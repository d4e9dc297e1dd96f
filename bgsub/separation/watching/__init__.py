"""A stream's separation, which publishes as it goes and may be killed at any moment.

Start with `of_a_stream` for what happens with each frame, and `keeper` for the times with none.
"""
