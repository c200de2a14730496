"""The smallest disturbance box that any model fits."""

import numpy as np

from ..arrays import Array
from ..errors import SolverError
from ..sets.linear_program import LinearProgram
from .scaling import Scaling

_ADDED_EACH_ROUND = 20


def least_bound(scaling: Scaling, regressors: Array, targets: Array) -> tuple[Array, Array]:
    """Return the box's scaled half-widths, least in sum, and a model of the prior that fits it.

    The true disturbance is at least this large and usually larger, so this errs on the *unsafe*
    side: it is the reason that an estimated bound needs a margin, and is no guarantee.
    """
    n, size = scaling.shape
    program, unknowns = _program_over_prior(scaling)
    cost = np.zeros(unknowns)
    cost[n * size : n * size + n] = -1.0
    loaded = np.zeros(targets.shape, dtype=bool)
    model, bound = np.linalg.lstsq(regressors, targets, rcond=None)[0].T, np.full(n, -1.0)
    while True:
        errors = np.abs(targets - regressors @ model.T)
        excess = np.where(loaded, -np.inf, errors - bound)
        if excess.max() <= 1e-9:
            return errors.max(axis=0), model
        for state in range(n):
            worst = np.argsort(-excess[:, state])[:_ADDED_EACH_ROUND]
            worst = worst[excess[worst, state] > 1e-9]
            loaded[worst, state] = True
            for sign in (1.0, -1.0):
                rows = np.zeros((len(worst), unknowns))
                rows[:, state * size : (state + 1) * size] = sign * regressors[worst]
                rows[:, n * size + state] = 1.0
                program.add_rows(rows, sign * targets[worst, state], np.inf)
        point = program.maximise(cost).point
        if not len(point):
            raise SolverError("the disturbance bound could not be estimated; state it instead")
        model, bound = point[: n * size].reshape(n, size), point[n * size : n * size + n]


def _program_over_prior(scaling: Scaling) -> tuple[LinearProgram, int]:
    """Return an LP in θ, the half-widths and the prior's factors, and its number of unknowns."""
    n = scaling.shape[0]
    centre, radius = (matrix.ravel() for matrix in scaling.prior_box())
    prior = None if scaling.prior_is_box else scaling.prior
    factors = 0 if prior is None else prior.generators.shape[1]
    lower = np.r_[centre - radius, np.zeros(n), -np.ones(factors)]
    program = LinearProgram(lower, np.r_[centre + radius, np.full(n, np.inf), np.ones(factors)])
    if prior is not None:
        known = np.isfinite(radius)
        link = np.hstack([np.eye(len(centre)), np.zeros((len(centre), n)), -prior.generators])
        program.add_rows(link[known], centre[known], centre[known])
        equations = prior.constraint_matrix.toarray()
        padded = np.hstack([np.zeros((len(equations), len(centre) + n)), equations])
        program.add_rows(padded, prior.constraint_vector, prior.constraint_vector)
    return program, len(lower)
