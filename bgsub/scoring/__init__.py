"""Compare masks and backgrounds with the truth, for `bgsub evaluate`.

Start with `evaluation`, which reads the files. `metrics` holds the formulas.
"""
