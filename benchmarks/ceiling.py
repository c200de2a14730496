"""The most that any guard could certify: the plant is known, and nothing disturbs it."""

from collections.abc import Callable

import numpy as np
from scipy import sparse
from scipy.optimize import milp

from cmz_safe_control import Problem
from cmz_safe_control.arrays import Array

_STEPS = 80  # a longer look ahead could only lower the ceiling


def can_be_held(problem: Problem, plant: Array) -> Callable[[Array], bool]:
    """Return a test of whether some commands keep a state inside limits that are boxes."""
    assert problem.input_limits is not None
    n, m = len(problem.states), len(problem.inputs)
    # The unknowns are [u_0; x_1; u_1; x_2; ...], and each row is one step of the plant.
    now = sparse.kron(sparse.eye(_STEPS), np.c_[-plant[:, n:], np.eye(n)])
    before = sparse.kron(sparse.eye(_STEPS, k=-1), np.c_[np.zeros((n, m)), -plant[:, :n]])
    steps = (now + before).tocsr()
    boxes = zip(
        problem.input_limits.bounding_box(), problem.state_limits.bounding_box(), strict=True
    )
    lower, upper = (np.tile(np.concatenate(corners), _STEPS) for corners in boxes)

    def held(state: Array) -> bool:
        sides = np.r_[plant[:, :n] @ state, np.zeros(n * (_STEPS - 1))]
        return bool(
            milp(0 * lower, constraints=(steps, sides, sides), bounds=(lower, upper)).success
        )

    return held
