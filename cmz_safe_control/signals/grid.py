"""A run's signals at the sample instants, and the steps and error bounds that they give."""

import numpy as np

from ..arrays import Array, Indices, as_slice, side_by_side
from ..model.problem import Problem
from ..model.usable_steps import is_past
from .on_instants import Sampled, SampledCommand, jitter_errors, jitter_of, kink_errors
from .recording import Mask


class Grid:
    """One column for each state and input, by its place. Columns are shared, so none is changed.

    `known` pairs each signal's name with the intervals that it covers. `if_held` is what all
    would cover if commands held for ever.
    """

    def __init__(self, instants: Array, problem: Problem) -> None:
        self.instants, self._problem = instants, problem
        self.unskipped, self.if_held = np.ones((2, len(instants) - 1), dtype=bool)
        self.known: list[tuple[str, Mask]] = []
        n, m = len(problem.states), len(problem.inputs)
        self._states, self._inputs = range(n), range(n, n + m)
        self._values, self._errors = dict[int, Array](), dict[int, Array]()
        self._lowest, self._highest = dict[int, Array](), dict[int, Array]()
        # Most logs have neither of these, and a column of zeros is left out.
        self._chords, self._lateness = dict[int, Array](), dict[int, Array]()

    def add_state(self, places: tuple[int, ...], sampled: Sampled, chords: Array) -> None:
        """Take a signal of states, and what `chords_at` gives for it."""
        self._add(places, sampled)
        if chords.any():
            self._chords.update(dict.fromkeys(places, chords))

    def add_command(self, places: tuple[int, ...], sampled: SampledCommand) -> None:
        """Take a signal of commands."""
        self._add(places, sampled)
        self._lowest.update(zip(places, sampled.lowest.T, strict=True))
        self._highest.update(zip(places, sampled.highest.T, strict=True))
        if sampled.lateness.any():
            self._lateness.update(zip(places, sampled.lateness.T, strict=True))

    def is_within(self, magnitude: float) -> Mask:
        """Say at which instants no value is larger than this."""
        return np.logical_and.reduce([np.abs(one) <= magnitude for one in self._values.values()])

    def values(self, steps: Indices) -> tuple[Array, Array, Array]:
        """Return each step's state, the command that acted in it, and its next state."""
        return (
            _table(self._values, self._states, steps),
            _table(self._values, self._inputs, self._sent(steps)),
            _table(self._values, self._states, steps + 1),
        )

    def clipped(self, steps: Indices) -> Mask:
        """Say in which steps the command passed its limits at any time."""
        sent = self._sent(steps)
        ends = (_table(columns, self._inputs, sent) for columns in (self._lowest, self._highest))
        return is_past(self._problem.input_limits, *ends)

    def errors(self, steps: Indices) -> Array:
        """Return how far rounding and resampling may have moved each entry of `[x, u, x+]`."""
        of_states = self._with_kinks(steps) if self._chords else self._errors
        parts = (
            (of_states, self._states, as_slice(steps)),
            (self._errors, self._inputs, as_slice(self._sent(steps))),
            (of_states, self._states, as_slice(steps + 1)),
        )
        columns = (own[place][rows] for own, places, rows in parts for place in places)
        return side_by_side(columns, (len(steps), 2 * len(self._states) + len(self._inputs)))

    def jitter(self, steps: Indices, whole: Mask) -> Array | None:
        """Return the further errors from late commands and uneven samples, or None for none."""
        problem, n, m = self._problem, len(self._states), len(self._inputs)
        seconds = jitter_of(self.instants, whole, problem.sample_time)
        is_uneven = not problem.traits.covers_timing and seconds.any()
        if not (is_uneven or self._lateness):
            return None
        jitter, sent = np.zeros((len(steps), 2 * n + m)), self._sent(steps)
        for place, lateness in self._lateness.items():
            jitter[:, place] = lateness[sent]
        for place, values in self._values.items() if is_uneven else ():
            uneven = jitter_errors(values, self.instants, whole, seconds)
            if place in self._states:
                jitter[:, n + m + place] = uneven[steps]
            else:
                jitter[:, place] += uneven[sent]
        return jitter if jitter.any() else None

    def _add(self, places: tuple[int, ...], sampled: Sampled) -> None:
        self._values.update(zip(places, sampled.values.T, strict=True))
        self._errors.update(zip(places, sampled.errors.T, strict=True))

    def _sent(self, steps: Indices) -> Indices:
        return steps - self._problem.input_delay

    def _with_kinks(self, steps: Indices) -> dict[int, Array]:
        """Return the states' errors, raised where a kink between records makes a larger one."""
        problem, every = self._problem, np.arange(len(self.instants))
        states = _table(self._values, self._states, every)
        acting = _table(self._values, self._inputs, np.roll(every, problem.input_delay))
        none = np.zeros(len(every))
        chords = np.column_stack([self._chords.get(place, none) for place in self._states])
        kinks = kink_errors(states, acting, steps, chords, problem.sample_time)
        return {place: np.maximum(self._errors[place], kinks[:, place]) for place in self._states}


def _table(columns: dict[int, Array], places: range, rows: Indices) -> Array:
    taken = as_slice(rows)
    return np.column_stack([columns[place][taken] for place in places])
