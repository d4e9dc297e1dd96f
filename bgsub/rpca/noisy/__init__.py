"""Splits that allow for dense noise, which may differ by row and by column.

Start with `search`. It takes its first L from `descent` or from `steady`, and `factors` refits it.
`short` is for few columns. `grouped` is the split that a scene's model is learnt by.
"""
