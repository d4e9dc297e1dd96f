"""The automatic mode finds L in matrices of many kinds, or else says that it has not."""

import warnings

import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

import bgsub
from benchmarks.problems import drawn_problem, gaussian_problem, relative_error

pytestmark = pytest.mark.filterwarnings("error")


def noisy_problem(rows, columns, rank, share, noise):
    """M, L and S. L has a deviation of 1, and every outlier stands out of the noise."""
    low_rank, sparse = (part / rank**0.5 for part in gaussian_problem(rows, columns, rank, share))
    sparse += np.sign(sparse)
    dense = np.random.default_rng(1).normal(0, noise, sparse.shape)
    return low_rank + sparse + dense, low_rank, sparse


@settings(max_examples=30, deadline=None)
@given(st.integers(0, 10_000))
def test_l_is_found_in_a_drawn_problem(seed):
    matrix, low_rank, words = drawn_problem(seed, longest=400)
    assert relative_error(bgsub.decompose(matrix).low_rank, low_rank) < 0.25, words


@pytest.mark.parametrize("offset", [0, 100])
def test_many_components_of_like_size_are_not_taken_for_noise(offset):
    matrix, low_rank, sparse = noisy_problem(120, 120, 28, 0.08, 0.1)
    result = bgsub.decompose(matrix + offset)
    assert result.rank == 28 + bool(offset)
    assert relative_error(result.low_rank - offset, low_rank) < 0.1
    assert result.noise == pytest.approx(0.1, rel=0.1)
    assert result.outliers == pytest.approx(np.count_nonzero(sparse), rel=0.05)


def test_most_entries_may_be_missing_from_noisy_data():
    matrix, low_rank, _ = noisy_problem(150, 150, 5, 0.05, 0.05)
    matrix[np.random.default_rng(2).random(matrix.shape) < 0.6] = np.nan
    assert relative_error(bgsub.decompose(matrix).low_rank, low_rank) < 0.03


def test_components_on_few_rows_stay_in_l_where_there_is_no_steady_picture():
    random = np.random.default_rng(0)
    notes = np.zeros((300, 200))
    for note, rows in enumerate(random.choice(300, (3, 10), replace=False)):
        notes[np.ix_(rows, np.arange(200) % 3 == note)] = random.uniform(0.5, 1, (10, 1))
    result = bgsub.decompose(notes + random.normal(0, 0.01, notes.shape))
    assert result.rank == 3 and relative_error(result.low_rank, notes) < 0.05


@pytest.mark.parametrize("turn", [np.asarray, np.transpose])
@pytest.mark.parametrize("level", [0, np.arange(70)[:, None]], ids=["zero", "stuck"])
def test_dead_sensors_do_not_pass_for_a_lack_of_noise(level, turn):
    matrix, low_rank, sparse = noisy_problem(120, 100, 4, 0.05, 0.05)
    matrix[:70] = level
    low_rank[:70] = level
    result = bgsub.decompose(turn(matrix))
    assert result.outliers == pytest.approx(np.count_nonzero(sparse[70:]), abs=3)
    assert np.abs(result.low_rank - turn(low_rank)).mean() < 0.01
    rebuilt = result.components * result.singular_values @ result.scores
    assert rebuilt == pytest.approx(result.low_rank, abs=1e-6)


def test_counts_are_not_split_exactly_by_putting_most_of_them_in_s():
    random = np.random.default_rng(0)
    rates = random.gamma(1, 1, (300, 5)) @ random.gamma(1, 0.3, (5, 100))
    assert relative_error(bgsub.decompose(random.poisson(rates)).low_rank, rates) < 0.3


@pytest.mark.parametrize(
    ("rank", "options", "advice"),
    [
        (3, {"noise": 0.005}, "times the stated noise; leave out noise"),
        (3, {"noise": 0.5}, "times the stated noise; leave out noise"),
        (36, {}, "too high for so few known entries"),
    ],
)
def test_a_split_that_fails_its_checks_says_what_to_try(rank, options, advice):
    with pytest.warns(RuntimeWarning, match=advice):
        bgsub.decompose(noisy_problem(80, 80, rank, 0, 0.05)[0], **options)


def test_an_l_of_nothing_is_never_silent():
    with pytest.warns(RuntimeWarning, match="L is 0"):
        bgsub.decompose(np.random.default_rng(0).normal(size=(100, 60)))


def test_too_many_outliers_are_not_silently_taken_for_noise():
    with pytest.warns(RuntimeWarning, match="hardly stands out of the noise"):
        bgsub.decompose(sum(gaussian_problem(100, 100, 20, 0.45)))


@settings(max_examples=60)
@given(st.integers(2, 8), st.integers(2, 12), st.integers(0, 10_000))
def test_a_tiny_matrix_full_of_gaps_gives_finite_parts(rows, columns, seed):
    random = np.random.default_rng(seed)
    matrix = 100 + random.normal(size=(rows, columns))
    matrix[1:][random.random((rows - 1, columns)) < 0.8] = np.nan
    with warnings.catch_warnings(record=True, action="always") as warned:
        result = bgsub.decompose(matrix)
    assert {one.filename for one in warned} <= {__file__}, "NumPy's own warnings leak"
    assert np.isfinite([result.low_rank, result.sparse]).all()
