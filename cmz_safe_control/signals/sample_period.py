"""How a signal's records are spaced, and the instants at which they are therefore sampled."""

from dataclasses import dataclass, replace

import numpy as np

from .. import capacity
from ..arrays import Array, Indices
from ..errors import InputError
from ..model.log_settings import SECONDS_IN
from ..model.problem import DisturbanceEstimate, Problem
from .recording import Mask, Signal

JITTER = 0.25  # how far from one sample time a single step may be, as a share of it
GAP = 1.75  # in usual steps: one lost record makes a gap, and jitter does not
ROUNDING = 1e-3  # in usual steps: a record this near to an instant is on it
SAME_TIME = 1e-6  # seconds; times since 1970 keep no more than this as floats
_RATE_ERROR = 0.01  # how far the mean step may be
_OFTEN = 0.1  # the share of uneven steps from which long unbroken runs become rare
_STEADY = 0.7  # the length of the mean of the changes' phases, as unit vectors, that shows a period
_MOST_OVERTAKEN = 100  # records in one tangle; more are runs in another order
_FEWEST_CHANGES = 5
_BY_CHANCE = 1e-4  # how likely it may be that aperiodic commands seem exactly periodic
_NEAR_A_RECORD = 0.1  # in sample times


@dataclass(frozen=True)
class SamplePeriod:
    """A signal's usual step, and whether it has one record for each sample.

    With `fills_gaps`, short dropouts and uneven records are interpolated over. Models with a
    history need long unbroken runs, and the others lose little by a gap. With `is_live`, no record
    is moved onto an instant, as the live sampler has chosen among them.
    """

    step: float
    at_sample_rate: bool
    sample_time: float
    fills_gaps: bool
    is_live: bool = False

    @classmethod
    def of(cls, signal: Signal, problem: Problem) -> "SamplePeriod":
        period, steps = problem.sample_time, _forward_steps(signal)
        fills_gaps = problem.traits.has_history
        near = steps[np.abs(steps - period) <= JITTER * period] / period
        at_sample_rate = (
            4 * len(near) >= len(steps)
            and np.median(steps) >= (1 - JITTER) * period
            and abs(near.mean() - 1) <= _RATE_ERROR + 2 * near.std() / np.sqrt(len(near))
            and not (fills_gaps and _is_uneven(steps, period))
        )
        # The upper quartile, as records that come in bursts make the median step far too short.
        usual = period if at_sample_rate else np.quantile(steps, 0.75, method="lower")
        return cls(
            float(usual), bool(at_sample_rate), period, fills_gaps, problem.log.live_sampling
        )

    @property
    def snap(self) -> float:
        """How near to an instant a record must be to belong to it."""
        is_near = self.at_sample_rate and not self.is_live
        return JITTER * self.sample_time if is_near else ROUNDING * self.step

    @property
    def longest_between_states(self) -> float:
        if self.is_live:
            return (1 + JITTER) * self.sample_time
        if self.fills_gaps and not self.at_sample_rate:
            return min(self.longest_between_commands, GAP * self.sample_time)
        return min(GAP * self.step, (1 + JITTER) * self.sample_time)

    @property
    def longest_between_commands(self) -> float:
        return max(GAP * self.step, self.sample_time if self.fills_gaps else 0.0)


def usual_step(times: Array) -> float | None:
    """Return the mean of the steps near the median one, or None if time never moves on."""
    steps = np.diff(times)
    steps = steps[steps > 0]
    if not len(steps):
        return None
    middle = np.quantile(steps, 0.5, method="lower")
    near = steps[np.abs(steps - middle) <= JITTER * middle]
    if 2 * len(near) > len(steps):
        return float(near.mean())
    # Records in bursts, or at no steady rate.
    return float(steps[steps <= 2 * GAP * np.quantile(steps, 0.9)].mean())


def check_sample_period(signal: Signal, period: SamplePeriod, notes: list[str]) -> None:
    """Refuse states that are slower than the samples, and note what is done to the others."""
    steps, sample_time = _forward_steps(signal), period.sample_time
    median = np.median(steps)
    if period.at_sample_rate:
        errors = np.abs(steps / sample_time - 1)
        jitter = errors[errors <= JITTER].max(initial=0)
        if jitter > ROUNDING:
            notes.append(
                f"{signal.name} were taken as one sample apart, though their times jitter by up "
                f"to {jitter:.1%} of a sample; the disturbance must cover that"
            )
    elif median > sample_time and not (period.fills_gaps and _is_uneven(steps, sample_time)):
        units = [u for u in ("ms", "us", "ns") if median * SECONDS_IN[u] < GAP * sample_time]
        raise InputError(
            f"{signal.name} are {median:.6g} s apart, but sample_time is {sample_time:g} s, and "
            f"the samples between cannot be made up; record faster or set sample_time to "
            f"{median:.6g}. If a CSV file's times are not seconds, say so with "
            f"`columns: {{time_unit: {units[0] if units else 'ms'}}}`"
        )
    else:
        notes.append(
            f"{signal.name} are about {median:.3g} s apart and were resampled to {sample_time:g} s "
            "(states interpolated, inputs averaged)"
        )


