"""Splits that allow for dense noise, which may differ by row and by column."""
