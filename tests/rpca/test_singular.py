import numpy as np
import pytest

from bgsub.rpca.penalty import Prox
from bgsub.rpca.singular import SingularStep, row_blocks, spectrum_near


@pytest.mark.parametrize(("condition", "threshold"), [(10, 0.3), (1e5, 1e-4), (1e12, 1e-10)])
def test_equals_the_plain_svd(condition, threshold):
    random = np.random.default_rng(0)
    left, right = (np.linalg.qr(random.normal(size=(rows, 30)))[0] for rows in (3000, 30))
    matrix = left * np.geomspace(1, 1 / condition, 30) @ right.T
    prox = Prox.at(threshold, 1)
    u, values, vt = np.linalg.svd(matrix, full_matrices=False)

    step = SingularStep.of(lambda: (matrix[rows] for rows in row_blocks(matrix.shape)), prox)

    assert step.rank == np.count_nonzero(prox(values)) < 30
    assert np.linalg.norm(step.apply(matrix) - u * prox(values) @ vt) < 1e-3 * threshold


@pytest.mark.parametrize(("fourth", "is_partial"), [(0, True), (0.05, False)])
def test_a_warm_start_equals_the_plain_svd_and_misses_no_new_component(fourth, is_partial):
    random = np.random.default_rng(0)
    left, right = (np.linalg.qr(random.normal(size=(rows, 4)))[0] for rows in (9000, 30))
    matrix = left * [100, 10, 1, fourth] @ right.T + random.normal(0, 3e-5, (9000, 30))
    last = np.linalg.qr(right[:, :3] + random.normal(0, 1e-3, (30, 3)))[0]
    prox = Prox.at(0.01, 1)
    u, values, vt = np.linalg.svd(matrix, full_matrices=False)

    step = SingularStep.of(lambda: [matrix], prox, last=last)

    assert (spectrum_near(lambda: [matrix], last, 0.01) is not None) == is_partial
    assert np.linalg.norm(step.apply(matrix) - u * prox(values) @ vt) < 1e-6
