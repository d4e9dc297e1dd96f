"""The fraction function and its proximal operator (Lemma 1 of the paper)."""

import math
from typing import NamedTuple

import numpy as np


def fraction(t: np.ndarray, a: float) -> np.ndarray:
    """rho_a(t) = a|t| / (a|t| + 1), equation 5: |t| scaled near 0, a count of non-zeros far out."""
    scaled = a * np.abs(t)
    return scaled / (scaled + 1)


def fraction_weight(size: np.ndarray, a: float | np.ndarray) -> np.ndarray:
    """1 / (1 + a|t|)^2, the slope of rho_a over a: a residual's weight in a reweighted fit."""
    weight = a * size
    weight += 1
    weight *= weight
    return np.reciprocal(weight, out=weight)


class Prox(NamedTuple):
    """The operator h(gamma) = argmin over beta of (beta - gamma)^2 / 2 + tau * rho_a(beta)."""

    a: float
    tau: float

    @classmethod
    def at(cls, threshold: float, hardness: float) -> "Prox":
        """The operator with a given threshold and a = hardness / threshold.

        Hardness sets the shape whatever the data's scale: near 0 it is the soft threshold,
        up to 1/2 it is continuous, and as it grows it tends to the hard threshold.
        """
        a = hardness / threshold
        return cls(a, threshold / a if hardness <= 0.5 else (threshold + 0.5 / a) ** 2 / 2)

    @property
    def threshold(self) -> float:
        """Equation 14: tau a if tau <= 1 / (2 a^2), else sqrt(2 tau) - 1 / (2 a)."""
        a, tau = self
        return tau * a if 2 * tau * a * a <= 1 else math.sqrt(2 * tau) - 0.5 / a

    def __call__(self, values: np.ndarray, out: np.ndarray | None = None) -> np.ndarray:
        """Equation 12 on each entry: 0 up to the threshold, g past it."""
        if out is None:
            out = np.empty(values.shape, values.dtype)
        past = np.flatnonzero(np.abs(values) > self.threshold)
        shrunk = self._shrink(values.take(past))
        out.fill(0)
        out.put(past, shrunk)
        return out

    def _shrink(self, values: np.ndarray) -> np.ndarray:
        """Equation 13, rearranged by half-angle identities so that nothing cancels.

        With u = 1 + a|gamma| and x = 27 tau a^2 / (4 u^3),
        g = sign(gamma) (|gamma| - 4 u sin^2(arcsin(sqrt x) / 3) / (3 a)).
        """
        a, tau = self
        size = np.abs(values)
        u = 1 + a * size
        root = math.sqrt(6.75 * tau) * a / u / np.sqrt(u)
        sine = np.sin(np.arcsin(np.minimum(root, 1)) / 3)
        return np.copysign(np.maximum(size - u * sine * sine * (4 / 3 / a), 0), values)
