"""From recorded signals to transitions one sample apart, without inventing any."""

from dataclasses import dataclass, replace

import numpy as np
from numpy.typing import NDArray

from ..arrays import Array, Indices
from ..errors import InputError
from ..model.problem import Problem
from ..model.transitions import Transitions

JITTER = 0.25  # how far from one sample time a single step may be, as a share of it
_RATE_ERROR = 0.01  # how far the mean step may be
_GAP = 1.75  # in usual steps: one lost record makes a gap, and jitter does not
_ROUNDING = 1e-3  # in usual steps: a record this near to an instant is on it
_MAX_CLOCK_JUMPS = 1000

Mask = NDArray[np.bool_]


@dataclass(frozen=True)
class Signal:
    """Values recorded together. `rows` gives each record's place in the file; NaN is missing."""

    name: str
    times: Array
    values: Array
    rows: Indices

    def __getitem__(self, which: slice | Mask) -> "Signal":
        return Signal(self.name, self.times[which], self.values[which], self.rows[which])


@dataclass(frozen=True)
class Recording:
    """One file. Side by side, its signals give the states and the inputs in the problem's order."""

    states: list[Signal]
    commands: list[Signal]
    record_name: str
    notes: list[str]

    @classmethod
    def from_table(cls, table: Signal, n: int, record_name: str, notes: list[str]) -> "Recording":
        """Return the recording whose every record holds `n` states, then the commands."""
        states, commands = (replace(table, values=part) for part in np.hsplit(table.values, [n]))
        return cls([states], [commands], record_name, notes)


@dataclass(frozen=True)
class _Pace:
    """A signal's usual step, and whether it has one record for each sample."""

    step: float
    at_sample_rate: bool
    sample_time: float

    @property
    def snap(self) -> float:
        return JITTER * self.sample_time if self.at_sample_rate else _ROUNDING * self.step


def resample(recording: Recording, problem: Problem, source: str) -> Transitions:
    """Return the recording's transitions, with notes on all that was done to it.

    Records at the sample rate are taken as they are. From faster ones, states are interpolated on
    a grid and commands are averaged over each interval. Slower states are refused.
    """
    notes = list(recording.notes)
    unit = recording.record_name
    signals = [_without_repeats(s, unit, notes) for s in (*recording.states, *recording.commands)]
    paces = [_pace(signal, problem.sample_time) for signal in signals]
    count = len(recording.states)
    for signal, pace in zip(signals[:count], paces, strict=False):
        _check_pace(signal, pace, notes)
    leader = max(range(count), key=lambda i: (paces[i].at_sample_rate, paces[i].step))
    parts, lost = [], []
    for section in _sections(signals, unit, notes):
        instants, whole = _instants(section[leader], paces[leader])
        if len(instants) < 2:
            continue
        blocks = []
        for index, (signal, pace) in enumerate(zip(section, paces, strict=True)):
            values, known = (_sample if index < count else _average)(signal, pace, instants)
            blocks.append(values)
            whole &= known
        lead = section[leader]
        ends = np.searchsorted(lead.times, instants[1:] - _ROUNDING * paces[leader].step)
        rows = lead.rows[np.minimum(ends, len(lead.rows) - 1)]
        table = np.hstack(blocks)
        steps = _steps(table, whole, rows, problem, f"{source} {unit}")
        logs = np.full(len(steps), source, dtype=object)
        parts.append(replace(steps, logs=logs, times=instants[1:][steps.ticks] - lead.times[0]))
        lost += rows[~whole & np.r_[True, whole[:-1]]].tolist()
    if lost:
        notes.append(
            f"steps were left out at {len(lost):,} place(s) with a gap, a missing value or uneven "
            f"timing, the first near {unit} {lost[0]}"
        )
    if not sum(map(len, parts)):
        needed = problem.input_delay + 1
        raise InputError(
            f"no unbroken stretch lasts {needed} sample(s) of {problem.sample_time:g} s; record "
            "for longer, or check sample_time and the unit of time"
            + "".join(f"; {note}" for note in dict.fromkeys(notes))
        )
    told = tuple(f"{source}: {note}" for note in dict.fromkeys(notes))
    return replace(Transitions.concatenate(parts), notes=told)


