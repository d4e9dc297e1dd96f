"""The automatic mode's search for an exact M = L + S.

Start with `search`, which runs the solver under `rule`.
"""
