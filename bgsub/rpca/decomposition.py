"""What `decompose` returns, and how a notebook shows it."""

from dataclasses import dataclass, field

import numpy as np

from bgsub.rpca.solver import Iteration


@dataclass(frozen=True, eq=False)
class Decomposition:
    """M = low_rank + sparse, plus noise of standard deviation `noise` if that is not 0."""

    low_rank: np.ndarray = field(repr=False)
    sparse: np.ndarray = field(repr=False)
    rank: int
    outliers: int
    iterations: int
    converged: bool
    noise: float
    history: tuple[Iteration, ...] = field(repr=False)

    def __str__(self) -> str:
        rows, columns = self.low_rank.shape
        return (
            f"{rows} x {columns}: rank {self.rank}, {self.outliers} outliers "
            f"({self.outliers / self.sparse.size:.1%}), "
            + (f"noise {self.noise:.3g}, " if self.noise else "")
            + f"{'converged' if self.converged else 'not converged'} "
            f"after {self.iterations} iterations"
        )

    def _repr_html_(self) -> str:
        residuals = [step.residual for step in self.history] or [1.0]
        logs = np.log10(np.maximum(residuals, 1e-16))
        top, bottom = np.ceil(logs.max() + 1e-9), np.floor(logs.min())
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
