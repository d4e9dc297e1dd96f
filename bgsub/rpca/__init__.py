"""Robust PCA with the fraction penalty (Cui, Wen, Li and Peng). Knows matrices, not video."""
