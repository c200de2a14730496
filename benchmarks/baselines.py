"""The exact synthesis as one plain LP. It shares no code with the package's own."""

from itertools import product

import cvxpy as cp
import numpy as np
from scipy import sparse
from scipy.spatial import ConvexHull, HalfspaceIntersection

from cmz_safe_control import Problem, Transitions
from cmz_safe_control.arrays import Array
from cmz_safe_control.sets.zonotope import Zonotope


def corners(normals: Array, sides: Array) -> Array:
    """Return the vertices of a polytope around the origin."""
    if normals.shape[1] == 1:
        ends = sides / normals[:, 0]
        return np.array([[ends[ends < 0].max()], [ends[ends > 0].min()]])
    return HalfspaceIntersection(np.c_[normals, -sides], np.zeros(normals.shape[1])).intersections


def data_inequalities(noise: Zonotope, data: Transitions) -> tuple[Array, Array]:
    """Return `matrix·vec(θ) ≤ sides`, which says that each step's error is in a solid zonotope."""
    signs = np.array(list(product((-1, 1), repeat=noise.generators.shape[1])))
    points = signs @ noise.generators.T
    if noise.dimension == 1:
        normals = np.array([[1.0], [-1.0]])
    else:
        normals = np.unique(ConvexHull(points).equations[:, :-1].round(12), axis=0)
    reach = (normals @ points.T).max(axis=1)
    matrix = -np.kron(normals, np.hstack([data.states, data.inputs]))
    return matrix, (reach[:, None] - normals @ (data.next_states - noise.center).T).ravel()


def dualised_contraction(problem: Problem, data: Transitions, slack: float = 0.0) -> float:
    """Return the least contraction on the state limits, each worst case replaced by its dual.

    The operating point must be zero. `slack` widens each inequality from data.
    """
    noise, prior, limits = problem.disturbance, problem.prior, problem.state_limits
    assert isinstance(noise, Zonotope)
    n, m = len(problem.states), len(problem.inputs)
    facets, vertices = limits.H / limits.h[:, None], corners(limits.H, limits.h)
    matrix, sides = data_inequalities(noise, data)
    normals, states = np.repeat(facets, len(vertices), axis=0), np.tile(vertices, (len(facets), 1))

    gain, contraction = cp.Variable((m, n)), cp.Variable()
    regressors = cp.hstack([states, states @ gain.T])
    directions = cp.hstack([sparse.diags(normals[:, i]) @ regressors for i in range(n)])
    multipliers = cp.Variable((len(normals), len(matrix)), nonneg=True)
    rest = cp.Variable(directions.shape)
    constraints = [rest == directions - multipliers @ matrix]
    worst = multipliers @ (sides + slack) + normals @ noise.center
    worst += np.abs(normals @ noise.generators).sum(axis=1)
    if prior is None:
        constraints.append(rest == 0)
    else:
        vectors = prior.vectorised
        factors = rest @ vectors.generators
        if len(vectors.constraint_vector):
            tied = cp.Variable((len(normals), len(vectors.constraint_vector)))
            factors -= tied @ vectors.constraint_matrix
            worst += tied @ vectors.constraint_vector
        worst += rest @ vectors.center + cp.sum(cp.abs(factors), axis=1)
    constraints.append(worst <= contraction)
    if problem.input_limits is not None:
        constraints.append(
            problem.input_limits.H @ gain @ vertices.T <= problem.input_limits.h[:, None]
        )
    with np.errstate(invalid="ignore"):
        return float(cp.Problem(cp.Minimize(contraction), constraints).solve(solver=cp.HIGHS))