def in_time_order(signal: Signal, notes: list[str]) -> Signal:
    """Sort records that overtook one another, and drop a single one whose time fits nowhere.

    Sorting must leave them about evenly spaced. A clock that went back doubles them up instead,
    and is left to `runs`.
    """
    times, steps = signal.times, np.diff(signal.times)
    if not (steps < 0).any() or not (usual := usual_step(times)):
        return signal
    usual = min(usual, float(np.median(np.diff(np.unique(times)))))
    is_cut = np.maximum.accumulate(times)[:-1] <= np.minimum.accumulate(times[::-1])[::-1][1:]
    edges = np.r_[0, np.flatnonzero(is_cut) + 1, len(times)]
    order, kept, mended = np.arange(len(times)), np.ones(len(times), dtype=bool), []
    for place in np.flatnonzero(np.diff(edges) > 1).tolist():
        first, end = edges[place : place + 2].tolist()
        own = times[first:end]
        spacing = np.diff(np.sort(times[max(first - 1, 0) : end + 1]))
        if (
            end - first <= _MOST_OVERTAKEN
            and usual / 2 < spacing.min() <= spacing.max() < 2 * GAP * usual
        ):
            order[first:end] = first + np.argsort(own, kind="stable")
        elif (strays := _strays(own)) is not None:
            kept[first:end][strays] = False
        else:
            continue
        mended.append(first)
    if not mended:
        return signal
    notes.append(
        f"{signal.name} are out of order in {len(mended):,} place(s), first at "
        f"{signal.record(mended[0])}; they were sorted, and {(~kept).sum():,} that fit nowhere "
        "were left out"
    )
    return replace(signal[order[kept]], order=signal.order[kept])


def _strays(times: Array) -> slice | None:
    """Return the first record or the last, if all the others are in order."""
    for stray, rest in ((slice(1), times[1:]), (slice(-1, None), times[:-1])):
        if len(rest) > 1 and (np.diff(rest) >= 0).all():
            return stray
    return None


def without_repeats(signal: Signal, notes: list[str]) -> Signal:
    """Keep one record for each time. Where they disagree, its value is missing."""
    if len(signal.times) < 2:
        raise InputError(
            f"{signal.name} give fewer than two records with a time; record for longer"
        )
    repeats = np.flatnonzero(np.diff(signal.times) == 0) + 1
    if not len(repeats):
        return signal
    kept = np.ones(len(signal.times), dtype=bool)
    kept[repeats] = False
    differing = repeats[(signal.values[repeats] != signal.values[repeats - 1]).any(axis=1)]
    if len(differing) > max(3, len(kept) / 5) or kept.sum() < 2:
        raise InputError(
            f"{signal.record(repeats[0])} and many others repeat the time before them, so "
            "their timing is ambiguous; save the times with more digits, or, if rows are evenly "
            "spaced, add `log: {row_spacing: SECONDS}`"
        )
    notes.append(f"repeated times were left out, the first at {signal.record(repeats[0])}")
    unique = signal[kept]
    unique.values[np.cumsum(kept)[differing] - 1] = np.nan
    return unique


def runs(signals: list[Signal], notes: list[str]) -> list[tuple[float, list[Signal]]]:
    """Cut all signals wherever the time of one goes back.

    Each run comes with what to add to its times, so that they go on from the run before it.
    """
    backs = [np.flatnonzero(np.diff(signal.times) < 0) + 1 for signal in signals]
    jumps = np.unique(np.concatenate([s.order[at] for s, at in zip(signals, backs, strict=True)]))
    if not len(jumps):
        return [(0.0, signals)]
    first = next(s.record(at[0]) for s, at in zip(signals, backs, strict=True) if len(at))
    message = f"time goes back at {first}"
    if len(jumps) > min(capacity.MAX_CLOCK_JUMPS, max(3, len(signals[0].times) / 10)):
        raise InputError(f"{message} and {len(jumps) - 1:,} more times; sort the log by time")
    notes.append(f"{message}; each of {len(jumps)} such jump(s) was taken to start a new run")
    edges = [np.r_[0, np.searchsorted(s.order, jumps), len(s.order)] for s in signals]
    step = usual_step(signals[0].times) or 0.0
    found: list[tuple[float, list[Signal]]] = []
    for k in range(len(jumps) + 1):
        run = [signal[edge[k] : edge[k + 1]] for signal, edge in zip(signals, edges, strict=True)]
        if all(len(signal.rows) for signal in run):
            end = found[-1][0] + found[-1][1][0].times[-1] + step if found else run[0].times[0]
            found.append((float(end - run[0].times[0]), run))
    return found


def _forward_steps(signal: Signal) -> Array:
    steps = np.diff(signal.times)
    if not (steps > 0).any():
        raise InputError(f"time never moves forward in {signal.name}; sort them by time")
    return steps[steps > 0]


