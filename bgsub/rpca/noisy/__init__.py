"""Splits that allow for dense noise, which may differ by row and by column.

Start with `search`. It takes its first L from `descent` or from `steady`, and `factors` refits it.
"""
