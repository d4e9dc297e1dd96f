"""What `streams` needs to receive a camera: a connection, HLS's playlists, and a way to keep up.

Start with `connection`.
"""
