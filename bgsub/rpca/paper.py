"""The paper's two algorithms, to the letter."""

import numpy as np

from bgsub.rpca.penalty import Prox
from bgsub.rpca.solver import Rule, State

MU_GROWTH_LIMIT = 1e7  # the paper's mu-bar over mu_0


def first_mu(spectral_norm: float, a1: float) -> float:
    """Equation 32: min(2 / (0.99 |M|_2 + 1 / (2 a1))^2, a1 / (0.99 |M|_2))."""
    top = 0.99 * spectral_norm
    return min(2 / (top + 0.5 / a1) ** 2, a1 / top)


class GivenLambda(Rule):
    """Algorithm 1.

    mu_(k+1) = min(rho mu_k, 1e7 mu_0), equation 27, so rho = 1 keeps mu fixed. It stops when
    |M - L - S| / max(1, |M|) <= tol, equation 33.
    """

    def __init__(self, lam: float, mu: float, a1: float, a2: float, rho: float, tol: float):
        self.singular = Prox(a1, 1 / mu)
        self.entry = Prox(a2, lam / mu)
        self._mu = mu
        self._mu_limit = mu * MU_GROWTH_LIMIT
        self._rho = rho
        self._tol = tol

    def advance(self, state: State) -> float | None:
        if state.residual <= self._tol * max(1, state.matrix_norm):
            return None
        before = self._mu
        self._mu = min(self._rho * self._mu, self._mu_limit)
        carry = before / self._mu
        self.singular = Prox(self.singular.a, 1 / self._mu)
        self.entry = Prox(self.entry.a, self.entry.tau * carry)
        return carry


class GivenSparsity(GivenLambda):
    """Algorithm 2: each iteration picks the lambda that leaves gamma entries in S.

    With h the entries of |T| in descending order, equation 31 sets lambda / mu to
    h_(gamma+1) / a2 if that is at most 1 / (2 a2^2), and otherwise to
    (1 - epsilon) (2 a2 h_gamma + 1)^2 / (8 a2^2).
    """

    entrywise = False

    def __init__(
        self, gamma: int, epsilon: float, mu: float, a1: float, a2: float, rho: float, tol: float
    ):
        super().__init__(0.0, mu, a1, a2, rho, tol)
        self._gamma = gamma
        self._epsilon = epsilon

    def sparse_step(self, target: np.ndarray, sparse: np.ndarray) -> None:
        sizes = np.abs(target, out=sparse).ravel()  # S is about to be replaced anyway
        cut = sizes.size - self._gamma
        sizes.partition(cut - 1)
        first_out = float(sizes[cut - 1])
        a = self.entry.a
        if self._gamma == 0:
            self.entry = Prox(a, Prox.at(first_out, a * first_out).tau if first_out else 0.0)
        elif first_out <= 0.5 / a:
            self.entry = Prox(a, first_out / a)
        else:
            last_in = float(sizes[cut:].min())
            self.entry = Prox(a, (1 - self._epsilon) * (2 * a * last_in + 1) ** 2 / (8 * a * a))
        # tau a can round to just under h_(gamma+1), which would let one entry too many through.
        self.entry = Prox(a, self.entry.tau * (1 + 4 * float(np.finfo(target.dtype).eps)))
        super().sparse_step(target, sparse)
