"""What in a log is not the running machine: spikes, dropouts, and its being off or handled.

Leaving out real dynamics gives a false certificate, so each test asks for the shape of the fault
and not merely for a large error. What is in doubt stays in.
"""

import numpy as np

from ...arrays import Array
from .dropouts import find_dropouts
from .fit import Mask, Shape, Steps, touching
from .stretches import Fault, covered, find_stretches

_WIDEST_SPIKE = 3  # samples
_ALONE = 5  # quiet samples on each side of a spike, which a burst of real gusts lacks
_MOST_SPIKES = 0.03  # of the steps: more of them are the sensor's nature
_SPIKE_ERROR = 4.0  # times the error that 95 % of the steps keep to
_LEAST_SPIKE = 0.05  # of half a state's range
_GROSS = 2.0  # halves of a state's range, past the range itself
_EDGE = 0.2  # a command's change, in halves of its range
_EDGE_ECHO = 6  # samples for which an edge may show in the errors
_RARE_EDGES = 0.4  # the share of steps near an edge, below which being near one means something
_CHANCE = 0.02  # below which spikes do not all follow edges by luck
_MOST_SKIPPED = 0.7  # of the steps


def find_faults(steps: Steps) -> list[Fault]:
    """Return the faults in the order of the log."""
    shape = Shape(1 + steps.reach(1), range(-steps.reach(2), 1 + steps.reach(_EDGE_ECHO)))
    if not steps.can_fit(shape, len(steps) // 2):
        shape = Shape.looking_back(1)
    departures = [_departure(steps, width) for width in range(1, _WIDEST_SPIKE + 1)]
    farthest: Array = np.abs(steps.following).max(axis=1)
    gross = touching(steps, farthest > 1 + _GROSS, shape.history)
    dropouts = _dropouts(steps)
    gross |= covered(steps, dropouts, shape.history)
    stretches = find_stretches(steps, Shape.looking_back(shape.history), ~gross)
    lost = covered(steps, dropouts, 0)
    stretches = [stretch for stretch in stretches if lost[stretch.steps].mean() < 0.5]
    running = ~covered(steps, stretches)
    if running.mean() < 1 - _MOST_SKIPPED:
        stretches, running = [], np.ones(len(steps), dtype=bool)
    spikes = _spikes(steps, shape, departures, running & ~gross)
    running &= ~covered(steps, dropouts)
    faults = [*stretches, *dropouts, *(spike for spike in spikes if running[spike.steps].all())]
    return sorted(faults, key=lambda fault: fault.steps.start)


def _dropouts(steps: Steps) -> list[Fault]:
    found = find_dropouts(steps)
    starts = [fault.steps.start for fault in found]
    return [] if follow_edges(steps, starts) else found


def follow_edges(steps: Steps, which: list[int]) -> bool:
    """Say whether most of these steps come just after a command's edge, beyond chance."""
    near = _after_an_edge(steps)
    hits = int(near[which].sum())
    return 2 * hits > len(which) and (near.mean() < _RARE_EDGES or near.mean() ** hits < _CHANCE)


def _after_an_edge(steps: Steps) -> Mask:
    changes = np.abs(np.diff(steps.inputs, axis=0, prepend=steps.inputs[:1])).max(axis=1)
    edges = (changes > _EDGE) & (steps.earlier > 0)
    return touching(steps, edges, _EDGE_ECHO) | np.r_[edges[1:], False]


def _departure(steps: Steps, width: int) -> Array:
    """Return how far the next `width` values all stand out, to one side, from both neighbours."""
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
    sound = trusted & ~touching(steps, np.any(np.abs(errors) > limit, axis=1), shape.history)
    beyond_commands = np.abs(errors) > predicted[sound].max(axis=0, initial=0.0)
    for width, departure in enumerate(departures, 1):
        back = np.r_[errors[width:], np.zeros((width, errors.shape[1]))][: len(steps)]
        side = np.sign(departure)
        gross = (np.abs(departure) > _GROSS) & (np.abs(steps.following) > 1 + _GROSS)
        # The machine itself would carry on from a real push, as the model then predicts.
        sharp = (side * errors > limit) & (-side * back > np.maximum(limit, side * errors) / 3)
        sharp &= (np.abs(departure) > np.abs(errors) / 2) & (beyond_commands | ~near[:, None])
        for step, state in np.argwhere(gross | sharp).tolist():
            after = step + width + shape.history
            around = np.r_[errors[max(step - _ALONE, 0) : step], errors[after : after + _ALONE]]
            is_alone = gross[step, state] or (np.abs(around[:, state]) < limit[state]).all()
            if is_alone and not taken[step : step + width].any():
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
        kept = trusted & ~touching(steps, np.any(np.abs(errors) > limit, axis=1), shape.history)
    # A sensor that reads in coarse steps flickers by one of them.
    changes = np.abs(steps.following - steps.states)
    quantum = np.where(changes > 0, changes, np.inf).min(axis=0)
    return np.nan_to_num(errors), np.maximum(limit, 2 * quantum)
