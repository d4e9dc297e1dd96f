"""The sizes of pictures, and the warps between them.

Start with `sizes`.
"""