def _steps(table: Array, whole: Mask, rows: Indices, problem: Problem, source: str) -> Transitions:
    """Pair each step with the command sent `input_delay` samples before, across no gap."""
    delay, n = problem.input_delay, len(problem.states)
    broken = np.r_[0, np.cumsum(~whole)]
    steps = np.arange(delay, len(whole))
    steps = steps[broken[steps + 1] == broken[steps - delay]]
    found = Transitions.from_steps(
        table[steps, :n], table[steps - delay, n:], table[steps + 1, :n], source, rows[steps]
    )
    return replace(found, ticks=steps)


def _without_repeats(signal: Signal, unit: str, notes: list[str]) -> Signal:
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
            f"{unit} {signal.rows[repeats[0]]} and many others repeat the time before them, so "
            "their timing is ambiguous; save the times with more digits, or remove them if "
            "records are one sample apart"
        )
    notes.append(f"repeated times were left out, the first at {unit} {signal.rows[repeats[0]]}")
    unique = signal[kept]
    unique.values[np.cumsum(kept)[differing] - 1] = np.nan
    return unique


def _pace(signal: Signal, sample_time: float) -> _Pace:
    steps = np.diff(signal.times)
    steps = steps[steps > 0]
    if not len(steps):
        raise InputError(f"time never moves forward in {signal.name}; sort them by time")
    near = steps[np.abs(steps - sample_time) <= JITTER * sample_time] / sample_time
    at_sample_rate = (
        4 * len(near) >= len(steps)
        and np.median(steps) >= (1 - JITTER) * sample_time
        and abs(near.mean() - 1) <= _RATE_ERROR + 2 * near.std() / np.sqrt(len(near))
    )
    # The upper quartile, as records that come in bursts make the median step far too short.
    usual = sample_time if at_sample_rate else np.quantile(steps, 0.75, method="lower")
    return _Pace(float(usual), bool(at_sample_rate), sample_time)


def _check_pace(signal: Signal, pace: _Pace, notes: list[str]) -> None:
    steps = np.diff(signal.times)
    median, sample_time = np.median(steps[steps > 0]), pace.sample_time
    if pace.at_sample_rate:
        errors = np.abs(steps / sample_time - 1)
        jitter = errors[errors <= JITTER].max(initial=0)
        if jitter > _ROUNDING:
            notes.append(
                f"{signal.name} were taken as one sample apart, though their times jitter by up "
                f"to {jitter:.1%} of a sample; the disturbance must cover that"
            )
    elif median > sample_time:
        raise InputError(
            f"{signal.name} are {median:.6g} s apart, but sample_time is {sample_time:g} s, and "
            f"the samples between cannot be made up; record faster or set sample_time to "
            f"{median:.6g}. If a CSV file's times are not seconds, say so with "
            "`columns: {time_unit: ms}` (or us, ns)"
        )
    else:
        notes.append(
            f"{signal.name} are about {median:.3g} s apart and were resampled to {sample_time:g} s "
            "(states interpolated, inputs averaged); the disturbance must cover the error of that"
        )


def _sections(signals: list[Signal], unit: str, notes: list[str]) -> list[list[Signal]]:
    """Cut all signals wherever the time of one goes back."""
    jumps = np.unique(np.concatenate([s.rows[1:][np.diff(s.times) < 0] for s in signals]))
    if not len(jumps):
        return [signals]
    message = f"time goes back at {unit} {jumps[0]}"
    if len(jumps) > min(_MAX_CLOCK_JUMPS, max(3, len(signals[0].times) / 10)):
        raise InputError(f"{message} and {len(jumps) - 1:,} more times; sort the log by time")
    notes.append(f"{message}; each of {len(jumps)} such jump(s) was taken to start a new run")
    edges = [np.r_[0, np.searchsorted(s.rows, jumps), len(s.rows)] for s in signals]
    sections = (
        [signal[edge[k] : edge[k + 1]] for signal, edge in zip(signals, edges, strict=True)]
        for k in range(len(jumps) + 1)
    )
    return [section for section in sections if all(len(signal.rows) for signal in section)]


