"""The responses of a backup law on a model with frozen slopes. Every bound is outer."""

from typing import NamedTuple

import numpy as np

from .... import capacity
from ....arrays import Array
from ..bias import BURST
from ..constraints import Backup, Loop
from ..model import TubeModel
from . import compiled
from .compiled import BLOCK, Dynamics, Response, Tape

_FORGOTTEN = 1e-6  # the size of Φ^M, after which the rest is bounded as a geometric series
_MOST_SQUARINGS = (4 * capacity.MAX_HORIZON).bit_length()
_ROUNDING = 8 * float(np.finfo(float).eps)
# The rest bear on tightness and speed alone. A rollout has at most so many steps and pulses.
_FEWEST_STEPS, _MOST_STEPS, _MOST_PULSES = 96, 400, 60_000
_PROBE = 0.05  # half-widths by which a variable strays, to see what that costs
_FEEDBACKS, _EMPHASIS = 6, 4.0
_MARGINS = 0.3 / 1.25 ** np.arange(10)  # tried in turn
_SETTLING_SHARE = 0.25  # of the margin, which the motion that is left after a rollout may take


class Law(NamedTuple):
    """A backup law with the slopes that it froze. Its tail settles within `blocks` blocks.

    The rest are estimates, which guide the search for plans. Its tubes widen by about a share of
    `costs` for each unit by which a variable strays, and of `on_slopes` for each unit by which a
    slope is not the frozen one. At rest they can stand a share of `margin`.
    """

    response: Response
    blocks: int
    costs: Array
    margin: float
    on_slopes: Array


def entries_of(model: TubeModel) -> tuple[Array, Array]:
    """Return the matrices by which w enters a `model`'s next measurement, and the one after."""
    assert model.columns is not None
    n, terms = model.layout.measured, len(model.columns.terms)
    on_columns, weights = np.zeros((n, 2 * terms)), model.theta[:, model.layout.regressors : -1]
    on_columns[:, : weights.shape[1]] = weights
    return np.c_[np.eye(n), on_columns[:, :terms]], np.c_[np.zeros((n, n)), on_columns[:, terms:]]


def law_for(tape: Tape, dynamics: Dynamics, model: TubeModel, backup: Backup) -> Law | None:
    """Return a backup law on a model at its `point`, or None if it is not seen to settle.

    Args:
        tape: The model's columns.
        dynamics: The nonlinear model, for the compiled loops.
        model: Its linearisation, whose slopes the law freezes.
        backup: The scaled gain, and the decays of a plan's inputs.
    """
    assert model.columns is not None and model.point is not None
    loop, hard = Loop(model, backup), model.limits.hard
    kept = loop.transient
    motion, block = (
        loop.motion[np.ix_(kept, kept)],
        (model.limits.rows[:hard] @ loop.present)[:, kept],
    )
    if (settled := _settled(motion, block)) is None:
        return None
    powers, energy = settled
    samples = 2 ** (len(powers) - 1)
    while 2 ** (len(powers) - 2) < _MOST_STEPS:
        powers.append(powers[-1] @ powers[-1])
    short = BLOCK.bit_length() - 1
    for power in powers[:short]:
        block = np.vstack([block, block @ power])

    first, second = (loop.error_entry[kept] @ each for each in entries_of(model))
    steps = int(np.clip(_MOST_PULSES // (hard * first.shape[1]), _FEWEST_STEPS, _MOST_STEPS))
    passing = np.zeros(first.shape[1])
    if model.bias is not None:
        passing[: len(model.error)] = 1 - model.bias / model.error
    pulses, peaks, total, last = compiled.sum_pulses(
        np.ascontiguousarray(block[:hard] @ first),
        np.ascontiguousarray(block),
        powers[short],
        np.ascontiguousarray(motion @ first + second),
        passing,
        BURST,
        steps // BLOCK,
        2 ** (len(powers) - 2) // BLOCK,
    )
    # Past those, the sum of sizes follows from the sum of squares, by Cauchy and Schwarz.
    rest = np.sqrt(2 * samples * np.abs((last * (energy @ last)).sum(axis=0)))
    weights = (1 + np.abs(model.theta).sum(axis=1).max()) * (
        1 + np.abs(backup.gain).sum(axis=1).max()
    )
    amplification = np.sqrt(2 * samples * np.trace(energy) * len(kept))
    response = Response(
        model.columns.slopes(model.point)[0],
        backup.gain,
        backup.decays,
        pulses,
        np.maximum(peaks, rest),
        total + rest,
        np.linalg.inv(np.eye(len(kept)) - motion),
        powers[short],
        block,
        energy,
        np.zeros((0, len(kept))),
        float(_ROUNDING * len(dynamics.source) * weights * amplification),
    )
    response = compiled.packed(response)
    on_slopes, costs, margin = _robustness(tape, dynamics, model, response)
    rows = model.columns.arguments
    ahead = block[dynamics.axes[rows]] @ response.settling * costs[rows, None]
    response = response._replace(ahead=np.ascontiguousarray(ahead / (_SETTLING_SHARE * margin)))
    return Law(response, samples // BLOCK + 1, costs, margin, on_slopes.T)


def _settled(motion: Array, seen: Array) -> tuple[list[Array], Array] | None:
    """Return Φ, Φ², Φ⁴ and so on up to a negligible Φ^M, and a bound on `Σ (C Φᵏ)ᵀ (C Φᵏ)`."""
    energy, powers = seen.T @ seen, [np.ascontiguousarray(motion)]
    with np.errstate(all="ignore"):
        while not (size := np.linalg.norm(power := powers[-1])) <= _FORGOTTEN:
            if len(powers) > _MOST_SQUARINGS or not size < capacity.MAX_MAGNITUDE:
                return None
            energy += power.T @ (energy @ power)
            powers.append(power @ power)
    return powers, energy + 4 * _FORGOTTEN**2 * np.trace(energy) * np.eye(len(motion))


def _robustness(
    tape: Tape, dynamics: Dynamics, model: TubeModel, law: Response
) -> tuple[Array, Array, float]:
    """Return a law's `costs` and `margin`."""
    assert model.columns is not None and model.point is not None
    n, count, present = len(model.error), len(dynamics.axes), model.standing @ model.point
    error = compiled.predict(tape, dynamics, law.slopes, present, np.zeros(count))[1]
    tubes = law.total @ error
    radii = tubes[dynamics.axes] + _PROBE * np.eye(count + 1)[:, 1:]
    missed = np.array([compiled.predict(tape, dynamics, law.slopes, present, r)[1] for r in radii])
    widening = law.total[:, n:] @ np.nan_to_num(missed[1:] - missed[0], nan=1.0)[:, n:].T / _PROBE
    # A tube matters by the room that it takes, and by how it widens the others in turn.
    matter = np.ones(len(tubes))
    for _ in range(_FEEDBACKS):
        matter[dynamics.axes] = 1 + _EMPHASIS * matter @ widening
        matter /= matter.mean()
    matter /= matter @ tubes
    costs = (matter @ widening).clip(1e-3)
    worst = np.arange(count) == costs.argmax()
    for margin in _MARGINS.tolist():
        base = worst * min(margin / costs.max(), 1.0)
        if compiled.lasting_bound(tape, dynamics, law, present, base, 0 * error, error.copy()):
            break
    return matter @ law.total[:, n:] * tubes[dynamics.axes, None], costs, margin
