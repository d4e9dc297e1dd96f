"""Matrices like a video's, in which something is there for much of the time."""

import numpy as np
import pytest

import bgsub

SEEDS = pytest.mark.parametrize("seed", range(2))


@SEEDS
def test_whoever_lingers_in_a_video_is_whole_in_s(seed):
    random = np.random.default_rng(seed)
    ground = random.uniform(120, 220, (4000, 1))
    matrix = ground + random.normal(0, 1.5, (4000, 100))
    matrix[:400, 20:80] = random.uniform(20, 90, (400, 60))
    result = bgsub.decompose(matrix.round())
    assert np.quantile(np.abs(result.low_rank - ground)[:400], 0.99) < 3
    assert (result.sparse[:400, 20:80] != 0).mean() > 0.99


@SEEDS
def test_someone_faint_who_lingers_stays_out_of_l(seed):
    random = np.random.default_rng(seed)
    ground = random.uniform(120, 220, (4000, 1))
    matrix = ground + random.normal(0, 1.5, (4000, 100))
    matrix[:400, 20:65] -= random.uniform(15, 40, (400, 45))
    assert np.abs(bgsub.decompose(matrix.round()).low_rank - ground)[:400].mean() < 3


@SEEDS
@pytest.mark.parametrize("missing", [0, 0.03])
def test_a_small_sign_that_slowly_dims_is_no_visitor(seed, missing):
    random = np.random.default_rng(seed)
    matrix = random.uniform(120, 220, (4000, 1)) + random.normal(0, 1, (4000, 200))
    matrix[:20] -= np.interp(range(200), [60, 100, 150, 190], [0, 28, 28, 0])
    given = np.where(random.random(matrix.shape) < missing, np.nan, matrix)
    residual = matrix - bgsub.decompose(given).low_rank
    assert np.mean(np.abs(residual[:20]) > 25) < 0.1
