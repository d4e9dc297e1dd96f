"""`bgsub.decompose`: check the call, choose the rule, run the solver."""

import re
import warnings
from collections.abc import Callable, Iterator
from typing import Any, Literal, NamedTuple

import numpy as np
from numpy.typing import ArrayLike

from bgsub.errors import InputError, SettingsError, quoted
from bgsub.options.values import check_number
from bgsub.rpca.decomposition import Decomposition, described
from bgsub.rpca.inputs import as_matrix, total_among
from bgsub.rpca.modes import automatic_split
from bgsub.rpca.problem import Budget, Problem, Split
from bgsub.rpca.singular import spectral_norm
from bgsub.rpca.solver import GivenLambda, GivenSparsity, Iteration, Rule, first_mu, solve

DROWNING_NOISE = 1e3  # times the largest entry
SAFE_EXPONENT = 30  # entries within 2^-30 to 2^30 can be squared and summed in float32

DEFAULT_TOL = 1e-6
DEFAULT_EPSILON = 0.01
DEFAULT_RHO = 1.5  # in Algorithm 2


class _PaperParameters(NamedTuple):
    """The paper's parameters as the caller gave them.

    Any one of them selects the paper's algorithms.
    """

    sparsity: int | None
    lam: float | None
    mu: float | None
    a1: float | None
    a2: float | None
    rho: float | None
    epsilon: float | None

    def rule(self, matrix: np.ndarray, tol: float) -> Rule:
        a1 = self.a1 or 1.0
        a2 = self.a2 or 1.0
        mu = self.mu or first_mu(spectral_norm(matrix), a1)
        if self.sparsity is None:
            return GivenLambda(self.lam or 0.0, mu, a1, a2, self.rho or 1.0, tol)
        epsilon = self.epsilon or DEFAULT_EPSILON
        return GivenSparsity(self.sparsity, epsilon, mu, a1, a2, self.rho or DEFAULT_RHO, tol)


def decompose(
    matrix: ArrayLike,
    *,
    noise: float | Literal["auto"] | None = None,
    sparsity: float | str | None = None,
    lam: float | None = None,
    mu: float | None = None,
    a1: float | None = None,
    a2: float | None = None,
    rho: float | None = None,
    epsilon: float | None = None,
    tol: float | None = None,
    max_iter: int = 1000,
    callback: Callable[[Iteration], object] | None = None,
) -> Decomposition:
    """Split a matrix M into a low-rank L and a sparse S.

    Minimises sum(rho_a1(sigma_i(L))) + lam * sum(rho_a2(S_ij)) subject to M = L + S, where
    rho_a(t) = a|t| / (a|t| + 1) (equations 5 and 9 of Cui, Wen, Li and Peng). With no
    parameters, everything is read off M.

    Parameters
    ----------
    matrix
        Real and 2-D, such as an array or a DataFrame; never modified. NaN, a masked entry or
        pandas' NA means unobserved: L fills it, and S is 0 there.
        float32 stays float32; anything else becomes float64.
    noise
        Standard deviation of dense noise on every entry; 0 asks for an exact split. By default,
        or with "auto", it is measured for each row and column, unless M splits exactly.
    sparsity
        The number of outliers, gamma, or their share of the known entries, as 0.025 or "2.5%".
        Selects the paper's Algorithm 2, which sets lambda by equation 31 and mu by 32 and 27.
    lam, mu
        Together they select the paper's Algorithm 1. With `sparsity`, `mu` replaces mu_0.
    a1, a2
        The paper's a for singular values and for entries. Default 1.
    rho
        mu's growth per iteration (equation 27). Default 1.5 in Algorithm 2, 1 in Algorithm 1.
    epsilon
        The margin in equation 31. Default 0.01.
    tol
        The paper's algorithms stop at |M - L - S| <= tol max(1, |M|) (equation 33), an
        exact automatic split at |M - L - S| <= tol |L|. Default 1e-6.
    max_iter
        Reaching it gives a `RuntimeWarning` and `converged=False`.
    callback
        Called with each `Iteration` as it joins the history.

    Notes
    -----
    The automatic mode checks its split, and gives a `RuntimeWarning` if that is in doubt.

    The problem is not convex, and convergence is not proved. L must be spread over the rows and
    columns, and outliers scattered. Outliers no larger than L's entries are the hardest to find.
    """
    given = as_matrix(matrix)
    check_number("tol", tol, above=0)
    check_number("max_iter", max_iter, least=1, whole=True)
    paper = _PaperParameters(_count_of(sparsity, given), lam, mu, a1, a2, rho, epsilon)
    _check_parameters(paper, noise, given.size)
    automatic = sparsity is None and lam is None
    tol = tol or DEFAULT_TOL

    wide = given.shape[0] < given.shape[1]
    tall, missing, scale = _prepare(given.T if wide else given, rescale=automatic)
    history: list[Iteration] = []

    def report(iteration: Iteration) -> None:
        history.append(iteration)
        if callback:
            callback(iteration)

    is_single_line = automatic and tall.shape[1] == 1
    if is_single_line or not tall.any():
        split = _all_low_rank(tall)
    elif automatic:
        level = None if noise is None or noise == "auto" else float(noise) / scale
        if level:  # beyond this it drowns everything alike, and its square would overflow
            level = min(level, DROWNING_NOISE * float(np.abs(tall).max()))
        split = automatic_split(Problem(tall, missing, tol, Budget(max_iter, report)), level)
    else:
        try:
            rule = paper.rule(tall, tol)
            split = Split.of(*solve(tall, rule, max_iter, missing=missing, report=report))
        except (OverflowError, ZeroDivisionError) as error:
            raise SettingsError(
                "a1, a2, lam or mu is too large or too small for this matrix's entries"
            ) from error
    result = described(split, scale, wide, tuple(history))
    for message in _warnings(given, result, split, automatic):
        warnings.warn(message, RuntimeWarning, stacklevel=2)
    return result


