import numpy as np

from bgsub.rpca.noisy.checks import doubt_about
from bgsub.rpca.noisy.factors import Factors


def test_a_component_that_was_left_out_shows_in_the_residual():
    random = np.random.default_rng(0)
    left, right = random.normal(size=(200, 3)), random.normal(size=(100, 3))
    matrix = left @ right.T + random.normal(size=(200, 100))
    whole, short = (
        Factors(left[:, :rank], right[:, :rank], np.ones(200), np.ones(100)) for rank in (3, 2)
    )
    assert doubt_about(matrix, whole, None, is_steady=False) == ""
    assert "still has structure at rank 2" in doubt_about(matrix, short, None, is_steady=False)
