"""Turn what a caller passes into what the solver needs, or say what is wrong with it."""

from collections.abc import Iterator
from typing import Any

import numpy as np
from numpy.typing import ArrayLike

from bgsub.errors import InputError, quoted

TOTAL_ENTRIES = 50_000  # are enough to recognise a row or column of totals
TOTAL_ROUNDING = 2e-3  # the share by which a total may be off, if its terms were rounded


def as_matrix(given: ArrayLike) -> np.ndarray:
    """A finite-or-NaN 2-D array of real numbers; not a copy if `given` already is one."""
    if hasattr(given, "toarray"):
        given = given.toarray()
    if hasattr(given, "columns") and hasattr(given, "iloc"):
        given = _from_data_frame(given)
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


def _from_data_frame(table: Any) -> np.ndarray:
    for name, kind in table.dtypes.items():
        if kind.kind not in "biuf":
            raise InputError(
                f"column {quoted(name)} holds {kind}, not numbers; drop it, or make it the index"
            )
    single = all(kind.kind == "f" and kind.itemsize == 4 for kind in table.dtypes)
    return table.to_numpy(np.float32 if single else np.float64, na_value=np.nan)


def total_among(matrix: np.ndarray) -> Iterator[str]:
    """Yields "row" or "column" if the last one is the sum of the others, but for rounding."""
    for name, lines in (("row", matrix), ("column", matrix.T)):
        if _ends_in_total(lines):
            yield name


def _ends_in_total(lines: np.ndarray) -> bool:
    count, length = lines.shape
    if count <= 3 or length <= 2:  # so few could add up by chance
        return False
    some = np.nan_to_num(lines[:, : max(3, TOTAL_ENTRIES // count)].astype(float))
    last = some[-1]
    error = np.abs(some[:-1].sum(axis=0) - last).mean()
    return bool(error < TOTAL_ROUNDING * np.abs(last).mean())
