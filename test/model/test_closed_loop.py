from dataclasses import replace

import numpy as np
import pytest
from support.cases import case

from cmz_safe_control.model.closed_loop import Level, closed_loop_set, disturbance_sequences
from cmz_safe_control.model.identification import identify


@pytest.mark.parametrize("name", ["paper_t5", "paper_t15", "skewed_3x2"])
def test_theorem_1_gives_exactly_the_closed_loops_of_the_model_set(name):
    stored, rng = case(name), np.random.default_rng(0)
    problem, data = stored.problem, stored.data
    n, m = len(problem.states), len(problem.inputs)
    gain = rng.normal(size=(m, n))
    feedback = np.vstack([np.eye(n), gain])
    free, fitting, narrowed = (closed_loop_set(problem, data, gain, level) for level in Level)
    with_prior = identify(problem, data).as_cmz().times(feedback)
    no_prior = replace(problem, prior=None)
    without = identify(no_prior, data).as_cmz().times(feedback)
    for direction in rng.normal(size=(6, n, n)):
        assert narrowed.support(direction) == pytest.approx(with_prior.support(direction), abs=1e-5)
        assert fitting.support(direction) == pytest.approx(without.support(direction), abs=1e-5)
        assert free.support(direction) >= fitting.support(direction) - 1e-9
    assert all(loops.contains(stored.plant @ feedback) for loops in (free, fitting, narrowed))


def test_the_constraints_are_sparse():
    stored = case("skewed_3x2")
    matrix = disturbance_sequences(stored.problem, stored.data).vectorised.constraint_matrix
    assert matrix.nnz < 0.15 * np.prod(matrix.shape)
