"""Chains of masses on springs: linear machines of any size, whose true plant is known."""

import numpy as np
from scipy.linalg import expm

from cmz_safe_control import Problem, Transitions
from cmz_safe_control.arrays import Array
from cmz_safe_control.sets.polytope import Polytope
from cmz_safe_control.sets.zonotope import Zonotope

from .workloads import run

SAMPLE_TIME = 0.1
_DAMPING = 0.2
_ROWS_FOR_EACH_MASS = 250


def spring_plant(masses: int) -> Array:
    """Return `[A B]` of unit masses and springs between two walls, every second mass pushed."""
    one, none = np.eye(masses), np.zeros((masses, masses))
    stiffness = 2 * one - np.eye(masses, k=1) - np.eye(masses, k=-1)
    forces = np.vstack([none, one])[:, ::2]
    slopes = np.hstack([np.block([[none, one], [-stiffness, -_DAMPING * one]]), forces])
    square = np.vstack([slopes, np.zeros((forces.shape[1], slopes.shape[1]))])
    return expm(SAMPLE_TIME * square)[: 2 * masses]


def springs(masses: int) -> tuple[Problem, Transitions, Array]:
    """Return a chain's problem with `history: 1` and a stated bound, its log, and its plant."""
    plant = spring_plant(masses)
    n, m = len(plant), plant.shape[1] - len(plant)
    bound = np.repeat([1e-4, 1e-3], masses)
    problem = Problem(
        SAMPLE_TIME,
        tuple(f"{what}{k}" for what in ("position", "velocity") for k in range(masses)),
        tuple(f"force{k}" for k in range(m)),
        Polytope.from_box(-np.ones(n), np.ones(n)),
        Zonotope.from_box(-bound, bound),
        Polytope.from_box(np.full(m, -2.0), np.full(m, 2.0)),
        history=1,
    )
    log = run(problem, plant, np.zeros((m, n)), 2.0, _ROWS_FOR_EACH_MASS * masses)
    return problem, log, plant
