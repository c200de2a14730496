"""From recorded signals to transitions one sample apart, without inventing any."""

import math
import os
from dataclasses import dataclass, replace

import numpy as np

from .. import capacity
from ..arrays import Array
from ..errors import InputError
from ..model.problem import Problem
from ..model.transitions import Transitions
from ..model.usable_steps import is_past
from .conversion import converted
from .instants import beat_of, instants_of, sending_times
from .losses import LogFacts
from .on_instants import as_rate, average_command, sample_state
from .pace import ROUNDING, SAME_TIME, Pace, check_pace, delayed, runs, usual_step, without_repeats
from .recording import Mask, Recording, Signal

_FEW_STEPS = 0.02  # a smaller share lost between commands is a dropout, and no habit of silence


@dataclass(frozen=True)
class Resampled:
    """`clipped` marks the steps during any part of which a command was past the input limits."""

    transitions: Transitions
    clipped: Mask
    facts: LogFacts


def resample(recording: Recording, problem: Problem) -> Resampled:
    """Return the recording's transitions, with notes on all that was done to it.

    Records at the sample rate are taken as they are. From faster ones, states are interpolated on
    a grid and commands are averaged over each interval. Slower states are refused.
    """
    notes, count = list(recording.notes), len(recording.states)
    late = problem.log.commands_late
    signals = [*recording.states, *(delayed(signal, -late) for signal in recording.commands)]
    signals = [without_repeats(converted(s, recording, problem), notes) for s in signals]
    paces = [Pace.of(signal, problem) for signal in signals]
    for signal, pace in zip(signals[:count], paces, strict=False):
        check_pace(signal, pace, notes)
    leader = max(range(count), key=lambda i: (paces[i].at_sample_rate, paces[i].step))
    spacing = usual_step(signals[leader].times) or problem.sample_time
    facts = LogFacts(recording.paths[0], spacing, recording.untimed, recording.stamp_lead)
    sampler = _Sampler(recording, problem, paces, leader, facts)
    parts = [part for run in runs(signals, notes) if (part := sampler.steps_of(*run)) is not None]
    if facts.lost_to_silence < _FEW_STEPS * facts.possible_steps:
        facts.lost_to_silence = 0
    notes = list(dict.fromkeys([*notes, *facts.notes()]))
    if not sum(len(steps) for steps, _ in parts):
        raise InputError(
            f"no unbroken stretch lasts {problem.input_delay + 1} sample(s) of "
            f"{problem.sample_time:g} s; record for longer, or check sample_time and the unit of "
            "time" + "".join(f"; {note}" for note in notes)
        )
    transitions = replace(
        Transitions.concatenate([steps for steps, _ in parts]),
        notes=tuple(f"{recording.name}: {note}" for note in notes),
        frames=recording.frames,
    )
    return Resampled(transitions, np.concatenate([clipped for _, clipped in parts]), facts)


def is_called(path: str, name: str) -> bool:
    """Say whether a name in `log.skip` is this log's path, or the end of it."""
    whole, tail = os.path.abspath(path), os.path.normpath(name)
    return whole == os.path.abspath(name) or whole.endswith(os.sep + tail)


@dataclass(frozen=True)
class _Sampler:
    """Samples each run of one recording, and keeps its account in `facts`."""

    recording: Recording
    problem: Problem
    paces: list[Pace]
    leader: int
    facts: LogFacts

    def steps_of(self, shift: float, signals: list[Signal]) -> tuple[Transitions, Mask] | None:
        problem, count = self.problem, len(self.recording.states)
        lead, pace = signals[self.leader], self.paces[self.leader]
        beat = beat_of(signals[count:], lead, pace, problem)
        instants, even = instants_of(lead, pace, beat)
        if len(instants) < 2:
            return None
        n, width = len(problem.states), len(self.recording.columns)
        table, errors = np.empty((2, len(instants), width))
        lowest, highest = np.empty((2, len(even), width))
        known, unskipped, if_held = [], np.ones_like(even), np.ones_like(even)
        for index, (signal, own) in enumerate(zip(signals, self.paces, strict=True)):
            places = list(signal.places)
            if index < count:
                rates = np.array([self.recording.columns[place].is_rate for place in places])
                sampled = as_rate(sample_state(signal, own, instants), rates, instants)
                if (skipping := self._skipping(signal, shift)) is not signal:
                    left = as_rate(sample_state(skipping, own, instants), rates, instants).known
                    unskipped &= left | ~sampled.known
                if_held &= sampled.known
            else:
                command = (signal, sending_times(signal, own, beat), own, instants)
                sampled, *extremes = average_command(*command, problem.log.commands_hold)
                lowest[:, places], highest[:, places] = extremes
                if not sampled.known.all() and not signal.is_polled:
                    if_held &= average_command(*command, math.inf)[0].known
                else:
                    if_held &= sampled.known
            table[:, places], errors[:, places] = sampled.values, sampled.errors
            known.append((signal.name, sampled.known))
        table += [column.offset * column.is_rate for column in self.recording.columns]
        possible = np.abs(table).max(axis=1) <= capacity.MAX_MAGNITUDE
        known.insert(0, (lead.name, even & possible[:-1] & possible[1:]))
        ends = np.searchsorted(lead.times, instants[1:] - ROUNDING * pace.step)
        ends = np.minimum(ends, len(lead.times) - 1)
        whole = self._account(instants, unskipped, known, lead[ends])
        self.facts.lost_to_silence += int((if_held & unskipped & even & ~whole).sum())
        self.facts.seconds = shift + float(instants[-1])

        # Pair each step with the command sent `input_delay` samples before, across no gap.
        broken = np.r_[0, np.cumsum(~whole)]
        steps = np.arange(problem.input_delay, len(whole))
        steps = steps[broken[steps + 1] == broken[steps - problem.input_delay]]
        sent = steps - problem.input_delay
        transitions = Transitions.from_steps(
            table[steps, :n],
            table[sent, n:],
            table[steps + 1, :n],
            lead.source,
            lead.rows[ends[steps]],
        )
        transitions = replace(
            transitions,
            ticks=steps,
            errors=np.hstack([errors[steps, :n], errors[sent, n:], errors[steps + 1, :n]]),
            logs=np.full(len(steps), self.facts.log, dtype=object),
            times=shift + instants[steps + 1],
        )
        return transitions, is_past(problem.input_limits, lowest[sent, n:], highest[sent, n:])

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

    def _account(
        self, instants: Array, unskipped: Mask, known: list[tuple[str, Mask]], ends: Signal
    ) -> Mask:
        """Return the intervals that every signal covers, and count the others by their cause."""
        facts, whole = self.facts, unskipped.copy()
        samples = np.round(np.diff(instants) / self.problem.sample_time).clip(1, 1e15)
        facts.possible_steps += int(samples.sum())
        facts.skipped += int(samples[~unskipped].sum())
        for name, covered in known:
            if lost := int(samples[whole & ~covered].sum()):
                facts.lost[name] += lost
            whole &= covered
        for first in np.flatnonzero(unskipped & ~whole)[:1]:
            facts.first_loss = facts.first_loss or ends.record(first)
        return whole
