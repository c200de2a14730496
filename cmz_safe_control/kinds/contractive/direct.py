"""Theorem 2, stated in cvxpy as the paper states it, in scaled coordinates."""

from contextlib import suppress
from dataclasses import dataclass
from typing import NamedTuple

import numpy as np

from ...arrays import Array
from ...cancellation import stop_if_asked
from ...errors import Cause, NoCertificateError, SolverError
from ...model.excitation import require_excitation
from ...model.model_set import ModelSet
from ...model.transitions import Transitions
from .exact import INPUT_MARGIN
from .loop import Loop

MOST_STEPS = 400


@dataclass(frozen=True)
class DirectSolution:
    """A scaled gain, the contraction that Theorem 2 gives for it, its ρ and its V."""

    gain: Array
    contraction: float
    norm: float
    weights: Array


class Theorem2(NamedTuple):
    """The paper's λ, ρ and V in the problem's units: `X⁰ V = I` and `gain = U⁰ V`, over `steps`.

    States and inputs count from the operating point. ρ bounds each row's absolute sum of V, with
    the states in half-widths of their limits.
    """

    contraction: float
    rho: float
    V: Array
    gain: Array
    steps: Transitions


def offline_steps(transitions: Transitions) -> Transitions:
    """Return the steps that parametrise the gain: all, or an even spread from a long log."""
    return transitions[:: -(-len(transitions) // MOST_STEPS) or 1]


def solve_direct(
    model_set: ModelSet,
    offline: Transitions,
    contraction: float | None = None,
    constrained: bool = True,
) -> DirectSolution | None:
    """Return the least λ, or the least ρ at a given λ; None if that λ cannot be reached.

    The least λ may be 1 or more, which certifies nothing. With `constrained` false, neither the
    data nor the prior narrow the disturbance sequences.
    """
    import cvxpy as cp

    problem = model_set.scaling.problem
    if problem.learn_trim or problem.input_delay:
        raise NoCertificateError(
            "The direct method covers neither a learned trim nor an input delay. "
            "Use the exact method.",
            Cause.METHOD,
        )
    loop = Loop.around_trim(model_set)
    regressors, targets = model_set.scaling.data(offline)
    require_excitation(problem, regressors)
    shape, n = loop.limits(), len(problem.states)
    rows, targets = shape.rows, targets - model_set.noise.center
    spread = disturbance_spread(model_set, rows, regressors, targets, constrained)
    spread *= np.abs(shape.vertices).max()

    weights = cp.Variable((len(offline), n))  # V
    multipliers = cp.Variable((len(rows), len(rows)), nonneg=True)  # P
    norm = cp.Variable()  # ρ
    level = cp.Variable() if contraction is None else cp.Constant(contraction)  # λ
    constraints = [
        cp.sum(multipliers, axis=1) <= level - model_set.push(rows) - norm * spread,
        multipliers @ rows == rows @ targets.T @ weights,
        cp.sum(cp.abs(weights), axis=1) <= norm,
        regressors[:, :n].T @ weights == np.eye(n),
    ]
    limits, room = loop.input_room
    if len(room):
        input_multipliers = cp.Variable((len(room), len(rows)), nonneg=True)
        constraints += [
            input_multipliers @ rows == limits @ regressors[:, n:].T @ weights,
            cp.sum(input_multipliers, axis=1) <= room * (1 - 10 * INPUT_MARGIN),
        ]
    program = cp.Problem(cp.Minimize(level if contraction is None else norm), constraints)
    stop_if_asked()
    with suppress(cp.SolverError, ValueError), np.errstate(invalid="ignore"):
        program.solve(solver=cp.HIGHS, primal_feasibility_tolerance=1e-9, time_limit=60.0)
    if program.status == cp.INFEASIBLE:
        return None
    if program.status != cp.OPTIMAL:
        if contraction is not None:  # HiGHS may give no verdict on a λ that is out of reach
            least = solve_direct(model_set, offline, None, constrained)
            if least is None or least.contraction > contraction:
                return None
        raise SolverError("The solver failed on Theorem 2. Try the exact method.")
    gain = regressors[:, n:].T @ np.asarray(weights.value)
    gain[np.abs(gain) < 1e-12] = 0.0
    least_level, least_norm = np.asarray(level.value).item(), np.asarray(norm.value).item()
    return DirectSolution(gain, least_level, least_norm, np.asarray(weights.value))


def disturbance_spread(
    model_set: ModelSet, rows: Array, regressors: Array, targets: Array, constrained: bool
) -> Array:
    """Return the corrected `lⱼ / Mₓ`: the sum over steps of the largest `|rowⱼ·(wₜ - c)|` (outer).

    The paper takes the largest step alone, which its proof does not allow. As `wₜ` is
    `xₜ₊₁ - θ zₜ`, its range under Theorem 1's constraints is two support values of Θ.
    """
    steps = len(regressors)
    if not constrained:
        return steps * np.abs(rows @ model_set.noise.generators).sum(axis=1)
    normals, repeated = np.repeat(rows, steps, axis=0), np.tile(regressors, (len(rows), 1))
    seen = (rows @ targets.T).ravel()
    above = model_set.support(normals, repeated)[0] - seen
    below = model_set.support(-normals, repeated)[0] + seen
    return np.maximum(above, below).reshape(len(rows), steps).sum(axis=1)
