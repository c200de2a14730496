"""Choosing the backup gain. This only proposes: `constraints` proves."""

from dataclasses import dataclass

import numpy as np

from ...arrays import Array
from ...cancellation import stop_if_asked
from ...sets.linear_program import LinearProgram
from .model import TubeModel

_ROUNDS = 12
_DOUBLINGS = 16  # of the Riccati equation's horizon
LONGEST_TUBE = 2**13  # samples; a law that is slower would exceed the limit on the horizon
_NEGLIGIBLE_TAIL = 2e-3  # the later half of a tube, as a share of all of it
_LEAST_RATIO = 0.3  # no weight falls faster than this in a round, or the rounds oscillate
_CHANGE_WEIGHT = 1e-3  # of the least weight on a limit
# Noise through the gain may use a command's logged change this many times as much as a limit.
_CHANGE_LENIENCY = 2.0


@dataclass(frozen=True, eq=False)
class Tuning:
    """A gain, and `spread`: how far a unit bound on each state's error moves each quantity.

    An LQR gain minimises the sum of the squares of the quantities times their `weights`.
    """

    gain: Array
    spread: Array
    weights: Array | None = None


def central_rest(model: TubeModel) -> Array | None:
    """Return a steady `[y; u]` that lies deep inside the limits, or None if none lies inside."""
    limits, drift = model.limits, model.drift
    rows = (limits.rows @ model.standing / limits.half[:, None])[: limits.hard]
    centres = (limits.middle / limits.half)[: limits.hard]
    count, size = rows.shape
    # The unknowns are [y; u], each quantity's distance from its middle, and the largest of those.
    program = LinearProgram(
        np.r_[np.full(size, -np.inf), np.zeros(count + 1)],
        np.r_[np.full(size, np.inf), np.ones(count + 1)],
    )
    each, none = np.eye(count), np.zeros((count, 1))
    program.add_rows(np.hstack([rows, -each, none]), -np.inf, centres)
    program.add_rows(np.hstack([rows, each, none]), centres, np.inf)
    program.add_rows(np.hstack([0 * rows, each, none - 1]), -np.inf, 0.0)
    balance = drift / np.abs(drift).max(axis=1, keepdims=True).clip(1e-9)
    program.add_rows(
        np.hstack([balance[:, :-1], np.zeros((len(drift), count + 1))]),
        -balance[:, -1],
        -balance[:, -1],
    )
    point = program.maximise(-np.r_[np.zeros(size), np.full(count, 0.1 / count), 1.0]).point
    return point[:size] if len(point) and point[-1] < 1 else None


def room_around(model: TubeModel, rest: Array) -> Array:
    """Return how far each quantity is from its nearer limit in a steady state."""
    limits = model.limits
    return limits.half - np.abs(limits.rows @ model.standing @ rest - limits.middle)


def judged_quantities(model: TubeModel) -> Array:
    """Return how much each quantity's tightening counts in the choice of a gain."""
    judged = np.zeros(len(model.is_hard))
    judged[-model.layout.inputs :], judged[model.is_hard] = 1 / _CHANGE_LENIENCY, 1.0
    return judged


def tune(model: TubeModel, room: Array) -> Tuning | None:
    """Return the gain with the least constraint tightening, or None if none settles.

    It is LQR, with more weight in each round on the limits that are tightened most.
    """
    limits, judged = model.limits, judged_quantities(model)
    weights = np.where(model.is_hard, 1.0, _CHANGE_WEIGHT)
    best, least = None, np.inf
    for _ in range(_ROUNDS):
        stop_if_asked()
        with np.errstate(all="ignore"):
            gain = lqr_gain(model, scaled := np.sqrt(weights) / room)
            tuning = None if gain is None else tuning_for(model, gain)
        if tuning is None:
            break
        use = judged * (tuning.spread @ model.error) / room
        if use.max() < least:
            best, least = Tuning(tuning.gain, tuning.spread, scaled), use.max()
        weights *= np.clip(use / use[: limits.hard].max(), _LEAST_RATIO, 1 / _LEAST_RATIO**2) ** 1.5
        weights /= weights[: limits.hard].max()
        floor = _CHANGE_WEIGHT * weights[: limits.hard].min()
        weights[limits.hard :] = np.maximum(weights[limits.hard :], floor)
    return best


def tuning_for(model: TubeModel, gain: Array) -> Tuning | None:
    """Return a gain with its spread, to about `_NEGLIGIBLE_TAIL`, or None if it does not settle."""
    size, n = model.layout.size, model.layout.measured
    law = np.vstack([np.eye(size), gain])
    power, seen = model.motion @ law, model.limits.rows @ law
    responses = np.eye(size, n)  # [E, ΦE, Φ²E, ...], doubled in each round
    spread = np.abs(seen @ responses)
    while responses.shape[1] < n * LONGEST_TUBE:
        later = power @ responses
        added = np.abs(seen @ later).reshape(len(seen), -1, n).sum(axis=1)
        spread += added
        past_transport = responses.shape[1] > n * (model.history + model.layout.delay)
        if not np.isfinite(spread).all():
            return None
        negligible = added @ model.error <= _NEGLIGIBLE_TAIL * spread @ model.error
        if past_transport and negligible.all():
            return Tuning(gain, spread)
        responses, power = np.hstack([responses, later]), power @ power
    return None


def lqr_gain(model: TubeModel, weights: Array) -> Array | None:
    """Minimise the sum of the squares of the weighted quantities, by doubling.

    scipy's Schur method gives up on some of these companion matrices.
    """
    size, weighted = model.layout.size, model.limits.rows * weights[:, None]
    a, b = model.motion[:, :size], model.motion[:, size:]
    costs = weighted.T @ weighted
    q, cross, r = costs[:size, :size], costs[size:, :size], costs[size:, size:]
    try:
        shift, identity = np.linalg.solve(r, cross), np.eye(size)
        power, reach = a - b @ shift, b @ np.linalg.solve(r, b.T)
        value = q - cross.T @ shift + 1e-9 * identity
        for _ in range(_DOUBLINGS):
            solved = np.linalg.solve(identity + reach @ value, np.hstack([power, reach]))
            gained = power.T @ value @ solved[:, :size]
            reach, value = reach + power @ solved[:, size:] @ power.T, value + gained
            power = power @ solved[:, :size]
            if not np.abs(gained).max() > 1e-9 * np.abs(value).max():
                break
        return -np.linalg.solve(r + b.T @ value @ b, b.T @ value @ a + cross)
    except np.linalg.LinAlgError:
        return None
