"""Least-squares fits of a log under other models than the problem's. They explain; none proves."""

from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np
from numpy.typing import NDArray

from ...arrays import Array, Indices
from ...model.problem import Problem
from ...model.transitions import Transitions

Mask = NDArray[np.bool_]

_MOST_STEPS_FITTED = 4_000  # more would change no verdict
_STEPS_FOR_EACH_UNKNOWN = 5
_RANGE_QUANTILES = (0.005, 0.995)  # so that a few spikes do not set a signal's range
EXACT = 1e-7  # of a signal's range: a smaller error is rounding
# Ratios of typical errors. Sensor noise alone gives history a gain of up to √2.
CLEAR_GAIN = 1.5
SOME_GAIN = 1.2
AS_GOOD = 1.12
NEGLIGIBLE_ERROR = 1e-5  # of a state's range


@dataclass(frozen=True)
class Shape:
    """What a model sees: so many measurements, and the commands of so many steps ago.

    A negative lag is a command that was logged after the step.
    """

    history: int
    lags: range

    @classmethod
    def looking_back(cls, history: int) -> "Shape":
        """Return the shape of a problem with this `history`."""
        return cls(history, range(history))


@dataclass(frozen=True, eq=False)
class Steps:
    """A log's steps, each signal from the middle of its logged range in halves of that range.

    `earlier` and `later` count the unbroken steps on either side of each. `log_edges` are the
    places at which a log starts or ends.
    """

    state_names: tuple[str, ...]
    input_names: tuple[str, ...]
    states: Array
    inputs: Array
    following: Array
    state_middle: Array
    state_unit: Array
    input_middle: Array
    input_unit: Array
    earlier: Indices
    later: Indices
    log_edges: frozenset[int]

    @classmethod
    def of(cls, problem: Problem, transitions: Transitions) -> "Steps":
        """Return the part of at least one transition that the problem's model is about."""
        modelled = slice(*problem.traits.modelled_states)
        states, following = transitions.states[:, modelled], transitions.next_states[:, modelled]
        middle, unit = _middle_and_unit(states)
        input_middle, input_unit = _middle_and_unit(transitions.inputs)
        starts = np.flatnonzero(~transitions.follows())
        lengths = np.diff(np.r_[starts, len(transitions)])
        earlier = np.arange(len(transitions)) - np.repeat(starts, lengths)
        joints = np.flatnonzero(transitions.sources[1:] != transitions.sources[:-1]) + 1
        return cls(
            problem.states[modelled],
            problem.inputs,
            (states - middle) / unit,
            (transitions.inputs - input_middle) / input_unit,
            (following - middle) / unit,
            middle,
            unit,
            input_middle,
            input_unit,
            earlier,
            np.repeat(lengths, lengths) - 1 - earlier,
            frozenset([0, *joints.tolist(), len(transitions)]),
        )

    def __len__(self) -> int:
        return len(self.states)

    def reach(self, most: int) -> int:
        """Return how many steps, up to `most`, a model can look back and keep most of the log."""
        return int(min(most, np.quantile(self.earlier, 0.3)))

    def seen_by(self, shape: Shape) -> Mask:
        """Say which steps have all that a model of this shape sees."""
        back = max(shape.history - 1, shape.lags[-1])
        return (self.earlier >= back) & (self.later >= -shape.lags[0])

    def can_fit(self, shape: Shape, count: int) -> bool:
        """Say whether so many steps are enough for a model of this shape."""
        unknowns = shape.history * len(self.state_names) + len(shape.lags) * len(self.input_names)
        return count >= _STEPS_FOR_EACH_UNKNOWN * (unknowns + 1)

    def regressors(self, shape: Shape, which: Indices) -> Array:
        """Return a row for each step: its measurements, its commands lag by lag, and 1."""
        measurements = [self.states[which - back] for back in range(shape.history)]
        commands = [self.inputs[which - lag] for lag in shape.lags]
        return np.hstack([*measurements, *commands, np.ones((len(which), 1))])

    def spread(self, shape: Shape, which: Indices) -> Array:
        """Return each state's typical error on these steps; infinite if they are too few."""
        if not self.can_fit(shape, len(which)):
            return np.full(len(self.state_names), np.inf)
        regressors = self.regressors(shape, which)
        return spread_of(unexplained(self.following[which], regressors), regressors.shape[1])

    def errors(self, shape: Shape, trusted: Mask) -> Array:
        """Return every step's error under the fit of the trusted ones; NaN where there is none."""
        errors, seen = np.full(self.states.shape, np.nan), self.seen_by(shape)
        fitted = thinned(seen & trusted)
        if not self.can_fit(shape, len(fitted)):
            return errors
        model = np.linalg.lstsq(self.regressors(shape, fitted), self.following[fitted], EXACT)[0]
        for part in np.array_split(np.flatnonzero(seen), 1 + len(self) // _MOST_STEPS_FITTED):
            errors[part] = self.following[part] - self.regressors(shape, part) @ model
        return errors

    def best_history(self, histories: Sequence[int], trusted: Mask) -> int:
        """Return the history that fits best, allowing for its unknowns (Schwarz's criterion)."""
        usable = [history for history in histories if history - 1 <= self.reach(history)] or [1]
        which = thinned(trusted & self.seen_by(Shape.looking_back(usable[-1])))
        count = max(len(which), 2)
        price = (len(self.state_names) + len(self.input_names)) * np.log(count) / (2 * count)
        return min(
            usable,
            key=lambda history: (
                np.log(self.spread(Shape.looking_back(history), which)).mean() + price * history
            ),
        )


def thinned(chosen: Mask) -> Indices:
    """Return the chosen steps or, of very many, a sample that is the same each time."""
    which = np.flatnonzero(chosen)
    if len(which) <= _MOST_STEPS_FITTED:
        return which
    # Not evenly spaced, as that could miss every edge of a square wave.
    return np.sort(np.random.default_rng(0).choice(which, _MOST_STEPS_FITTED, replace=False))


def unexplained(targets: Array, regressors: Array) -> Array:
    """Return what least squares on the regressors leaves of the targets."""
    return targets - regressors @ np.linalg.lstsq(regressors, targets, EXACT)[0]


def spread_of(errors: Array, unknowns: int = 0) -> Array:
    """Return each column's root mean square, allowing for the unknowns that were fitted."""
    return np.sqrt((errors**2).sum(axis=0) / (len(errors) - unknowns)) + EXACT


def runs_of(chosen: Mask, steps: Steps) -> list[range]:
    """Return the unbroken runs of chosen steps."""
    goes_on = chosen & np.r_[False, chosen[:-1]] & (steps.earlier > 0)
    firsts = np.flatnonzero(chosen & ~goes_on)
    lasts = np.flatnonzero(chosen & ~np.r_[goes_on[1:], False])
    return [range(first, last + 1) for first, last in zip(firsts, lasts, strict=True)]


def touching(steps: Steps, chosen: Mask, history: int) -> Mask:
    """Say which steps are chosen, or come up to `history` unbroken steps after one."""
    touched = chosen.copy()
    for back in range(1, min(history + 1, len(steps))):
        touched[back:] |= chosen[:-back] & (steps.earlier[back:] >= back)
    return touched


def _middle_and_unit(values: Array) -> tuple[Array, Array]:
    low, high = np.quantile(values, _RANGE_QUANTILES, axis=0)
    half = np.where(high > low, high - low, np.ptp(values, axis=0)) / 2
    return (low + high) / 2, np.where(half > 0, half, 1.0)
