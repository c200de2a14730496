"""One run of a recording, in which time only moves forward, as steps one sample apart."""

import math
import os
from dataclasses import dataclass, replace

import numpy as np

from .. import capacity
from ..arrays import Array, Indices, as_slice, side_by_side
from ..model.problem import Problem
from ..model.transitions import Transitions, repeated
from ..model.usable_steps import is_past
from .interpolation import (
    Sampled,
    as_rate,
    average_command,
    chords_at,
    jitter_errors,
    jitter_of,
    kink_errors,
    sample_state,
)
from .losses import LogFacts
from .playback import play_back
from .recording import Mask, Recording, Signal
from .sample_period import (
    ROUNDING,
    SAME_TIME,
    CommandPhase,
    SamplePeriod,
    are_even,
    command_phase,
    instants_of,
    sending_times,
)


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
        self._last_sent = dict[int, Array]()

    def add_state(self, signal: Signal, sampled: Sampled, chords: Array) -> None:
        """Take a signal of states, and what `chords_at` gives for it."""
        self._add(signal, sampled)
        self.if_held &= sampled.known
        if chords.any():
            self._chords.update(dict.fromkeys(signal.places, chords))

    def add_command(self, signal: Signal, period: SamplePeriod, phase: CommandPhase) -> None:
        """Sample a signal of commands, and take it."""
        command = (signal, sending_times(signal, period, phase), period, self.instants)
        sampled = average_command(*command, self._problem.log.commands_hold)
        self._add(signal, sampled)
        self._lowest.update(zip(signal.places, sampled.lowest.T, strict=True))
        self._highest.update(zip(signal.places, sampled.highest.T, strict=True))
        if self._problem.log.live_sampling:
            self._last_sent.update(zip(signal.places, sampled.last.T, strict=True))
        if sampled.lateness.any():
            self._lateness.update(zip(signal.places, sampled.lateness.T, strict=True))
        may_be_silent = not signal.is_polled and not sampled.known.all()
        self.if_held &= (average_command(*command, math.inf) if may_be_silent else sampled).known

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

    def last_sent(self, steps: Indices) -> Array | None:
        """Return the command in force at the end of each step, with `log.live_sampling`."""
        return _table(self._last_sent, self._inputs, self._sent(steps)) if self._last_sent else None

    def clipped(self, steps: Indices) -> Mask:
        """Say in which steps the command exceeded its limits at any time."""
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

    def _add(self, signal: Signal, sampled: Sampled) -> None:
        self._values.update(zip(signal.places, sampled.values.T, strict=True))
        self._errors.update(zip(signal.places, sampled.errors.T, strict=True))
        self.known.append((signal.name, sampled.known))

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


def is_called(path: str, name: str) -> bool:
    """Say whether a name in `log.skip` is this log's path, or the end of it."""
    whole, tail = os.path.abspath(path), os.path.normpath(name)
    return whole == os.path.abspath(name) or whole.endswith(os.sep + tail)


