"""A stream's result folder, which grows for years and must outlast a crash at any moment.

Start with `archive`. Its `journal` says what has been published, its `outbox` moves the files into
place, and `retention` deletes the oldest, by their `ages`. `adoption` rebuilds what is damaged.
"""
