"""What in a log is not the running machine: spikes, and stretches when it was off or handled.

Leaving out real dynamics gives a false certificate, so each test asks for the shape of the fault
and not merely for a large error. What is in doubt stays in.
"""

from dataclasses import dataclass

import numpy as np
from numpy.lib.stride_tricks import sliding_window_view

from ..arrays import Array
from .fit import Mask, Shape, Steps, runs_of, spread_of

_WIDEST_SPIKE = 3  # samples
_MOST_SPIKES = 0.03  # of the steps: more of them are the sensor's nature
_SPIKE_ERROR = 4.0  # times the error that 95 % of the steps keep to
_LEAST_SPIKE = 0.05  # of half a state's range
_GROSS = 2.0  # halves of a state's range, past the range itself
_EDGE = 0.2  # a command's change, in halves of its range
_EDGE_ECHO = 6  # samples for which an edge may show in the errors
_RARE_EDGES = 0.4  # the share of steps near an edge, below which being near one means something
_CHANCE = 0.02  # below which spikes do not all follow edges by luck
_SHORTEST_STRETCH = 10  # samples
_STILL = 0.04  # of half a signal's range
_OFF_ERROR = 0.4  # of the motion that commands cause elsewhere
_HANDLED_ERROR = 3.0  # times the typical error elsewhere
_MOST_SKIPPED = 0.7  # of the steps


@dataclass(frozen=True)
class Fault:
    """Steps that end in faulty values of a state. `kind` is "spike", "off" or "handled".

    It is `certain` if it shows with no model: a value far beyond all the others.
    """

    kind: str
    steps: range
    state: int
    certain: bool = False


