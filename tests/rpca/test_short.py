"""Few columns with many outliers."""

import warnings

import numpy as np
import pytest

import bgsub

SEEDS = pytest.mark.parametrize("seed", range(2))


def problem(seed, columns, rank, share, noise):
    random = np.random.default_rng(seed)
    low_rank = random.normal(size=(400, rank)) @ random.normal(size=(rank, columns)) / rank**0.5
    outliers = (random.random(low_rank.shape) < share) * random.uniform(-5, 5, low_rank.shape)
    return low_rank + outliers + random.normal(0, noise, low_rank.shape), low_rank


def error(result, low_rank):
    return np.linalg.norm(result.low_rank - low_rank) / np.linalg.norm(low_rank)


@SEEDS
@pytest.mark.parametrize(("columns", "rank", "noise"), [(12, 2, 0), (12, 3, 0.05), (20, 3, 0.05)])
def test_a_third_of_outliers_do_not_pass_for_noise(seed, columns, rank, noise):
    matrix, low_rank = problem(seed, columns, rank, 0.33, noise)
    result = bgsub.decompose(matrix)
    assert result.rank == rank and error(result, low_rank) < 0.2  # convex PCP has 0.3 to 0.45
    assert result.noise == pytest.approx(noise, abs=0.02)


def test_with_missing_entries_too():
    matrix, low_rank = problem(0, 16, 2, 0.3, 0.05)
    is_missing = np.random.default_rng(1).random(matrix.shape) < 0.1
    result = bgsub.decompose(np.where(is_missing, np.nan, matrix))
    assert error(result, low_rank) < 0.15 and not result.sparse[is_missing].any()


@SEEDS
@pytest.mark.parametrize(("columns", "rank", "share"), [(6, 2, 0.45), (8, 2, 0.6), (12, 3, 0.7)])
def test_what_no_method_could_recover_is_said(seed, columns, rank, share):
    matrix, low_rank = problem(seed, columns, rank, share, 0.05)
    with warnings.catch_warnings(record=True, action="always") as told:
        result = bgsub.decompose(matrix)
    assert error(result, low_rank) > 0.25 and told