@dataclass(frozen=True)
class RunSampler:
    """Samples each run of one recording, and counts its steps in `facts`."""

    recording: Recording
    problem: Problem
    periods: list[SamplePeriod]
    reference: int
    facts: LogFacts

    def steps_of(self, shift: float, signals: list[Signal]) -> tuple[Transitions, Mask] | None:
        """Return a run's steps, and those in which a command exceeded its limits at any time."""
        count = len(self.recording.states)
        reference, period = signals[self.reference], self.periods[self.reference]
        if self.problem.log.live_sampling:
            played = play_back(signals[:count], signals[count:], period.sample_time)
            phase, instants, read_at = CommandPhase(0.0), played.instants, played.read_at
            even = are_even(instants, period.sample_time)
            self.facts.playbacks.append(played)
        else:
            phase = command_phase(signals[count:], reference, period, self.problem)
            instants, even = instants_of(reference, period, phase)
            read_at = [instants] * count
        if len(instants) < 2:
            return None
        grid = Grid(instants, self.problem)
        for signal, own, times in zip(signals[:count], self.periods[:count], read_at, strict=True):
            self._add_state(grid, signal, own, times, shift)
        for signal, own in zip(signals[count:], self.periods[count:], strict=True):
            grid.add_command(signal, own, phase)
        possible = grid.is_within(capacity.MAX_MAGNITUDE)
        grid.known.insert(0, (reference.name, even & possible[:-1] & possible[1:]))
        whole = self._count_steps(grid, reference)
        self.facts.lost_to_silence += int((grid.if_held & grid.unskipped & even & ~whole).sum())
        self.facts.seconds = shift + float(instants[-1])
        return self._paired(grid, whole, reference, shift)

    def _add_state(
        self, grid: Grid, signal: Signal, period: SamplePeriod, read_at: Array, shift: float
    ) -> None:
        instants = grid.instants
        columns = [self.recording.columns[place] for place in signal.places]
        rates = np.array([column.is_rate for column in columns])
        sampled = as_rate(sample_state(signal, period, read_at), rates, instants)
        if (skipping := self._skipping(signal, shift)) is not signal:
            left = as_rate(sample_state(skipping, period, read_at), rates, instants).known
            grid.unskipped &= left | ~sampled.known
        if (offsets := rates * [column.offset for column in columns]).any():
            sampled = replace(sampled, values=sampled.values + offsets)
        grid.add_state(signal, sampled, chords_at(signal, period, read_at))

    def _skipping(self, signal: Signal, shift: float) -> Signal:
        """Return a state signal with the records in `log.skip` made missing."""
        times, skipped = signal.times + shift, np.zeros(len(signal.times), dtype=bool)
        for name, (first, last) in self.problem.log.skip:
            if not name or any(is_called(path, name) for path in self.recording.paths):
                edges = first - SAME_TIME, max(last - SAME_TIME, first + SAME_TIME)
                skipped[slice(*np.searchsorted(times, edges))] = True
        if not skipped.any():
            return signal
        return replace(signal, values=np.where(skipped[:, None], np.nan, signal.values))

    def _count_steps(self, grid: Grid, reference: Signal) -> Mask:
        """Return the intervals that every signal covers, and count the others by their cause."""
        facts, whole = self.facts, grid.unskipped.copy()
        samples = np.diff(grid.instants) / self.problem.sample_time
        samples = np.round(samples).clip(1, capacity.MAX_MAGNITUDE)
        facts.possible_steps += int(samples.sum())
        facts.skipped += int(samples[~grid.unskipped].sum())
        for name, covered in grid.known:
            if lost := int(samples[whole & ~covered].sum()):
                facts.lost[name] += lost
            whole &= covered
        for first in np.flatnonzero(grid.unskipped & ~whole)[:1]:
            last_record = self._records_at(reference, grid.instants[[first + 1]])[0]
            facts.first_loss = facts.first_loss or reference.record(last_record)
        return whole

    def _paired(
        self, grid: Grid, whole: Mask, reference: Signal, shift: float
    ) -> tuple[Transitions, Mask]:
        """Pair each step with the command sent `input_delay` samples before, across no gap."""
        problem = self.problem
        steps = _after_unbroken(whole, problem.input_delay)
        clipped = grid.clipped(steps)
        rows = reference.rows[self._records_at(reference, grid.instants[steps + 1])]
        times = shift + grid.instants[steps + 1]
        jitter, errors = grid.jitter(steps, whole), grid.errors(steps)
        errors = errors if jitter is None else errors + jitter
        transitions = Transitions(
            *grid.values(steps),
            repeated(reference.source, len(steps)),
            rows,
            ticks=steps,
            errors=errors,
            logs=repeated(self.facts.log, len(steps)),
            times=times,
            jitter=None if problem.traits.has_history else jitter,
            last_sent=grid.last_sent(steps),
        )
        return transitions, clipped

    def _records_at(self, reference: Signal, instants: Array) -> Indices:
        """Return the first record at or after each instant, by which messages name a step."""
        found = np.searchsorted(
            reference.times, instants - ROUNDING * self.periods[self.reference].step
        )
        return np.minimum(found, len(reference.times) - 1)


def _after_unbroken(whole: Mask, count: int) -> Indices:
    """Return the whole intervals that follow at least so many others."""
    broken = np.r_[0, np.cumsum(~whole)]
    steps = np.arange(count, len(whole))
    return steps[broken[steps + 1] == broken[steps - count]]