def find_faults(steps: Steps) -> list[Fault]:
    """Return the faults in the order of the log."""
    shape = Shape(1 + steps.reach(1), range(-steps.reach(2), 1 + steps.reach(_EDGE_ECHO)))
    if not steps.can_fit(shape, len(steps) // 2):
        shape = Shape.looking_back(1)
    departures = [_departure(steps, width) for width in range(1, _WIDEST_SPIKE + 1)]
    gross = _touching(steps, (np.abs(steps.following) > 1 + _GROSS).any(axis=1), shape.history)
    stretches = _stretches(steps, Shape.looking_back(shape.history), ~gross)
    running = ~covered(steps, stretches)
    if running.mean() < 1 - _MOST_SKIPPED:
        stretches, running = [], np.ones(len(steps), dtype=bool)
    spikes = _spikes(steps, shape, departures, running & ~gross)
    faults = [*stretches, *(spike for spike in spikes if running[spike.steps].all())]
    return sorted(faults, key=lambda fault: fault.steps.start)


def covered(steps: Steps, faults: list[Fault], history: int = 1) -> Mask:
    """Say which steps end in a faulty value, or have one among so many samples of their past."""
    faulty = np.zeros(len(steps), dtype=bool)
    for fault in faults:
        faulty[fault.steps] = True
    return _touching(steps, faulty, history)


def follow_edges(steps: Steps, which: list[int]) -> bool:
    """Say whether most of these steps come just after a command's edge, beyond chance."""
    near = _after_an_edge(steps)
    hits = int(near[which].sum())
    return 2 * hits > len(which) and (near.mean() < _RARE_EDGES or near.mean() ** hits < _CHANCE)


def _touching(steps: Steps, ends_badly: Mask, history: int) -> Mask:
    touched = ends_badly.copy()
    for back in range(1, min(history + 1, len(steps))):
        touched[back:] |= ends_badly[:-back] & (steps.earlier[back:] >= back)
    return touched


def _after_an_edge(steps: Steps) -> Mask:
    changes = np.abs(np.diff(steps.inputs, axis=0, prepend=steps.inputs[:1])).max(axis=1)
    edges = (changes > _EDGE) & (steps.earlier > 0)
    return _touching(steps, edges, _EDGE_ECHO) | np.r_[edges[1:], False]


def _departure(steps: Steps, width: int) -> Array:
    """Return how far all of the next `width` values stand out, to one side, from both neighbours."""
    ahead = np.minimum(np.arange(len(steps))[:, None] + np.arange(width + 1), len(steps) - 1)
    values, after = steps.following[ahead[:, :-1]], steps.following[ahead[:, -1]]
    above = values.min(axis=1) - np.maximum(steps.states, after)
    below = np.minimum(steps.states, after) - values.max(axis=1)
    return np.where((steps.later >= width)[:, None], above.clip(0) - below.clip(0), 0.0)


def _spikes(steps: Steps, shape: Shape, departures: list[Array], trusted: Mask) -> list[Fault]:
    """Find values that leave the model's prediction, and come back against it."""
    errors, limit = _robust_errors(steps, shape, trusted)
    found: list[Fault] = []
    taken, near = np.zeros(len(steps), dtype=bool), _after_an_edge(steps)
    predicted = np.abs(steps.following - steps.states - errors)
    sound = trusted & ~_touching(steps, (np.abs(errors) > limit).any(axis=1), shape.history)
    beyond_commands = np.abs(errors) > predicted[sound].max(axis=0, initial=0.0)
    for width, departure in enumerate(departures, 1):
        back = np.r_[errors[width:], np.zeros((width, errors.shape[1]))][: len(steps)]
        side = np.sign(departure)
        gross = (np.abs(departure) > _GROSS) & (np.abs(steps.following) > 1 + _GROSS)
        # The machine itself would carry on from a real push, as the model then predicts.
        sharp = (side * errors > limit) & (-side * back > np.maximum(limit, side * errors) / 3)
        sharp &= (np.abs(departure) > np.abs(errors) / 2) & (beyond_commands | ~near[:, None])
        for step, state in np.argwhere(gross | sharp).tolist():
            if not taken[step : step + width].any():
                found.append(Fault("spike", range(step, step + width), state, gross[step, state]))
                taken[max(step - 1, 0) : step + width + 1] = True
    starts = [fault.steps.start for fault in found]
    if len(found) > max(_MOST_SPIKES * len(steps), 1):
        return []
    if len(found) > 1 and follow_edges(steps, starts):
        return [fault for fault in found if not near[fault.steps.start]]
    suspect = near & (near.mean() < _RARE_EDGES)
    return [fault for fault in found if fault.certain or not suspect[fault.steps.start]]


def _robust_errors(steps: Steps, shape: Shape, trusted: Mask) -> tuple[Array, Array]:
    """Return the errors of a fit that sets its worst steps aside, and what counts as large."""
    kept, limit = trusted, np.full(len(steps.state_names), np.inf)
    for quantile in (0.8, 0.9, 0.95):
        errors = steps.errors(shape, kept)
        known = kept & ~np.isnan(errors[:, 0])
        if not known.any():
            break
        usual = np.quantile(np.abs(errors[known]), quantile, axis=0)
        limit = np.maximum(_SPIKE_ERROR * usual, _LEAST_SPIKE)
        kept = trusted & ~_touching(steps, (np.abs(errors) > limit).any(axis=1), shape.history)
    # A sensor that reads in coarse steps flickers by one of them.
    changes = np.abs(steps.following - steps.states)
    quantum = np.where(changes > 0, changes, np.inf).min(axis=0)
    return np.nan_to_num(errors), np.maximum(limit, 2 * quantum)


def _stretches(steps: Steps, shape: Shape, trusted: Mask) -> list[Fault]:
    still = _steady_runs(steps, steps.following)
    # Zero, in the user's units, is the command under which a machine is picked up.
    idle = _steady_runs(steps, steps.inputs)
    rest = -steps.input_middle / steps.input_unit
    idle = [run for run in idle if np.abs(steps.inputs[run] - rest).max() < _STILL]
    moving = trusted & ~covered(steps, [Fault("off", run, 0) for run in still])
    driven = moving & ~covered(steps, [Fault("handled", run, 0) for run in idle])
    errors = steps.errors(shape, driven)
    known = driven & ~np.isnan(errors[:, 0])
    if not known.any():
        return []
    errors = np.nan_to_num(errors) * trusted[:, None]
    usual = spread_of(errors[known])
    motion = spread_of((steps.following - steps.states - errors)[known])
    faults = [_off(steps, run, errors, usual, motion) for run in still]
    faults += [_handled(steps, run, errors, usual) for run in idle]
    return [fault for fault in faults if fault]


def _steady_runs(steps: Steps, values: Array) -> list[range]:
    if len(steps) < _SHORTEST_STRETCH:
        return []
    steady = np.ptp(sliding_window_view(values, _SHORTEST_STRETCH, axis=0), axis=2).max(axis=1)
    starts = np.r_[steady < _STILL, np.zeros(_SHORTEST_STRETCH - 1, dtype=bool)]
    runs = runs_of(starts & (steps.later >= _SHORTEST_STRETCH - 1), steps)
    whole = (range(run.start, run.stop + _SHORTEST_STRETCH - 1) for run in runs)
    return [run for run in whole if np.ptp(values[run], axis=0).max() < 2 * _STILL]


def _off(steps: Steps, run: range, errors: Array, usual: Array, motion: Array) -> Fault | None:
    """Take a stretch for off if commands that move the machine elsewhere did nothing in it."""
    missed = -errors[run][1:]
    # A slow machine shows it only in the sum of many steps.
    summed = np.cumsum(missed, axis=0)
    large = spread_of(missed) > _OFF_ERROR * motion
    large &= np.ptp(summed, axis=0) > np.maximum(
        5 * _STILL, _HANDLED_ERROR * usual * np.sqrt(len(run) / _SHORTEST_STRETCH)
    )
    # A dead zone, a long delay or an end stop holds a machine too, but against one command only.
    commands = steps.inputs[run]
    tried_widely = (np.minimum(commands.max(axis=0), -commands.min(axis=0)) > 0.5).any()
    both_ways = (np.minimum(missed.max(axis=0), -missed.min(axis=0)) > _OFF_ERROR * motion) & large
    at_an_end = run.start == 0 or run.stop == len(steps)
    never_again = at_an_end and _moves_elsewhere(steps, run)
    if not (large.any() and (never_again or (tried_widely and both_ways.any()))):
        return None
    return Fault("off", run, int(large.argmax()))


def _moves_elsewhere(steps: Steps, run: range) -> bool:
    """Say whether, under such commands, the rest of the log never stands where this stretch does."""
    commands, place = steps.inputs[run], steps.following[run].mean(axis=0)
    outside = np.ones(len(steps), dtype=bool)
    outside[run] = False
    strongest = commands[np.abs(commands + steps.input_middle / steps.input_unit).max(1).argmax()]
    alike = outside & (np.abs(steps.inputs - strongest).max(axis=1) < 2 * _EDGE)
    stands = np.abs(steps.following[alike] - place).max(axis=1) < 2 * _STILL
    pushed_for = (np.abs(commands - strongest).max(axis=1) < 2 * _EDGE).sum()
    return bool(alike.any() and stands.mean() < _EDGE and pushed_for >= _SHORTEST_STRETCH)


def _handled(steps: Steps, run: range, errors: Array, usual: Array) -> Fault | None:
    """Take a stretch for handled if, long after the last command, a state goes to and fro."""
    late = run[len(run) // 2 :]
    values = steps.following[late]
    travel = np.abs(np.diff(values, axis=0)).sum(axis=0)
    wild = spread_of(errors[late]) > _HANDLED_ERROR * usual
    wild &= (np.ptp(values, axis=0) > 5 * _STILL) & (travel > 2 * np.abs(values[-1] - values[0]))
    # In the middle of a log it may be a disturbance that the machine will meet again.
    if not wild.any() or not (run.start == 0 or run.stop == len(steps)):
        return None
    return Fault("handled", range(max(run.start - 1, 0), run.stop), int(wild.argmax()))
