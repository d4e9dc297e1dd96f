"""Turn what a caller passes into what the solver needs, or say what is wrong with it."""

import numpy as np
from numpy.typing import ArrayLike

from bgsub.errors import InputError


def as_matrix(given: ArrayLike) -> np.ndarray:
    """A finite-or-NaN 2-D array of real numbers; not a copy if `given` already is one."""
    if hasattr(given, "toarray"):
        given = given.toarray()
    if isinstance(given, np.ma.MaskedArray) and given.dtype.kind in "biuf":
        given = np.where(np.ma.getmaskarray(given), np.nan, given.data)
    try:
        matrix = np.asarray(given)
    except ValueError:
        raise InputError("the matrix's rows differ in length") from None
    if matrix.dtype.kind == "c":
        raise InputError("the matrix holds complex numbers; only real ones can be decomposed")
    if matrix.dtype.kind not in "biuf":
        raise InputError(f"the matrix must hold numbers, not {matrix.dtype}")
    if matrix.ndim != 2:
        raise InputError(f"the matrix must be 2-D, not of shape {matrix.shape}")
    if matrix.size == 0:
        raise InputError(f"the matrix is empty: its shape is {matrix.shape}")
    if matrix.dtype.kind == "f" and (infinite := np.isinf(matrix)).any():
        row, column = np.unravel_index(infinite.argmax(), matrix.shape)
        raise InputError(f"the matrix is infinite at [{row}, {column}]; mark unknown entries NaN")
    return matrix
