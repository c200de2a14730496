"""Stretches of a log in which the machine was off, or was moved by hand."""

from dataclasses import dataclass

import numpy as np
from numpy.lib.stride_tricks import sliding_window_view

from ...arrays import Array
from .fit import Mask, Shape, Steps, runs_of, spread_of, touching

_SHORTEST_STRETCH = 10  # samples
_STILL = 0.04  # of half a signal's range
_MOVED = 0.2  # likewise
_STRONG = 0.5  # a command's distance from the middle, in halves of its range
_WELL_TRIED = 6.0  # a command's total travel, likewise
_OFF_ERROR = 0.4  # of the motion that commands cause elsewhere
_HANDLED_ERROR = 3.0  # times the typical error elsewhere
_ALIKE = 0.4  # between two commands, in halves of their range
_SELDOM = 0.2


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


def find_stretches(steps: Steps, shape: Shape, trusted: Mask) -> list[Fault]:
    """Return the stretches, judged by a model of this shape that is fitted to the rest."""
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
    if len(steps) < _SHORTEST_STRETCH:
        return []
    steady = np.ptp(sliding_window_view(values, _SHORTEST_STRETCH, axis=0), axis=2).max(axis=1)
    starts = np.r_[steady < _STILL, np.zeros(_SHORTEST_STRETCH - 1, dtype=bool)]
    runs = runs_of(starts & (steps.later >= _SHORTEST_STRETCH - 1), steps)
    whole = (range(run.start, run.stop + _SHORTEST_STRETCH - 1) for run in runs)
    return [run for run in whole if np.ptp(values[run], axis=0).max() < 2 * _STILL]


def _at_an_end(steps: Steps, run: range) -> bool:
    return run.start in steps.log_edges or run.stop in steps.log_edges


def _ignored_commands(errors: Array, usual: Array, motion: Array) -> Mask:
    """Say for each state of a still stretch whether the commands should have moved it far."""
    # A slow machine shows it only in the sum of many steps.
    by_chance = _HANDLED_ERROR * usual * np.sqrt(len(errors) / _SHORTEST_STRETCH)
    far = np.ptp(np.cumsum(errors[1:], axis=0), axis=0) > np.maximum(_MOVED, by_chance)
    return far & (spread_of(errors[1:]) > _OFF_ERROR * motion)


def _ignored_both_ways(steps: Steps, run: range, errors: Array, motion: Array) -> bool:
    """Say whether strong commands in both directions did nothing."""
    commands, missed = steps.inputs[run], errors[run][1:]
    strong = np.minimum(commands.max(axis=0), -commands.min(axis=0)) > _STRONG
    both = np.minimum(missed.max(axis=0), -missed.min(axis=0)) > _OFF_ERROR * motion
    # Commands that come and go within a dead time show later, so the stretch must outlast one.
    return bool(strong.any() and both.any() and len(run) > 2 * _SHORTEST_STRETCH)


def _answers_elsewhere(steps: Steps, run: range) -> bool:
    """Say whether the stretch's strongest command is seen to move the machine at other times."""
    commands, place = steps.inputs[run], steps.following[run].mean(axis=0)
    outside = np.ones(len(steps), dtype=bool)
    outside[run] = False
    sizes = np.abs(commands + steps.input_middle / steps.input_unit).max(axis=1)
    alike = np.abs(steps.inputs - commands[sizes.argmax()]).max(axis=1) < _ALIKE
    stands = np.abs(steps.following[alike & outside] - place).max(axis=1) < 2 * _STILL
    # With one step in the log, the wait for its effect is all that shows the dead time.
    travel = np.abs(np.diff(steps.inputs[outside], axis=0)).sum(axis=0).max()
    is_tested = travel > _WELL_TRIED and alike[run].sum() >= _SHORTEST_STRETCH
    return bool(is_tested and len(stands) and stands.mean() < _SELDOM)


def _until_it_runs(run: range, errors: Array, usual: Array) -> range:
    """Keep a still stretch's last value if the machine starts from it as the model predicts."""
    starts = run.stop < len(errors) and (np.abs(errors[run.stop]) < _HANDLED_ERROR * usual).all()
    return run[:-1] if starts else run


def _handled(steps: Steps, run: range, errors: Array, usual: Array) -> Fault | None:
    """Take a stretch for handled if, long after the last command, a state goes to and fro."""
    late = run[len(run) // 2 :]
    values = steps.following[late]
    travel = np.abs(np.diff(values, axis=0)).sum(axis=0)
    wild = spread_of(errors[late]) > _HANDLED_ERROR * usual
    wild &= (np.ptp(values, axis=0) > _MOVED) & (travel > 2 * np.abs(values[-1] - values[0]))
    # In the middle of a log it may be a disturbance that the machine will meet again.
    if not wild.any() or not _at_an_end(steps, run):
        return None
    return Fault("handled", range(max(run.start - 1, 0), run.stop), int(wild.argmax()))