def _count_of(sparsity: Any, matrix: np.ndarray) -> Any:
    """A share as a number of entries. Anything else is left as it is, to be checked."""
    share = sparsity if isinstance(sparsity, float) and 0 < sparsity < 1 else None
    if isinstance(sparsity, str):
        percent = re.fullmatch(r"(\d{1,2}([.,]\d*)?|[.,]\d+) ?%", sparsity.strip())
        if not percent:
            raise SettingsError(
                f"sparsity must be a count, or a share such as 2.5%, not {quoted(sparsity)}"
            )
        share = float(percent[1].replace(",", ".")) / 100
    return sparsity if share is None else round(share * np.count_nonzero(~np.isnan(matrix)))


def _all_low_rank(matrix: np.ndarray) -> Split:
    """The split of a matrix of zeros or a single column, in which nothing can be told apart."""
    rank = 1 if matrix.any() else 0
    vectors = np.ones((matrix.shape[1], rank))
    return Split(matrix.copy(), np.zeros_like(matrix), vectors, converged=True)


def _check_parameters(paper: _PaperParameters, noise: object, entries: int) -> None:
    check_number("sparsity", paper.sparsity, least=0, below=entries, whole=True)
    for name in ("lam", "mu", "a1", "a2"):
        check_number(name, getattr(paper, name), above=0)
    check_number("rho", paper.rho, least=1)
    check_number("epsilon", paper.epsilon, above=0, below=1)
    if noise != "auto":
        check_number('noise, unless "auto",', noise, least=0)
    named = [name for name, value in paper._asdict().items() if value is not None]
    if named and noise is not None:
        raise SettingsError(f"noise belongs to the automatic mode, and cannot go with {named[0]}")
    if "sparsity" in named and "lam" in named:
        raise SettingsError("give sparsity (Algorithm 2) or lam and mu (Algorithm 1), not both")
    selects_algorithm = "sparsity" in named or {"lam", "mu"} <= set(named)
    if named and not selects_algorithm:
        raise SettingsError(
            f"{named[0]} belongs to the paper's algorithms: give sparsity, or both lam and mu"
        )


def _prepare(given: np.ndarray, rescale: bool) -> tuple[np.ndarray, np.ndarray | None, float]:
    """M as a C-ordered float array with 0 for NaN, where the NaN were, and M's divisor."""
    single = given.dtype.kind == "f" and given.dtype.itemsize <= 4
    matrix: np.ndarray = np.ascontiguousarray(given, np.float32 if single else np.float64)
    missing = np.ascontiguousarray(np.isnan(matrix))
    if missing.all():
        raise InputError("every entry of the matrix is missing (NaN)")
    largest = max(np.nanmax(matrix), -np.nanmin(matrix))
    exponent = int(np.frexp(largest)[1])
    scale = 1.0
    if rescale and abs(exponent) > SAFE_EXPONENT:
        scale = 2.0 ** (exponent - 1)  # a power of two, by which division is exact
    if scale == 1 and not missing.any():
        return matrix, None, scale
    if np.may_share_memory(matrix, given):
        matrix = matrix.copy()
    matrix[missing] = 0
    matrix /= scale
    return matrix, missing if missing.any() else None, scale


def _warnings(
    given: np.ndarray, result: Decomposition, split: Split, automatic: bool
) -> Iterator[str]:
    if not result.converged:
        yield f"decompose did not converge in {result.iterations} iterations; raise max_iter"
    elif split.explains_nothing:
        yield (
            f"L has rank {result.rank} of {min(given.shape)} and S holds "
            f"{result.outliers / given.size:.0%} of the entries, so M is not exactly low-rank plus "
            f"sparse; to allow for noise, leave out {'noise' if automatic else 'all parameters'}"
        )
    elif automatic and _has_only_sparse_and_noise(result):
        yield (
            "L is 0, since no component of M stands out; "
            "if it should, give the number of outliers as sparsity"
        )
    elif split.doubt:
        yield split.doubt
    for line in total_among(given):
        yield f"the last {line} is the sum of the others, and repeats their outliers; drop it"


def _has_only_sparse_and_noise(result: Decomposition) -> bool:
    return not result.rank and bool(result.outliers or result.noise)
