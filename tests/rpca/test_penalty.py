import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st

from bgsub.rpca.penalty import Prox, fraction

proxes = st.builds(Prox, st.floats(0.05, 50), st.floats(1e-3, 10))
values = st.floats(-20, 20)


def cost(prox, beta, gamma):
    return (beta - gamma) ** 2 / 2 + prox.tau * fraction(beta, prox.a)


@pytest.mark.parametrize("a", [0.3, 1, 10])
@pytest.mark.parametrize("side", [0.1, 0.99, 1, 1.01, 20])
def test_matches_brute_force_on_both_sides_of_the_critical_tau(a, side):
    prox = Prox(a, side / (2 * a * a))
    gammas = prox.threshold * np.array([-3, -1.02, -0.98, 0, 0.5, 0.98, 1.02, 1.5, 6])
    grid = np.linspace(-6, 6, 240_001) * prox.threshold
    best = [grid[cost(prox, grid, gamma).argmin()] for gamma in gammas]
    assert prox(gammas) == pytest.approx(best, abs=1e-4 * prox.threshold)


@given(proxes, values)
def test_is_odd(prox, gamma):
    plus, minus = prox(np.array([gamma, -gamma]))
    assert plus == -minus


@given(proxes, st.lists(values, min_size=2, max_size=20))
def test_is_monotone(prox, gammas):
    assert (np.diff(prox(np.sort(gammas))) >= -1e-9).all()


@given(proxes, values)
def test_is_a_true_minimiser(prox, gamma):
    found = cost(prox, prox(np.array([gamma]))[0], gamma)
    assert found <= cost(prox, np.linspace(0, gamma, 5001), gamma).min() + 1e-9


@pytest.mark.parametrize("hardness", [0.01, 0.5, 2, 100])
def test_can_be_set_by_its_threshold(hardness):
    assert Prox.at(3.0, hardness).threshold == pytest.approx(3)


def test_spans_the_soft_and_hard_thresholds():
    gammas = np.array([0.9, 1.5, 4.0])
    assert Prox.at(1, 1e-5)(gammas) == pytest.approx([0, 0.5, 3], abs=1e-3)
    assert Prox.at(1, 1e5)(gammas) == pytest.approx([0, 1.5, 4], abs=1e-3)
