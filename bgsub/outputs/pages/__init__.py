"""Web pages that need no server or network.

Start with `report`. `render` fills the templates, and escapes every value.
"""
