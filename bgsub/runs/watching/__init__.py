"""A stream's run, which publishes as it goes and may be killed at any moment.

Start with `stream_run` for what happens with each frame, and `keeper` for the times with none.
"""
