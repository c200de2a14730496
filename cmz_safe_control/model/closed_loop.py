"""Theorem 1: the closed loops that the data allow, as a constrained matrix zonotope.

These sets are stated as the paper states them, in the user's units, and grow with the log. The
syntheses query the equivalent `ModelSet` instead.
"""

from enum import Enum

import numpy as np
from numpy.typing import ArrayLike
from scipy import linalg, sparse

from ..arrays import Array, checked_array
from ..errors import InputError
from ..sets.matrix_zonotope import ConstrainedMatrixZonotope
from ..sets.zonotope import Zonotope
from .excitation import require_excitation
from .problem import Problem
from .scaling import Scaling
from .transitions import Transitions

_MOST_STEPS = 500


class Level(Enum):
    """How much is used to rule out disturbance sequences."""

    UNCONSTRAINED = "unconstrained"
    DATA = "data"
    PRIOR = "data and prior"


def closed_loop_set(
    problem: Problem, transitions: Transitions, gain: ArrayLike, level: Level = Level.PRIOR
) -> ConstrainedMatrixZonotope:
    """Return `{(X¹ - W) V}` for the least V with `D⁰ V = [I; K]`: every `A + B K` that fits.

    Args:
        problem: One with a stated disturbance, a known trim and no estimation error.
        transitions: At most 500 steps.
        gain: K, in the problem's units.
        level: Whether the data and the prior are used to rule out disturbance sequences W.

    Raises:
        InputError: The problem is of another form, or there are too many steps.
        NoCertificateError: D⁰ lacks full row rank.
    """
    n, m = len(problem.states), len(problem.inputs)
    feedback = np.vstack([np.eye(n), checked_array(gain, "gain", (m, n))])
    return open_loop_set(problem, transitions, level).times(feedback)


def open_loop_set(
    problem: Problem, transitions: Transitions, level: Level = Level.PRIOR
) -> ConstrainedMatrixZonotope:
    """Return `{(X¹ - W) D⁰⁺}`: outer when unconstrained, and otherwise exactly the models."""
    data, following = _matrices(problem, transitions)
    sequences = disturbance_sequences(problem, transitions, level)
    return sequences.subtracted_from(following).times(np.linalg.pinv(data))


def disturbance_sequences(
    problem: Problem, transitions: Transitions, level: Level = Level.PRIOR
) -> ConstrainedMatrixZonotope:
    """Return the disturbance sequences W that remain at this level."""
    noise = problem.disturbance
    if not isinstance(noise, Zonotope) or problem.learn_trim or problem.estimation_error.any():
        raise InputError("Theorem 1 needs a stated disturbance, a known trim and an exact state")
    data, following = _matrices(problem, transitions)
    steps = len(transitions)
    generators = np.einsum("ns,tu->tsnu", noise.generators, np.eye(steps))
    generators = generators.reshape(-1, noise.dimension, steps)
    center = np.tile(noise.center[:, None], steps)
    if level is Level.UNCONSTRAINED:
        return ConstrainedMatrixZonotope(generators, center)
    kernel = _sparse_kernel(data)
    explained = ConstrainedMatrixZonotope(
        generators,
        center,
        sparse.kron(kernel.T, noise.generators),
        ((following - center) @ kernel).T.ravel(),
    )
    if level is Level.DATA or problem.prior is None:
        return explained
    return explained.intersect(problem.prior.times(data).subtracted_from(following))


def _matrices(problem: Problem, transitions: Transitions) -> tuple[Array, Array]:
    """Return D⁰ and X¹."""
    if len(transitions) > _MOST_STEPS:
        raise InputError(f"Theorem 1's sets are limited to {_MOST_STEPS} steps; pass fewer")
    scaling = Scaling.fitted(problem, transitions)
    regressors, targets = scaling.data(transitions)
    require_excitation(problem, regressors)
    return (regressors * scaling.regressor_scale).T, (targets * scaling.state_scale).T


def _sparse_kernel(data: Array) -> Array:
    """Return a basis of the kernel in which each column ties one step to a few fixed ones."""
    size, steps = data.shape
    order = linalg.qr(data / np.abs(data).max(axis=1, keepdims=True), mode="r", pivoting=True)[1]
    kernel = np.zeros((steps, steps - size))
    kernel[order[:size]] = -np.linalg.solve(data[:, order[:size]], data[:, order[size:]])
    kernel[order[size:]] = np.eye(steps - size)
    return kernel
