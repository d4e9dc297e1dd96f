"""What `decompose` returns, and how a notebook shows it."""

from dataclasses import dataclass, field, replace

import numpy as np
from numpy.typing import ArrayLike

from bgsub.errors import InputError
from bgsub.rpca.exact import DUST
from bgsub.rpca.inputs import as_matrix
from bgsub.rpca.problem import Split
from bgsub.rpca.regression import outlier_deviations
from bgsub.rpca.rows import split_rows
from bgsub.rpca.solver import Iteration


@dataclass(frozen=True, eq=False)
class Decomposition:
    """M = low_rank + sparse, plus noise of a typical standard deviation `noise` if that is not 0.

    low_rank = components * singular_values @ scores. The columns of `components` and the rows of
    `scores` are orthonormal.
    """

    low_rank: np.ndarray = field(repr=False)
    sparse: np.ndarray = field(repr=False)
    rank: int
    outliers: int
    iterations: int
    converged: bool
    noise: float
    history: tuple[Iteration, ...] = field(repr=False)

    components: np.ndarray = field(repr=False)
    singular_values: np.ndarray = field(repr=False)
    scores: np.ndarray = field(repr=False)
    _row_noise: np.ndarray | float = field(default=1.0, repr=False)  # as multiples of `noise`

    def transform(self, new_columns: ArrayLike) -> "Decomposition":
        """Split further columns against these components, which stay as they are.

        The result's `scores` are those of the new columns, and so are not orthonormal.
        """
        if np.ndim(new_columns) == 1:
            new_columns = np.reshape(new_columns, (-1, 1))
        new = as_matrix(new_columns)
        if len(new) != len(self.components):
            raise InputError(
                f"the new columns have {len(new)} rows, but M had {len(self.components)}"
            )
        new = np.ascontiguousarray(new.T, self.low_rank.dtype)
        typical = float(np.linalg.norm(self.singular_values)) / self.low_rank.size**0.5
        # An exact split has no noise, so its rounding errors stand in.
        floor = self.noise or max(1e-6 * typical, 1e-30)
        cut = outlier_deviations(self.low_rank.size) if self.noise else DUST
        low_rank, sparse, _ = split_rows(
            new,
            None,
            self.components,
            floor,
            self._row_noise,
            lambda noise: np.full_like(noise, cut * floor),
        )
        scores = (low_rank @ self.components / self.singular_values).T
        return replace(
            self,
            low_rank=low_rank.T,
            sparse=sparse.T,
            outliers=int(np.count_nonzero(sparse)),
            scores=scores,
            iterations=0,
            history=(),
        )

    def __str__(self) -> str:
        rows, columns = self.low_rank.shape
        share = self.outliers / self.sparse.size
        ending = "converged" if self.converged else "not converged"
        facts = [f"rank {self.rank}", f"{self.outliers} outliers ({share:.1%})"]
        if self.noise:
            facts.append(f"noise {self.noise:.3g}")
        facts.append(f"{ending} after {self.iterations} iterations")
        return f"{rows} x {columns}: " + ", ".join(facts)

    def _repr_html_(self) -> str:
        residuals = [step.residual for step in self.history] or [1.0]
        logs = np.log10(np.maximum(residuals, 1e-16))
        top = np.ceil(logs.max() + 1e-9)
        bottom = np.floor(logs.min())
        across = np.linspace(50, 390, len(logs))
        down = 10 + 130 * (top - logs) / (top - bottom)
        points = " ".join(f"{x:.1f},{y:.1f}" for x, y in zip(across, down, strict=True))
        return (
            f"<p><b>Decomposition</b> {self}</p>"
            '<svg width="400" height="165" role="img" aria-label="residual by iteration" '
            'font-size="11" fill="currentColor">'
            '<path d="M50 10V140H390" fill="none" stroke="currentColor"/>'
            f'<polyline points="{points}" fill="none" stroke="#2673c9" stroke-width="2"/>'
            f'<text x="10" y="16">1e{top:.0f}</text><text x="10" y="140">1e{bottom:.0f}</text>'
            f'<text x="120" y="158">relative residual, iterations 1 to {len(logs)}</text></svg>'
        )


def described(
    split: Split, scale: float, wide: bool, history: tuple[Iteration, ...]
) -> Decomposition:
    """The split of a tall matrix, which was M over `scale`, and turned if M was `wide`."""
    low_rank = split.low_rank
    sparse = split.sparse
    kind = split.low_rank.dtype
    basis = np.linalg.qr(split.vectors)[0].astype(kind)
    left, values, turn = np.linalg.svd(low_rank @ basis, full_matrices=False)
    rank = int(np.count_nonzero(values > values.max(initial=0) * np.finfo(kind).eps))
    left = left[:, :rank]
    values = values[:rank] * scale
    right = (basis @ turn.T)[:, :rank]
    low_rank *= scale
    sparse *= scale
    noise = 0.0
    rows = None
    if split.row_noise is not None and split.column_noise is not None:
        noise = float(np.median(split.row_noise)) * scale
        rows = split.column_noise if wide else split.row_noise
    if wide:
        low_rank = low_rank.T
        sparse = sparse.T
        left, right = right, left
    signs = np.where(left.sum(axis=0) < 0, -1, 1).astype(kind)  # so that a background is positive
    return Decomposition(
        low_rank=low_rank,
        sparse=sparse,
        rank=rank,
        outliers=int(np.count_nonzero(sparse)),
        iterations=len(history),
        converged=split.converged,
        noise=noise,
        history=history,
        components=left * signs,
        singular_values=values,
        scores=(right * signs).T,
        _row_noise=1.0 if rows is None else rows / np.median(rows),
    )
