"""One run of a recording, in which time only moves forward, as steps one sample apart."""

import math
import os
from dataclasses import dataclass, replace

import numpy as np

from .. import capacity
from ..arrays import Array, Indices
from ..model.problem import Problem
from ..model.transitions import Transitions, repeated
from .grid import Grid
from .instants import Beat, beat_of, instants_of, sending_times
from .losses import LogFacts
from .on_instants import as_rate, average_command, chords_at, sample_state
from .recording import Mask, Recording, Signal
from .sample_period import ROUNDING, SAME_TIME, SamplePeriod


def is_called(path: str, name: str) -> bool:
    """Say whether a name in `log.skip` is this log's path, or the end of it."""
    whole, tail = os.path.abspath(path), os.path.normpath(name)
    return whole == os.path.abspath(name) or whole.endswith(os.sep + tail)


@dataclass(frozen=True)
class RunSampler:
    """Samples each run of one recording, and keeps its account in `facts`."""

    recording: Recording
    problem: Problem
    periods: list[SamplePeriod]
    leader: int
    facts: LogFacts

    def steps_of(self, shift: float, signals: list[Signal]) -> tuple[Transitions, Mask] | None:
        """Return a run's steps, and those in which a command passed its limits at any time."""
        count, lead, pace = (
            len(self.recording.states),
            signals[self.leader],
            self.periods[self.leader],
        )
        beat = beat_of(signals[count:], lead, pace, self.problem)
        instants, even = instants_of(lead, pace, beat)
        if len(instants) < 2:
            return None
        grid = Grid(instants, self.problem)
        for signal, own in zip(signals[:count], self.periods[:count], strict=True):
            self._add_state(grid, signal, own, shift)
        for signal, own in zip(signals[count:], self.periods[count:], strict=True):
            self._add_command(grid, signal, own, beat)
        possible = grid.is_within(capacity.MAX_MAGNITUDE)
        grid.known.insert(0, (lead.name, even & possible[:-1] & possible[1:]))
        whole = self._account(grid, lead)
        self.facts.lost_to_silence += int((grid.if_held & grid.unskipped & even & ~whole).sum())
        self.facts.seconds = shift + float(instants[-1])
        return self._paired(grid, whole, lead, shift)

    def _add_state(self, grid: Grid, signal: Signal, pace: SamplePeriod, shift: float) -> None:
        instants = grid.instants
        columns = [self.recording.columns[place] for place in signal.places]
        rates = np.array([column.is_rate for column in columns])
        sampled = as_rate(sample_state(signal, pace, instants), rates, instants)
        if (skipping := self._skipping(signal, shift)) is not signal:
            left = as_rate(sample_state(skipping, pace, instants), rates, instants).known
            grid.unskipped &= left | ~sampled.known
        if (offsets := rates * [column.offset for column in columns]).any():
            sampled = replace(sampled, values=sampled.values + offsets)
        grid.add_state(signal.places, sampled, chords_at(signal, pace, instants))
        grid.if_held &= sampled.known
        grid.known.append((signal.name, sampled.known))

    def _add_command(self, grid: Grid, signal: Signal, pace: SamplePeriod, beat: Beat) -> None:
        command = (signal, sending_times(signal, pace, beat), pace, grid.instants)
        sampled = average_command(*command, self.problem.log.commands_hold)
        grid.add_command(signal.places, sampled)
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

    def _account(self, grid: Grid, lead: Signal) -> Mask:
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
            last_record = self._records_at(lead, grid.instants[[first + 1]])[0]
            facts.first_loss = facts.first_loss or lead.record(last_record)
        return whole

    def _paired(
        self, grid: Grid, whole: Mask, lead: Signal, shift: float
    ) -> tuple[Transitions, Mask]:
        """Pair each step with the command sent `input_delay` samples before, across no gap."""
        problem = self.problem
        steps = _after_unbroken(whole, problem.input_delay)
        clipped = grid.clipped(steps)
        rows = lead.rows[self._records_at(lead, grid.instants[steps + 1])]
        times = shift + grid.instants[steps + 1]
        jitter, errors = grid.jitter(steps, whole), grid.errors(steps)
        errors = errors if jitter is None else errors + jitter
        transitions = Transitions(
            *grid.values(steps),
            repeated(lead.source, len(steps)),
            rows,
            ticks=steps,
            errors=errors,
            logs=repeated(self.facts.log, len(steps)),
            times=times,
            jitter=None if problem.traits.has_history else jitter,
        )
        return transitions, clipped

    def _records_at(self, lead: Signal, instants: Array) -> Indices:
        """Return the first record at or after each instant, by which messages name a step."""
        found = np.searchsorted(lead.times, instants - ROUNDING * self.periods[self.leader].step)
        return np.minimum(found, len(lead.times) - 1)


def _after_unbroken(whole: Mask, count: int) -> Indices:
    """Return the whole intervals that follow at least so many others."""
    broken = np.r_[0, np.cumsum(~whole)]
    steps = np.arange(count, len(whole))
    return steps[broken[steps + 1] == broken[steps - count]]