def _instants(leader: Signal, pace: _Pace) -> tuple[Array, Mask]:
    """Return the sample instants, and which neighbours among them are one sample apart."""
    times, period = leader.times, pace.sample_time
    if pace.at_sample_rate:
        return times, np.abs(np.diff(times) - period) <= JITTER * period
    # One grid for the whole run keeps its phase across gaps, and has no points deep inside them.
    below = np.unique(np.floor((times - times[0]) / period))
    ticks = np.union1d(below, below + 1)
    ticks = ticks[times[0] + ticks * period <= times[-1] + pace.snap]
    instants, first = np.unique(times[0] + ticks * period, return_index=True)
    return instants, np.diff(ticks[first]) == 1


def _nearest(sorted_times: Array, times: Array) -> Indices:
    return np.searchsorted((sorted_times[1:] + sorted_times[:-1]) / 2, times)


def _snapped(times: Array, instants: Array, tolerance: float) -> Array:
    """Move the record nearest to each instant onto it, if it is within the tolerance."""
    record = _nearest(times, instants)
    mutual = _nearest(instants, times[record]) == np.arange(len(instants))
    close = mutual & (np.abs(times[record] - instants) <= tolerance)
    moved = times.copy()
    moved[record[close]] = instants[close]
    return moved


def _covered(times: Array, sound: Mask, instants: Array) -> Mask:
    """Say which intervals between instants lie wholly on sound steps between records."""
    faults = np.r_[0, np.cumsum(~sound)]
    first = np.searchsorted(times, instants[:-1], side="right") - 1
    last = np.searchsorted(times, instants[1:], side="left")
    inside = (first >= 0) & (last < len(times))
    return inside & (faults[np.minimum(last, len(times) - 1)] == faults[first])


def _sample(signal: Signal, pace: _Pace, instants: Array) -> tuple[Array, Mask]:
    """Return a state signal at the instants, and the intervals through which it is known."""
    times = _snapped(signal.times, instants, pace.snap)
    present = ~np.isnan(signal.values.sum(axis=1))
    longest = min(_GAP * pace.step, (1 + JITTER) * pace.sample_time)
    sound = present[:-1] & present[1:] & (np.diff(signal.times) <= longest)
    columns = [np.interp(instants, times, column) for column in np.nan_to_num(signal.values).T]
    return np.column_stack(columns), _covered(times, sound, instants)


def _average(signal: Signal, pace: _Pace, instants: Array) -> tuple[Array, Mask]:
    """Return a held command's mean from each instant on, and the intervals where it is known."""
    times = _snapped(signal.times, instants, pace.snap)
    # The last command holds for one more of its steps.
    times = np.r_[times, times[-1] + pace.step + pace.snap]
    present = ~np.isnan(signal.values.sum(axis=1))
    sound = present & (np.diff(times) <= _GAP * pace.step)
    edges = np.union1d(instants, times[(times > instants[0]) & (times < instants[-1])])
    holding = np.clip(np.searchsorted(times, edges, side="right") - 1, 0, len(present) - 1)
    held = np.nan_to_num(signal.values)[holding]
    starts = np.searchsorted(edges, instants)
    means = held[starts]
    # Averaging the departures from the first value keeps a constant command exact.
    departures = held[:-1] - np.repeat(means[:-1], np.diff(starts), axis=0)
    areas = np.add.reduceat(departures * np.diff(edges)[:, None], starts[:-1])
    means[:-1] += areas / np.diff(instants)[:, None]
    return means, _covered(times, sound, instants)
