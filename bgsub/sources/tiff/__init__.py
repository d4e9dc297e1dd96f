"""TIFF files, which may hold one picture or a whole film.

Start with `stack`. `layout` finds its frames among the pages.
"""
