"""Have a long file's sections analysed side by side, and put their results together.

Start with `sectioned_run`. It hands each `assignment` to a pool, and plays back the results.
"""
