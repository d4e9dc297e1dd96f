"""Robust PCA with the fraction penalty (Cui, Wen, Li and Peng). It knows matrices, not video."""
