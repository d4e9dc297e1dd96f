import tracemalloc

import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

import bgsub
from benchmarks.problems import gaussian_problem, paper_problem, relative_error
from bgsub.rpca.penalty import Prox

pytestmark = pytest.mark.filterwarnings("error")


@pytest.mark.parametrize(("a", "rank", "iterations"), [(1, 35, 26), (5, 40, 29), (10, 50, 33)])
def test_algorithm_2_gives_rows_of_the_papers_first_table(a, rank, iterations):
    low_rank, sparse = paper_problem(400, rank, 0.15)
    result = bgsub.decompose(low_rank + sparse, sparsity=24000, a1=a, a2=a)
    assert (result.rank, result.outliers, result.converged) == (rank, 24000, True)
    assert relative_error(result.low_rank, low_rank) < 1e-4
    assert abs(result.iterations - iterations) <= 4


def test_algorithm_1_is_equation_26():
    matrix = sum(gaussian_problem(30, 20, 2, 0.1))
    lam, mu, sparse, multiplier = 0.3, 2.0, 0, 0
    for _ in range(5):
        u, values, vt = np.linalg.svd(matrix - sparse + multiplier / mu, full_matrices=False)
        low_rank = u * Prox(0.5, 1 / mu)(values) @ vt
        sparse = Prox(2, lam / mu)(matrix - low_rank + multiplier / mu)
        multiplier = multiplier + mu * (matrix - low_rank - sparse)
    with pytest.warns(RuntimeWarning):
        result = bgsub.decompose(matrix, lam=lam, mu=mu, a1=0.5, a2=2, max_iter=5, tol=1e-15)
    assert result.low_rank == pytest.approx(low_rank, abs=1e-8)
    assert result.sparse == pytest.approx(sparse, abs=1e-8)


@pytest.mark.parametrize(
    "problem",
    [
        lambda: paper_problem(300, 30, 0.25),
        lambda: gaussian_problem(200, 200, 50, 0.25),
        lambda: gaussian_problem(200, 200, 10, 0.5),
        lambda: gaussian_problem(2000, 60, 4, 0.2),
        lambda: gaussian_problem(60, 2000, 4, 0.2),
    ],
    ids=["paper", "high rank", "half outliers", "tall", "wide"],
)
def test_needs_no_parameters(problem):
    low_rank, sparse = problem()
    result = bgsub.decompose(low_rank + sparse)
    assert relative_error(result.low_rank, low_rank) < 1e-4
    assert result.converged and result.rank == np.linalg.matrix_rank(low_rank)


@settings(max_examples=10)
@given(st.integers(0, 100), st.floats(-4, 6))
def test_commutes_with_scaling_transposing_and_permuting(seed, exponent):
    matrix, scale = sum(gaussian_problem(60, 40, 3, 0.1, seed)), 10**exponent
    order = np.ix_(*(np.random.default_rng(seed).permutation(side) for side in matrix.shape))
    plain = bgsub.decompose(matrix).low_rank
    assert relative_error(bgsub.decompose(matrix * scale).low_rank, plain * scale) < 1e-5
    assert relative_error(bgsub.decompose(matrix.T).low_rank, plain.T) < 1e-5
    assert relative_error(bgsub.decompose(matrix[order]).low_rank, plain[order]) < 1e-5


@pytest.mark.parametrize("noise", [0.05, "auto"])
def test_noise_stays_out_of_both_parts(noise):
    low_rank, sparse = gaussian_problem(200, 150, 5, 0.1)
    sparse += np.sign(sparse)
    matrix = low_rank + sparse + np.random.default_rng(1).normal(0, 0.05, sparse.shape)
    result = bgsub.decompose(matrix, noise=noise)
    assert result.rank == 5
    assert np.count_nonzero((result.sparse != 0) != (sparse != 0)) <= 3
    assert result.noise == pytest.approx(0.05, rel=0.1)


def test_a_plain_call_on_noise_names_the_option():
    matrix = sum(gaussian_problem(80, 60, 3, 0.1)) + np.random.default_rng(1).normal(
        0, 0.1, (80, 60)
    )
    with pytest.warns(RuntimeWarning, match='noise="auto"'):
        bgsub.decompose(matrix)


def test_fills_missing_entries_and_leaves_the_input_alone():
    low_rank, sparse = gaussian_problem(120, 100, 4, 0.1)
    missing = np.random.default_rng(1).random(sparse.shape) < 0.2
    matrix = np.where(missing, np.nan, low_rank + sparse)
    matrix.flags.writeable = False
    result = bgsub.decompose(matrix)
    assert relative_error(result.low_rank, low_rank) < 1e-4
    assert not result.sparse[missing].any()


def test_history_callback_and_warning_when_cut_short():
    seen = []
    with pytest.warns(RuntimeWarning, match="did not converge"):
        result = bgsub.decompose(
            sum(gaussian_problem(50, 40, 2, 0.1)), max_iter=3, callback=seen.append
        )
    assert not result.converged and list(result.history) == seen and len(seen) == 3
    assert seen[0]._fields == ("residual", "rank", "outliers", "mu", "lam")
    assert "<polyline" in result._repr_html_()


def test_float32_stays_so_and_a_tall_matrix_forms_no_square_one():
    low_rank, sparse = gaussian_problem(30_000, 40, 2, 0.05)
    matrix = (low_rank + sparse).astype(np.float32)
    tracemalloc.start()
    result = bgsub.decompose(matrix)
    peak = tracemalloc.get_traced_memory()[1]
    tracemalloc.stop()
    assert result.low_rank.dtype == result.sparse.dtype == np.float32
    assert relative_error(result.low_rank, low_rank) < 1e-4
    assert peak < 5 * matrix.nbytes


@pytest.mark.parametrize(
    "matrix", [np.zeros((4, 3)), [[1, 2, 3]], [[1], [2]], [[5]], np.outer(range(9), range(1, 9))]
)
def test_degenerate_matrices_just_work(matrix):
    result = bgsub.decompose(matrix)
    assert result.converged
    assert result.low_rank + result.sparse == pytest.approx(np.array(matrix), abs=1e-4)


@pytest.mark.parametrize(
    ("matrix", "options", "cause"),
    [
        ([[1, np.inf]], {}, "infinite"),
        ([[1j]], {}, "complex"),
        (np.empty((0, 3)), {}, "empty"),
        ([1, 2], {}, "2-D"),
        ([[np.nan]], {}, "missing"),
        (np.eye(3), {"sparsity": 10}, "sparsity"),
        (np.eye(3), {"sparsity": 1, "a1": 0}, "a1"),
        (np.eye(3), {"lam": 1}, "both lam and mu"),
        (np.eye(3), {"noise": "much"}, "noise"),
        (np.eye(3), {"max_iter": 0}, "max_iter"),
    ],
)
def test_refuses_with_the_cause(matrix, options, cause):
    with pytest.raises(bgsub.BgsubError, match=cause):
        bgsub.decompose(matrix, **options)
