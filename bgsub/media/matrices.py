"""Read a matrix, and write others in its format."""

import csv
import json
from dataclasses import dataclass
from pathlib import Path

import numpy as np

from bgsub.errors import InputError, quoted, reason
from bgsub.media.delimited import LabelledMatrix, parse_table
from bgsub.options.text_files import as_cell, read_text
from bgsub.rpca.decomposition import Decomposition
from bgsub.version import VERSION

SUMMARY_FORMAT = 1
TEXT_SUFFIXES = (".csv", ".tsv", ".txt")
MATRIX_SUFFIXES = (".npy", ".npz", ".mat", *TEXT_SUFFIXES)


@dataclass(frozen=True)
class MatrixFile:
    suffix: str
    matrix: np.ndarray
    table: LabelledMatrix | None = None

    @property
    def names(self) -> list[str]:
        """The names of the files that `write_result` writes."""
        labelled = ["L-labelled.csv", "S-labelled.csv"] if self._has_labels else []
        return [f"L{self.suffix}", f"S{self.suffix}", *labelled]

    @property
    def _has_labels(self) -> bool:
        return bool(self.table and (self.table.header or self.table.labels[0]))

    @property
    def notes(self) -> list[str]:
        """Notes on what the file lacks."""
        if not self.table:
            return []
        columns = (f"column {column}" for column in self.table.empty_columns)
        lines = (f"line {line}" for line in self.table.empty_lines)
        return [f"{place} is empty, so L and S are 0 there" for place in (*columns, *lines)]

    def write_result(self, folder: Path, result: Decomposition) -> None:
        """L and S in this file's format."""
        self._write(folder, "L", result.low_rank)
        self._write(folder, "S", result.sparse)

    def _write(self, folder: Path, name: str, matrix: np.ndarray) -> None:
        """Write a matrix in this file's format.

        In an .npz or .mat, the variable has the file's name.
        """
        path = folder / (name + self.suffix)
        if self.suffix == ".npy":
            np.save(path, matrix)
        elif self.suffix == ".npz":
            np.savez(path, **{name: matrix})  # type: ignore[arg-type]
        elif self.suffix == ".mat":
            import scipy.io

            scipy.io.savemat(path, {name: matrix})
        else:
            with path.open("w", newline="", encoding="utf-8") as file:
                csv.writer(file).writerows(map(_cells, matrix))
        if self.table and self._has_labels:
            _write_labelled(folder / f"{name}-labelled.csv", matrix, self.table)


def write_summary(path: Path, result: Decomposition, warnings: list[str]) -> None:
    summary = {
        "format": SUMMARY_FORMAT,
        "version": VERSION,
        "shape": result.sparse.shape,
        "rank": result.rank,
        "outliers": result.outliers,
        "iterations": result.iterations,
        "converged": result.converged,
        "noise": result.noise,
        "warnings": warnings,
    }
    path.write_text(json.dumps(summary, indent=2) + "\n", encoding="utf-8")


def _write_labelled(path: Path, matrix: np.ndarray, table: LabelledMatrix) -> None:
    with path.open("w", newline="", encoding="utf-8") as file:
        writer = csv.writer(file)
        if table.header:
            writer.writerow(map(as_cell, table.header))
        for labels, row in zip(table.labels, matrix, strict=True):
            writer.writerow([*map(as_cell, labels), *_cells(row)])


def _cells(row: np.ndarray) -> list[float]:
    return (row + 0.0).tolist()  # the sum turns -0.0 into 0.0


def read_matrix(path: Path, variable: str | None = None) -> MatrixFile:
    """Read the matrix in a file.

    Never unpickles. `variable` picks among the arrays of an .npz or .mat.
    """
    suffix = path.suffix.lower()
    if suffix in TEXT_SUFFIXES:
        text = read_text(path)
        try:
            table = parse_table(text)
            return MatrixFile(".csv", table.matrix, table)
        except InputError as error:
            raise InputError(f"{path}: {error}") from None
    try:
        arrays = _read_arrays(path, suffix)
    except OSError as error:
        raise InputError(f"{path}: {reason(error)}") from None
    except NotImplementedError:
        raise InputError(f"{path}: MATLAB's -v7.3 format cannot be read; save with -v7") from None
    except Exception as error:  # each format's reader has errors of its own
        cause = (
            "it is no array, or holds pickled objects" if "pickle" in str(error) else reason(error)
        )
        raise InputError(f"{path}: not a {suffix} file that can be read ({cause})") from None
    return MatrixFile(suffix, _choose(path, arrays, variable))


def _read_arrays(path: Path, suffix: str) -> dict[str, np.ndarray]:
    with path.open("rb") as file:
        if suffix == ".mat":
            import scipy.io

            found = scipy.io.loadmat(file)
            return {name: value for name, value in found.items() if not name.startswith("__")}
        loaded = np.load(file, allow_pickle=False)
        if isinstance(loaded, np.ndarray):
            return {"": loaded}
        if {"format", "shape", "data"} <= set(loaded):
            import scipy.sparse

            return {"": scipy.sparse.load_npz(path)}
        return dict(loaded.items())


def _choose(path: Path, arrays: dict[str, np.ndarray], variable: str | None) -> np.ndarray:
    names = ", ".join(arrays) or "none"
    if variable is not None:
        if variable not in arrays:
            raise InputError(f"{path}: has no variable {quoted(variable)}; it has {names}")
        return arrays[variable]
    matrices = [one for one in arrays.values() if one.ndim == 2 and min(one.shape) > 1]
    if len(matrices) == 1:
        return matrices[0]
    if len(arrays) == 1:
        return next(iter(arrays.values()))
    raise InputError(f"{path}: choose one of its variables with --variable: {names}")
