import numpy as np
import pytest
from scipy.linalg import solve_discrete_are

from cmz_safe_control.kinds.contractive.gain_search import lqr_gain


def test_gains_are_those_of_scipy():
    rng = np.random.default_rng(0)
    for _ in range(100):
        size, inputs, period = rng.integers(1, 7), rng.integers(1, 4), 10 ** rng.uniform(-2, -0.5)
        a = np.eye(size) + period * rng.normal(size=(size, size))
        b = period * rng.normal(size=(size, inputs))
        q, r = np.exp(rng.uniform(-3, 3, size)), np.exp(rng.uniform(-6, 8, inputs))
        value = solve_discrete_are(a, b, np.diag(q), np.diag(r))
        expected = -np.linalg.solve(np.diag(r) + b.T @ value @ b, b.T @ value @ a)
        assert lqr_gain(a, b, q, r) == pytest.approx(expected, abs=1e-4 * np.abs(expected).max())


def test_an_unstable_state_that_no_input_moves_has_no_gain():
    assert lqr_gain(np.diag([1.1, 0.5]), np.array([[0.0], [1.0]]), np.ones(2), np.ones(1)) is None
