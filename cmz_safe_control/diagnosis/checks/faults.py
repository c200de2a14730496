"""What in a log is not the running machine: spikes, dropouts, and its being off or handled.

Leaving out real dynamics gives a false certificate, so each test asks for the shape of the fault
and not merely for a large error. What is in doubt stays in.
"""

from collections import Counter
from dataclasses import dataclass
from itertools import pairwise

import numpy as np
from numpy.lib.stride_tricks import sliding_window_view

from ...arrays import Array, Indices
from ...model.least_bound import least_bound
from ...model.scaling import Scaling
from ...model.transitions import Transitions
from .fit import Mask, Shape, Steps, runs_of, spread_of, thinned, touching, unexplained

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
_LEAST_JUMP = 0.4  # of half a state's range
_ABRUPT = 8.0  # times the change that 90 % of the steps keep to
_LONGEST_DELAY = 40  # samples after which a command may still cause a jump
_LONG = 4  # samples: a shorter segment counts only if its value recurs
_RECURS = 3
_MOST_DROPPED = 0.3  # of the steps
_SHORTEST_SEGMENT = 10  # samples
_STILL = 0.04  # of half a signal's range
_MOVED = 0.2  # likewise
_STRONG = 0.5  # a command's distance from the middle, in halves of its range
_WELL_TRIED = 6.0  # a command's total travel, likewise
_OFF_ERROR = 0.4  # of the motion that commands cause elsewhere
_HANDLED_ERROR = 3.0  # times the typical error elsewhere
_ALIKE = 0.4  # between two commands, in halves of their range
_SELDOM = 0.2
_MOST_OUTLIERS = 40
_WORTH_NAMING = 0.7  # the factor to which leaving outliers out must bring a bound


@dataclass(frozen=True)
class Fault:
    """Steps that end in faulty values of a state. `kind` is spike, dropout, off or handled.

    It is `certain` if it shows with no model: a value far beyond all the others.
    """

    kind: str
    steps: range
    state: int
    certain: bool = False


def covered(steps: Steps, faults: list[Fault], history: int = 1) -> Mask:
    """Say which steps end in a faulty value, or have one among so many samples of their past."""
    faulty = np.zeros(len(steps), dtype=bool)
    for fault in faults:
        faulty[fault.steps] = True
    return touching(steps, faulty, history)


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
    segments = _off_or_handled(steps, Shape.looking_back(shape.history), ~gross)
    lost = covered(steps, dropouts, 0)
    segments = [segment for segment in segments if lost[segment.steps].mean() < 0.5]
    running = ~covered(steps, segments)
    if running.mean() < 1 - _MOST_SKIPPED:
        segments, running = [], np.ones(len(steps), dtype=bool)
    spikes = _spikes(steps, shape, departures, running & ~gross)
    running &= ~covered(steps, dropouts)
    faults = [*segments, *dropouts, *(spike for spike in spikes if running[spike.steps].all())]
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


def find_dropouts(steps: Steps) -> list[Fault]:
    """Find one exact value that a state jumps to, and later back from, with no command's doing.

    At an end of a log, one jump is enough if no other value is near. No model of the machine is
    needed, as a dropout would spoil it.
    """
    sizes = np.abs(steps.following - steps.states)
    jumps = sizes > np.maximum(_ABRUPT * np.quantile(sizes, 0.9, axis=0), _LEAST_JUMP)
    faults: list[Fault] = []
    for state in np.flatnonzero(jumps.any(axis=0)).tolist():
        own = np.flatnonzero(jumps[:, state])
        runs = _there_and_back(steps, state, _unprompted(steps, state, own))
        unpaired = [j for j in own.tolist() if not any(r.start <= j <= r.stop for r in runs)]
        runs += [run for jump in unpaired if (run := _dropout_at_an_end(steps, state, jump, runs))]
        faults += [Fault("dropout", run, state, certain=True) for run in runs]
    return faults if sum(len(fault.steps) for fault in faults) <= _MOST_DROPPED * len(steps) else []


def placeholder(steps: Steps, fault: Fault) -> float:
    """Return a dropout's value, as `steps` scales it."""
    first = fault.steps.start
    is_from_the_start = first in steps.log_edges and len(fault.steps) == 1
    values = steps.states if is_from_the_start and steps.later[first] else steps.following
    return float(values[first, fault.state])