def _is_uneven(steps: Array, period: float) -> bool:
    """Say whether records keep up with the samples on average, but often miss their instants."""
    unbroken = steps[steps <= GAP * period] / period
    if 2 * len(unbroken) <= len(steps):
        return False
    return bool((np.abs(unbroken - 1) > JITTER).mean() > _OFTEN and unbroken.mean() < 1 + _OFTEN)


@dataclass(frozen=True)
class CommandPhase:
    """Commands change at about `offset` plus whole sample times.

    If rows show that they all do, `uncertainty` is how much earlier than that it may be.
    """

    offset: float
    uncertainty: float | None = None


def command_phase(
    commands: list[Signal], reference: Signal, period: SamplePeriod, problem: Problem
) -> CommandPhase:
    """Return where to put the grid among records that are faster than the samples."""
    sample_time, start = period.sample_time, CommandPhase(float(reference.times[0]))
    is_estimated = isinstance(problem.disturbance, DisturbanceEstimate)
    # Such certificates are checked against their logs on a grid from the first row.
    if period.at_sample_rate or (is_estimated and not period.fills_gaps):
        return start
    earliest, latest = np.hstack([_change_times(signal) for signal in commands])
    if len(latest) < _FEWEST_CHANGES:
        return start
    if (exact := _exact_phase(earliest, latest, sample_time)) is not None:
        return exact
    mean = _mean_phase(latest, sample_time)
    if abs(mean) < _STEADY:
        return start
    phase = np.angle(mean) / (2 * np.pi) * sample_time
    phase += np.median((latest - phase + sample_time / 2) % sample_time - sample_time / 2)
    phase = start.offset + (phase - start.offset) % sample_time
    # Interpolating smooths a sensor's noise, and an estimate must see all of that.
    nearest = reference.times[np.abs(reference.times - phase).argmin()]
    for candidate in (start.offset, nearest):
        miss = abs((candidate - phase + sample_time / 2) % sample_time - sample_time / 2)
        if miss <= (_NEAR_A_RECORD * sample_time if is_estimated else period.snap):
            return CommandPhase(float(candidate))
    return CommandPhase(float(phase))


def are_even(instants: Array, sample_time: float) -> Mask:
    """Say which neighbours are one sample apart."""
    return np.abs(np.diff(instants) - sample_time) <= JITTER * sample_time


def instants_of(reference: Signal, period: SamplePeriod, phase: CommandPhase) -> tuple[Array, Mask]:
    """Return the sample instants, and which neighbours among them are one sample apart."""
    times, sample_time = reference.times, period.sample_time
    if period.at_sample_rate:
        return times, are_even(times, sample_time)
    lead = (phase.offset - times[0] + period.snap) % sample_time - period.snap
    first = times[0] + (lead if lead > period.snap else 0.0)
    # One grid for the whole run keeps its phase across gaps, and has no points deep inside them.
    below = np.unique(np.floor((times - first) / sample_time))
    ticks = np.union1d(below, below + 1)
    ticks = ticks[(ticks >= 0) & (first + ticks * sample_time <= times[-1] + period.snap)]
    instants, kept = np.unique(first + ticks * sample_time, return_index=True)
    return instants, np.diff(ticks[kept]) == 1


def sending_times(signal: Signal, period: SamplePeriod, phase: CommandPhase) -> tuple[Array, Array]:
    """Return the earliest and the latest time at which each record's command was sent."""
    if not signal.is_polled or period.at_sample_rate:
        return signal.times, signal.times
    earliest, latest = signal.times.copy(), signal.times.copy()
    changes = _changes(signal)
    if phase.uncertainty is None:
        earliest[changes] = signal.times[changes - 1]
        return earliest, latest
    late = (latest[changes] - phase.offset + SAME_TIME) % period.sample_time - SAME_TIME
    latest[changes] -= np.where(late > SAME_TIME, late, 0.0)
    earliest[changes] = latest[changes] - phase.uncertainty
    return earliest, latest


def _changes(signal: Signal) -> Indices:
    return np.flatnonzero(np.abs(np.diff(signal.values, axis=0)).sum(axis=1) > 0) + 1


def _change_times(signal: Signal) -> Array:
    """Return the earliest and the latest time of each change of a command."""
    changes = _changes(signal)
    return np.array([signal.times[changes - signal.is_polled], signal.times[changes]])


def _mean_phase(times: Array, period: float) -> complex:
    return complex(np.exp(2j * np.pi * times / period).mean())


def _exact_phase(earliest: Array, latest: Array, period: float) -> CommandPhase | None:
    """Return the phase that lies between the two rows around every change, if there is one."""
    widths = np.minimum((latest - earliest) / period, 1.0)
    if not widths.all() or np.log(widths).sum() - np.log(widths.min()) > np.log(
        _BY_CHANCE / len(widths)
    ):
        return None
    middles = (earliest + latest) / 2
    guess = np.angle(_mean_phase(middles[widths < 1], period)) / (2 * np.pi) * period
    turns = np.round((middles - guess) / period) * period
    after, by = (earliest - turns).max(), (latest - turns).min()
    return CommandPhase(float(by), float(by - after)) if by - after > 2 * SAME_TIME else None
