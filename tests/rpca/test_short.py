"""Few columns with many outliers, and videos in which something is there for most of the time."""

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


@SEEDS
def test_whoever_lingers_in_a_video_is_whole_in_s(seed):
    random = np.random.default_rng(seed)
    ground = random.uniform(120, 220, (4000, 1))
    matrix = ground + random.normal(0, 1.5, (4000, 100))
    matrix[:400, 20:80] = random.uniform(20, 90, (400, 60))
    result = bgsub.decompose(matrix.round())
    assert np.quantile(np.abs(result.low_rank - ground)[:400], 0.99) < 3
    assert (result.sparse[:400, 20:80] != 0).mean() > 0.99


@pytest.mark.parametrize("sparsity", ["2.5%", "2,5 %", 0.025, 50])
def test_sparsity_is_a_share_or_a_count(sparsity):
    random = np.random.default_rng(0)
    matrix = np.outer(random.random(50), random.random(40))
    matrix.flat[random.choice(2000, 50, replace=False)] += 5
    assert bgsub.decompose(matrix, sparsity=sparsity).outliers == 50


@pytest.mark.parametrize("sparsity", ["100%", "-1%", "many", 2.5])
def test_any_other_sparsity_is_refused(sparsity):
    with pytest.raises(bgsub.SettingsError, match="sparsity"):
        bgsub.decompose(np.eye(9), sparsity=sparsity)


@SEEDS
def test_someone_faint_who_lingers_stays_out_of_l(seed):
    random = np.random.default_rng(seed)
    ground = random.uniform(120, 220, (4000, 1))
    matrix = ground + random.normal(0, 1.5, (4000, 100))
    matrix[:400, 20:65] -= random.uniform(15, 40, (400, 45))
    assert np.abs(bgsub.decompose(matrix.round()).low_rank - ground)[:400].mean() < 3


@SEEDS
def test_a_small_sign_that_slowly_dims_is_no_visitor(seed):
    random = np.random.default_rng(seed)
    matrix = random.uniform(120, 220, (4000, 1)) + random.normal(0, 1, (4000, 200))
    matrix[:20] -= np.interp(range(200), [60, 100, 150, 190], [0, 28, 28, 0])
    residual = matrix - bgsub.decompose(matrix).low_rank
    assert np.mean(np.abs(residual[:20]) > 25) < 0.1