def _unprompted(steps: Steps, state: int, jumps: Indices) -> list[int]:
    """Return the jumps that no command explains, however late it may act."""
    fitted = np.union1d(thinned(steps.earlier >= 0), jumps)
    lags = range(-steps.reach(2), 1 + steps.reach(_LONGEST_DELAY))
    # Near an end of a run the nearest command stands in, so that every step is judged.
    reach = -steps.later[fitted], steps.earlier[fitted]
    commands = np.hstack([steps.inputs[fitted - np.clip(lag, *reach)] for lag in lags])
    changes = (steps.following - steps.states)[fitted, state]
    is_left = np.abs(unexplained(changes, commands)) > np.abs(changes) / 2
    return list(np.intersect1d(jumps, fitted[is_left]).tolist())


def _there_and_back(steps: Steps, state: int, jumps: list[int]) -> list[range]:
    before, after = steps.states[:, state], steps.following[:, state]
    found: list[range] = []
    for into, out in pairwise(jumps):
        is_stuck = steps.later[into] >= out - into and (after[into:out] == after[into]).all()
        comes_back = abs(after[out] - before[into]) < abs(after[into] - before[into]) / 2
        if is_stuck and comes_back and not (found and found[-1].stop == into):
            found.append(range(into, out))
    counts = Counter(after[run.start] for run in found)
    return [run for run in found if len(run) >= _LONG or counts[after[run.start]] >= _RECURS]


def _dropout_at_an_end(steps: Steps, state: int, jump: int, known: list[range]) -> range | None:
    """Return a log's first or last steps, if they hold a value far from all its others."""
    before, after = steps.states[:, state], steps.following[:, state]
    first, stop = jump - steps.earlier[jump], jump + steps.later[jump] + 1
    if first in steps.log_edges and (before[first : jump + 1] == before[jump]).all():
        run, value = range(first, max(jump, first + 1)), before[jump]
    elif stop in steps.log_edges and (after[jump:stop] == after[jump]).all():
        run, value = range(jump, stop), after[jump]
    else:
        return None
    others = np.abs(np.delete(after, [step for lost in (run, *known) for step in lost]) - value)
    return run if others.min(initial=np.inf) > _LEAST_JUMP else None


def _off_or_handled(steps: Steps, shape: Shape, trusted: Mask) -> list[Fault]:
    """Return the segments, judged by a model of this shape that is fitted to the rest."""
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
    deaf = {run: _ignored_commands(errors[run], usual, motion) for run in still}
    deaf = {run: states for run, states in deaf.items() if states.any()}
    off = [run for run in deaf if _ignored_both_ways(steps, run, errors, motion)]
    # A machine that ignores one command again and again has a dead zone, a delay or an end stop.
    if all(run in off or _at_an_end(steps, run) for run in deaf):
        off = [run for run in deaf if run in off or _answers_elsewhere(steps, run)]
    faults = [
        Fault("off", _until_it_runs(run, errors, usual), int(deaf[run].argmax())) for run in off
    ]
    return faults + [fault for run in idle if (fault := _handled(steps, run, errors, usual))]


def _steady_runs(steps: Steps, values: Array) -> list[range]:
    if len(steps) < _SHORTEST_SEGMENT:
        return []
    steady = np.ptp(sliding_window_view(values, _SHORTEST_SEGMENT, axis=0), axis=2).max(axis=1)
    starts = np.r_[steady < _STILL, np.zeros(_SHORTEST_SEGMENT - 1, dtype=bool)]
    runs = runs_of(starts & (steps.later >= _SHORTEST_SEGMENT - 1), steps)
    whole = (range(run.start, run.stop + _SHORTEST_SEGMENT - 1) for run in runs)
    return [run for run in whole if np.ptp(values[run], axis=0).max() < 2 * _STILL]


def _at_an_end(steps: Steps, run: range) -> bool:
    return run.start in steps.log_edges or run.stop in steps.log_edges


def _ignored_commands(errors: Array, usual: Array, motion: Array) -> Mask:
    """Say for each state of a still segment whether the commands should have moved it far."""
    # A slow machine shows it only in the sum of many steps.
    by_chance = _HANDLED_ERROR * usual * np.sqrt(len(errors) / _SHORTEST_SEGMENT)
    far = np.ptp(np.cumsum(errors[1:], axis=0), axis=0) > np.maximum(_MOVED, by_chance)
    return far & (spread_of(errors[1:]) > _OFF_ERROR * motion)


