"""The instants at which a log is sampled, in step with its commands where they have a beat."""

from dataclasses import dataclass

import numpy as np

from ..arrays import Array, Indices
from ..model.problem import DisturbanceEstimate, Problem
from .recording import Mask, Signal
from .sample_period import JITTER, SAME_TIME, SamplePeriod

_STEADY = 0.7  # the length of the mean of the changes' phases, as unit vectors, that shows a beat
_FEWEST_CHANGES = 5
_BY_CHANCE = 1e-4  # how likely it may be that commands with no beat seem to keep one exactly
_NEAR_A_RECORD = 0.1  # in sample times


@dataclass(frozen=True)
class Beat:
    """Commands change at about `phase` plus whole sample times.

    If rows show that they all do, `doubt` is how much earlier than that it may be.
    """

    phase: float
    doubt: float | None = None


def beat_of(commands: list[Signal], leader: Signal, pace: SamplePeriod, problem: Problem) -> Beat:
    """Return where to put the grid among records that are faster than the samples."""
    period, start = pace.sample_time, Beat(float(leader.times[0]))
    is_estimated = isinstance(problem.disturbance, DisturbanceEstimate)
    # Such certificates are checked against their logs on a grid from the first row.
    if pace.at_sample_rate or (is_estimated and not pace.bridges):
        return start
    earliest, latest = np.hstack([_change_times(signal) for signal in commands])
    if len(latest) < _FEWEST_CHANGES:
        return start
    if (exact := _exact_beat(earliest, latest, period)) is not None:
        return exact
    mean = _mean_phase(latest, period)
    if abs(mean) < _STEADY:
        return start
    phase = np.angle(mean) / (2 * np.pi) * period
    phase += np.median((latest - phase + period / 2) % period - period / 2)
    phase = start.phase + (phase - start.phase) % period
    # Interpolating smooths a sensor's noise, and an estimate must see all of that.
    nearest = leader.times[np.abs(leader.times - phase).argmin()]
    for candidate in (start.phase, nearest):
        miss = abs((candidate - phase + period / 2) % period - period / 2)
        if miss <= (_NEAR_A_RECORD * period if is_estimated else pace.snap):
            return Beat(float(candidate))
    return Beat(float(phase))


def instants_of(leader: Signal, pace: SamplePeriod, beat: Beat) -> tuple[Array, Mask]:
    """Return the sample instants, and which neighbours among them are one sample apart."""
    times, period = leader.times, pace.sample_time
    if pace.at_sample_rate:
        return times, np.abs(np.diff(times) - period) <= JITTER * period
    lead = (beat.phase - times[0] + pace.snap) % period - pace.snap
    first = times[0] + (lead if lead > pace.snap else 0.0)
    # One grid for the whole run keeps its phase across gaps, and has no points deep inside them.
    below = np.unique(np.floor((times - first) / period))
    ticks = np.union1d(below, below + 1)
    ticks = ticks[(ticks >= 0) & (first + ticks * period <= times[-1] + pace.snap)]
    instants, kept = np.unique(first + ticks * period, return_index=True)
    return instants, np.diff(ticks[kept]) == 1


def sending_times(signal: Signal, pace: SamplePeriod, beat: Beat) -> tuple[Array, Array]:
    """Return the earliest and the latest time at which each record's command was sent."""
    if not signal.is_polled or pace.at_sample_rate:
        return signal.times, signal.times
    earliest, latest = signal.times.copy(), signal.times.copy()
    changes = _changes(signal)
    if beat.doubt is None:
        earliest[changes] = signal.times[changes - 1]
        return earliest, latest
    late = (latest[changes] - beat.phase + SAME_TIME) % pace.sample_time - SAME_TIME
    latest[changes] -= np.where(late > SAME_TIME, late, 0.0)
    earliest[changes] = latest[changes] - beat.doubt
    return earliest, latest


def _changes(signal: Signal) -> Indices:
    return np.flatnonzero(np.abs(np.diff(signal.values, axis=0)).sum(axis=1) > 0) + 1


def _change_times(signal: Signal) -> Array:
    """Return the earliest and the latest time of each change of a command."""
    changes = _changes(signal)
    return np.array([signal.times[changes - signal.is_polled], signal.times[changes]])


def _mean_phase(times: Array, period: float) -> complex:
    return complex(np.exp(2j * np.pi * times / period).mean())


def _exact_beat(earliest: Array, latest: Array, period: float) -> Beat | None:
    """Return the beat that lies between the two rows around every change, if there is one."""
    widths = np.minimum((latest - earliest) / period, 1.0)
    if not widths.all() or np.log(widths).sum() - np.log(widths.min()) > np.log(
        _BY_CHANCE / len(widths)
    ):
        return None
    middles = (earliest + latest) / 2
    guess = np.angle(_mean_phase(middles[widths < 1], period)) / (2 * np.pi) * period
    turns = np.round((middles - guess) / period) * period
    after, by = (earliest - turns).max(), (latest - turns).min()
    return Beat(float(by), float(by - after)) if by - after > 2 * SAME_TIME else None
