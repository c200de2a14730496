"""How a signal's records are spaced, and what must be done before they can be sampled."""

from dataclasses import dataclass, replace

import numpy as np

from .. import capacity
from ..arrays import Array
from ..errors import InputError
from ..model.log_settings import SECONDS_IN
from ..model.problem import Problem
from .recording import Signal

JITTER = 0.25  # how far from one sample time a single step may be, as a share of it
GAP = 1.75  # in usual steps: one lost record makes a gap, and jitter does not
ROUNDING = 1e-3  # in usual steps: a record this near to an instant is on it
SAME_TIME = 1e-6  # seconds; times since 1970 keep no more than this as floats
_RATE_ERROR = 0.01  # how far the mean step may be
_OFTEN = 0.1  # the share of uneven steps from which long unbroken runs become rare


@dataclass(frozen=True)
class SamplePeriod:
    """A signal's usual step, and whether it has one record for each sample.

    With `bridges`, short dropouts and uneven records are interpolated over. Models that look back
    need long unbroken runs, and the others lose little by a gap.
    """

    step: float
    at_sample_rate: bool
    sample_time: float
    bridges: bool

    @classmethod
    def of(cls, signal: Signal, problem: Problem) -> "SamplePeriod":
        period, steps = problem.sample_time, _forward_steps(signal)
        bridges = problem.traits.has_history
        near = steps[np.abs(steps - period) <= JITTER * period] / period
        at_sample_rate = (
            4 * len(near) >= len(steps)
            and np.median(steps) >= (1 - JITTER) * period
            and abs(near.mean() - 1) <= _RATE_ERROR + 2 * near.std() / np.sqrt(len(near))
            and not (bridges and _is_uneven(steps, period))
        )
        # The upper quartile, as records that come in bursts make the median step far too short.
        usual = period if at_sample_rate else np.quantile(steps, 0.75, method="lower")
        return cls(float(usual), bool(at_sample_rate), period, bridges)

    @property
    def snap(self) -> float:
        """How near to an instant a record must be to belong to it."""
        return JITTER * self.sample_time if self.at_sample_rate else ROUNDING * self.step

    @property
    def longest_between_states(self) -> float:
        if self.bridges and not self.at_sample_rate:
            return min(self.longest_between_commands, GAP * self.sample_time)
        return min(GAP * self.step, (1 + JITTER) * self.sample_time)

    @property
    def longest_between_commands(self) -> float:
        return max(GAP * self.step, self.sample_time if self.bridges else 0.0)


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


def check_sample_period(signal: Signal, pace: SamplePeriod, notes: list[str]) -> None:
    """Refuse states that are slower than the samples, and note what is done to the others."""
    steps, period = _forward_steps(signal), pace.sample_time
    median = np.median(steps)
    if pace.at_sample_rate:
        errors = np.abs(steps / period - 1)
        jitter = errors[errors <= JITTER].max(initial=0)
        if jitter > ROUNDING:
            notes.append(
                f"{signal.name} were taken as one sample apart, though their times jitter by up "
                f"to {jitter:.1%} of a sample; the disturbance must cover that"
            )
    elif median > period and not (pace.bridges and _is_uneven(steps, period)):
        units = [u for u in ("ms", "us", "ns") if median * SECONDS_IN[u] < GAP * period]
        raise InputError(
            f"{signal.name} are {median:.6g} s apart, but sample_time is {period:g} s, and "
            f"the samples between cannot be made up; record faster or set sample_time to "
            f"{median:.6g}. If a CSV file's times are not seconds, say so with "
            f"`columns: {{time_unit: {units[0] if units else 'ms'}}}`"
        )
    else:
        notes.append(
            f"{signal.name} are about {median:.3g} s apart and were resampled to {period:g} s "
            "(states interpolated, inputs averaged)"
        )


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


def delayed(signal: Signal, seconds: float) -> Signal:
    """Return a signal whose records are so much later."""
    return replace(signal, times=signal.times + seconds) if seconds else signal


def _forward_steps(signal: Signal) -> Array:
    steps = np.diff(signal.times)
    if not (steps > 0).any():
        raise InputError(f"time never moves forward in {signal.name}; sort them by time")
    return steps[steps > 0]


def _is_uneven(steps: Array, period: float) -> bool:
    """Say whether records keep up with the samples on average, but often miss their beat."""
    unbroken = steps[steps <= GAP * period] / period
    if 2 * len(unbroken) <= len(steps):
        return False
    return bool((np.abs(unbroken - 1) > JITTER).mean() > _OFTEN and unbroken.mean() < 1 + _OFTEN)
