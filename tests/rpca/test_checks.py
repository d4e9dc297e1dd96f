import numpy as np
import pytest

import bgsub
from benchmarks.problems import gaussian_problem, relative_error
from bgsub.rpca.noisy.factors import Factors
from bgsub.rpca.noisy.search import doubt_about


def test_a_component_that_was_left_out_shows_in_the_residual():
    random = np.random.default_rng(0)
    left = random.normal(size=(200, 3))
    right = random.normal(size=(100, 3))
    matrix = left @ right.T + random.normal(size=(200, 100))
    whole, short = (
        Factors(left[:, :rank], right[:, :rank], np.ones(200), np.ones(100)) for rank in (3, 2)
    )
    assert doubt_about(matrix, whole, None, is_steady=False) == ""
    assert "still has structure at rank 2" in doubt_about(matrix, short, None, is_steady=False)


@pytest.mark.parametrize(("rank", "share"), [(3, 0.1), (1, 0.2)])
def test_the_short_rows_of_a_very_tall_matrix_do_not_follow_their_outliers(rank, share):
    low_rank, sparse = gaussian_problem(6000, 12, rank, share, seed=3)
    noise = np.random.default_rng(0).normal(0, 0.05, low_rank.shape)
    assert relative_error(bgsub.decompose(low_rank + sparse + noise).low_rank, low_rank) < 0.15


@pytest.mark.parametrize(
    ("shape", "rank", "share"),
    [((1000, 12), 1, 0.3), ((1000, 12), 3, 0.4), ((6000, 12), 1, 0.5)],
)
def test_many_outliers_in_few_columns_leave_l_near(shape, rank, share):
    low_rank, sparse = gaussian_problem(*shape, rank, share, seed=1)
    assert relative_error(bgsub.decompose(low_rank + sparse).low_rank, low_rank) < 0.2
