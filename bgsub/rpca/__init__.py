"""Robust PCA with the fraction penalty (Cui, Wen, Li and Peng). It knows matrices, not video.

Start with `decompose`, which chooses the method, then `penalty` and `solver`. `modes` is the
automatic choice between `exact` and `noisy`.
"""
