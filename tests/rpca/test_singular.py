import numpy as np
import pytest

from bgsub.rpca.penalty import Prox
from bgsub.rpca.singular import SingularStep, row_blocks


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