def _ignored_both_ways(steps: Steps, run: range, errors: Array, motion: Array) -> bool:
    """Say whether strong commands in both directions did nothing."""
    commands, missed = steps.inputs[run], errors[run][1:]
    strong = np.minimum(commands.max(axis=0), -commands.min(axis=0)) > _STRONG
    both = np.minimum(missed.max(axis=0), -missed.min(axis=0)) > _OFF_ERROR * motion
    # Commands that come and go within a dead time show later, so the segment must outlast one.
    return bool(strong.any() and both.any() and len(run) > 2 * _SHORTEST_SEGMENT)


def _answers_elsewhere(steps: Steps, run: range) -> bool:
    """Say whether the segment's strongest command is seen to move the machine at other times."""
    commands, place = steps.inputs[run], steps.following[run].mean(axis=0)
    outside = np.ones(len(steps), dtype=bool)
    outside[run] = False
    sizes = np.abs(commands + steps.input_middle / steps.input_unit).max(axis=1)
    alike = np.abs(steps.inputs - commands[sizes.argmax()]).max(axis=1) < _ALIKE
    stands = np.abs(steps.following[alike & outside] - place).max(axis=1) < 2 * _STILL
    # With one step in the log, the wait for its effect is all that shows the dead time.
    travel = np.abs(np.diff(steps.inputs[outside], axis=0)).sum(axis=0).max()
    is_tested = travel > _WELL_TRIED and alike[run].sum() >= _SHORTEST_SEGMENT
    return bool(is_tested and len(stands) and stands.mean() < _SELDOM)


def _until_it_runs(run: range, errors: Array, usual: Array) -> range:
    """Keep a still segment's last value if the machine starts from it as the model predicts."""
    starts = run.stop < len(errors) and (np.abs(errors[run.stop]) < _HANDLED_ERROR * usual).all()
    return run[:-1] if starts else run


def _handled(steps: Steps, run: range, errors: Array, usual: Array) -> Fault | None:
    """Take a segment for handled if, long after the last command, a state goes to and fro."""
    late = run[len(run) // 2 :]
    values = steps.following[late]
    travel = np.abs(np.diff(values, axis=0)).sum(axis=0)
    wild = spread_of(errors[late]) > _HANDLED_ERROR * usual
    wild &= (np.ptp(values, axis=0) > _MOVED) & (travel > 2 * np.abs(values[-1] - values[0]))
    # In the middle of a log it may be a disturbance that the machine will meet again.
    if not wild.any() or not _at_an_end(steps, run):
        return None
    return Fault("handled", range(max(run.start - 1, 0), run.stop), int(wild.argmax()))


def outliers(scaling: Scaling, transitions: Transitions) -> tuple[Indices, float]:
    """Return a few steps that the fit misses by far more than the rest, worst first.

    Also return the least factor to which leaving them out brings a state's disturbance bound.
    Steps that follow the input's edges are the machine's own, and so no outliers.
    """
    regressors, targets = scaling.data(transitions)
    most = min(len(transitions) // 25 + 1, _MOST_OUTLIERS)
    if len(transitions) < 4 * scaling.shape[1]:
        return np.arange(0), 1.0
    kept = np.ones(len(targets), dtype=bool)
    for _ in range(4):
        model = np.linalg.lstsq(regressors[kept], targets[kept], rcond=None)[0]
        errors = np.abs(targets - regressors @ model)
        usual = np.sort(errors, axis=0)[-most - 1] + 1e-12
        excess = (errors / usual).max(axis=1)
        kept = excess <= 1.0
    found = np.argsort(-excess, kind="stable")[: min(int((excess > 1.5).sum()), most)]
    if not len(found) or follow_edges(Steps.of(scaling.problem, transitions), found.tolist()):
        return np.arange(0), 1.0
    rest = np.delete(np.arange(len(targets)), found)
    before = least_bound(scaling, regressors, targets)[0]
    after = least_bound(scaling, regressors[rest], targets[rest])[0]
    factor = float(((after + 1e-12) / (before + 1e-12)).min())
    return (found, factor) if factor < _WORTH_NAMING else (np.arange(0), 1.0)
