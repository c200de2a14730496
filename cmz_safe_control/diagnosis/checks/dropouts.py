"""Stretches in which a sensor gave a placeholder, such as 0 or -127, in place of a reading."""

from collections import Counter
from itertools import pairwise

import numpy as np

from ...arrays import Indices
from .fit import Steps, thinned, unexplained
from .stretches import Fault

_LEAST_JUMP = 0.4  # of half a state's range
_ABRUPT = 8.0  # times the change that 90 % of the steps keep to
_LONGEST_DELAY = 40  # samples after which a command may still cause a jump
_LONG = 4  # samples: a shorter stretch counts only if its value recurs
_RECURS = 3
_MOST = 0.3  # of the steps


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
        runs += [run for jump in unpaired if (run := _at_an_end(steps, state, jump, runs))]
        faults += [Fault("dropout", run, state, certain=True) for run in runs]
    return faults if sum(len(fault.steps) for fault in faults) <= _MOST * len(steps) else []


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


def _at_an_end(steps: Steps, state: int, jump: int, known: list[range]) -> range | None:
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
