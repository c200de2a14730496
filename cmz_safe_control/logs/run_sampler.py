"""One run of a recording, in which time only moves forward, as steps one sample apart."""

import math
import os
from dataclasses import dataclass, replace

import numpy as np

from .. import capacity
from ..arrays import Array
from ..model.problem import Problem
from ..model.transitions import Transitions
from ..model.usable_steps import is_past
from .instants import Beat, beat_of, instants_of, sending_times
from .losses import LogFacts
from .on_instants import (
    as_rate,
    average_command,
    chords_at,
    jitter_errors,
    kink_errors,
    sample_state,
)
from .pace import ROUNDING, SAME_TIME, Pace
from .recording import Mask, Recording, Signal


def is_called(path: str, name: str) -> bool:
    """Say whether a name in `log.skip` is this log's path, or the end of it."""
    whole, tail = os.path.abspath(path), os.path.normpath(name)
    return whole == os.path.abspath(name) or whole.endswith(os.sep + tail)


class _Grid:
    """The states, then the inputs, at each instant, and what is known of the intervals between.

    `known` pairs each signal's name with the intervals that it covers. `if_held` is what all
    would cover if commands held for ever.
    """

    def __init__(self, instants: Array, width: int) -> None:
        self.instants = instants
        self.values, self.errors, self.chords = np.zeros((3, len(instants), width))
        self.lowest, self.highest, self.lateness = np.zeros((3, len(instants) - 1, width))
        self.unskipped, self.if_held = np.ones((2, len(instants) - 1), dtype=bool)
        self.known: list[tuple[str, Mask]] = []


@dataclass(frozen=True)
class RunSampler:
    """Samples each run of one recording, and keeps its account in `facts`."""

    recording: Recording
    problem: Problem
    paces: list[Pace]
    leader: int
    facts: LogFacts

    def steps_of(self, shift: float, signals: list[Signal]) -> tuple[Transitions, Mask] | None:
        """Return a run's steps, and those in which a command passed its limits at any time."""
        count, lead, pace = (
            len(self.recording.states),
            signals[self.leader],
            self.paces[self.leader],
        )
        beat = beat_of(signals[count:], lead, pace, self.problem)
        instants, even = instants_of(lead, pace, beat)
        if len(instants) < 2:
            return None
        grid = _Grid(instants, len(self.recording.columns))
        for signal, own in zip(signals[:count], self.paces[:count], strict=True):
            self._add_state(grid, signal, own, shift)
        for signal, own in zip(signals[count:], self.paces[count:], strict=True):
            self._add_command(grid, signal, own, beat)
        possible = np.abs(grid.values).max(axis=1) <= capacity.MAX_MAGNITUDE
        grid.known.insert(0, (lead.name, even & possible[:-1] & possible[1:]))
        ends = np.searchsorted(lead.times, instants[1:] - ROUNDING * pace.step)
        last_records = lead[np.minimum(ends, len(lead.times) - 1)]
        whole = self._account(grid, last_records)
        self.facts.lost_to_silence += int((grid.if_held & grid.unskipped & even & ~whole).sum())
        self.facts.seconds = shift + float(instants[-1])
        return self._paired(grid, whole, last_records, shift)

    def _add_state(self, grid: _Grid, signal: Signal, pace: Pace, shift: float) -> None:
        places, instants = list(signal.places), grid.instants
        columns = [self.recording.columns[place] for place in places]
        rates = np.array([column.is_rate for column in columns])
        sampled = as_rate(sample_state(signal, pace, instants), rates, instants)
        if (skipping := self._skipping(signal, shift)) is not signal:
            left = as_rate(sample_state(skipping, pace, instants), rates, instants).known
            grid.unskipped &= left | ~sampled.known
        grid.values[:, places] = sampled.values + rates * [column.offset for column in columns]
        grid.errors[:, places] = sampled.errors
        grid.chords[:, places] = chords_at(signal, pace, instants)[:, None]
        grid.if_held &= sampled.known
        grid.known.append((signal.name, sampled.known))

    def _add_command(self, grid: _Grid, signal: Signal, pace: Pace, beat: Beat) -> None:
        places = list(signal.places)
        command = (signal, sending_times(signal, pace, beat), pace, grid.instants)
        sampled = average_command(*command, self.problem.log.commands_hold)
        grid.values[:, places], grid.errors[:, places] = sampled.values, sampled.errors
        grid.lowest[:, places], grid.highest[:, places] = sampled.lowest, sampled.highest
        grid.lateness[:, places] = sampled.lateness
        may_be_silent = not signal.is_polled and not sampled.known.all()
        grid.if_held &= (average_command(*command, math.inf) if may_be_silent else sampled).known
        grid.known.append((signal.name, sampled.known))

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

    def _account(self, grid: _Grid, last_records: Signal) -> Mask:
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
            facts.first_loss = facts.first_loss or last_records.record(first)
        return whole

    def _paired(
        self, grid: _Grid, whole: Mask, last_records: Signal, shift: float
    ) -> tuple[Transitions, Mask]:
        """Pair each step with the command sent `input_delay` samples before, across no gap."""
        problem, n, delay = self.problem, len(self.problem.states), self.problem.input_delay
        broken = np.r_[0, np.cumsum(~whole)]
        steps = np.arange(delay, len(whole))
        steps = steps[broken[steps + 1] == broken[steps - delay]]
        sent = steps - delay
        states, commands = np.hsplit(grid.values, [n])
        acting = np.roll(commands, delay, axis=0)
        kinks = kink_errors(states, acting, steps, grid.chords[:, :n], problem.sample_time)
        state_errors = np.maximum(grid.errors[:, :n], kinks)
        errors = np.hstack([state_errors[steps], grid.errors[sent, n:], state_errors[steps + 1]])
        jitter = np.hstack([grid.lateness[sent], np.zeros((len(steps), n))])
        if problem.fence is None:  # Its bounds are measured over whole stops, jitter and all.
            uneven = jitter_errors(grid.values, grid.instants, whole, problem.sample_time)
            jitter[:, n:] += np.hstack([uneven[sent, n:], uneven[steps, :n]])
        is_contractive = problem.history is None and problem.fence is None
        plain = Transitions.from_steps(
            states[steps],
            commands[sent],
            states[steps + 1],
            last_records.source,
            last_records.rows[steps],
        )
        transitions = replace(
            plain,
            ticks=steps,
            errors=errors + jitter,
            logs=np.full(len(steps), self.facts.log, dtype=object),
            times=shift + grid.instants[steps + 1],
            jitter=jitter if is_contractive and jitter.any() else None,
        )
        clipped = is_past(problem.input_limits, grid.lowest[sent, n:], grid.highest[sent, n:])
        return transitions, clipped
