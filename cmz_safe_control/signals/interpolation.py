"""A signal's values at the sample instants, with bounds on the errors of taking them there.

No log shows what happened between its records, so these bounds assume a system that is smooth at
that scale. Each constant below says how.
"""

from dataclasses import dataclass
from typing import Any

import numpy as np
from numpy.typing import NDArray

from ..arrays import Array, Indices
from .recording import Mask, Signal
from .sample_period import GAP, SAME_TIME, SamplePeriod

# A command's effect on the next state is taken to rise or fall steadily through the sample, and
# to peak at no more than this many times its mean: true of three integrators in a row, and of a
# lag as short as 0.36 samples.
_PEAK_EFFECT = 3.0
# A state is taken to move, or turn, no more than this many times as fast as nearby records show.
_HIDDEN_MOTION = 1.5


@dataclass(frozen=True)
class Sampled:
    """Values and error bounds at each instant, and the intervals through which they are known."""

    values: Array
    errors: Array
    known: Mask


@dataclass(frozen=True)
class SampledCommand(Sampled):
    """For each interval, its least, largest and last value, and the error of a late command."""

    lowest: Array
    highest: Array
    last: Array
    lateness: Array


@dataclass(frozen=True)
class _Pieces:
    """The intervals between instants, cut wherever a command was sent.

    Record `holding[k]` is in force from `edges[k]`, and instant i is edge `starts[i]`.
    """

    edges: Array
    holding: Indices
    starts: Indices

    @classmethod
    def of(cls, sent: Array, instants: Array) -> "_Pieces":
        edges = np.union1d(instants, sent[(sent > instants[0]) & (sent < instants[-1])])
        holding = np.clip(np.searchsorted(sent, edges, side="right") - 1, 0, len(sent) - 1)
        return cls(edges, holding, np.searchsorted(edges, instants))

    def combined(self, combine: np.ufunc, of_each_piece: NDArray[Any]) -> NDArray[Any]:
        """Return one row for each interval."""
        return combine.reduceat(of_each_piece, self.starts[:-1])

    def all_before(self, expiries: Array, present: Mask, first_sent: float) -> Mask:
        """Say through which intervals some command is known and has not yet expired."""
        fresh = present[self.holding[:-1]] & (self.edges[:-1] >= first_sent)
        fresh &= self.edges[1:] <= expiries[self.holding[:-1]]
        return self.combined(np.logical_and, fresh)

    def means(self, values: Array, lengths: Array) -> tuple[Array, Array]:
        """Return the mean from each instant on, and the largest area that it runs ahead.

        By parts, that area bounds how far the mean misses the command's effect.
        """
        means, counts = values[self.starts], np.diff(self.starts)

        def areas_above_the_mean() -> Array:
            areas = values[:-1] - np.repeat(means[:-1], counts, axis=0)
            areas *= np.diff(self.edges)[:, None]
            return areas

        # Averaging the departures from the first value keeps a constant command exact.
        means[:-1] += self.combined(np.add, areas_above_the_mean()) / lengths
        ahead = np.abs(np.cumsum(areas_above_the_mean(), axis=0))
        return means, self.combined(np.maximum, ahead) * (counts > 1)[:, None]


def sample_state(signal: Signal, period: SamplePeriod, instants: Array) -> Sampled:
    """Return a state signal, interpolated where no record belongs to an instant."""
    present = signal.present
    valid = present[:-1] & present[1:] & (np.diff(signal.times) <= period.longest_between_states)
    recorded = _without_nan(signal.values)
    if np.array_equal(signal.times, instants):
        return Sampled(recorded, signal.errors, valid)
    times = _snapped(signal.times, instants, period.snap)
    values, errors = (
        np.column_stack([np.interp(instants, times, column) for column in table.T])
        for table in (recorded, signal.errors)
    )
    if len(times) > 1:
        chords = chords_at(signal, period, instants)
        for index, column in enumerate(signal.values.T):
            slopes = np.where(valid, np.diff(column) / np.diff(signal.times), np.nan)
            errors[:, index] += _interpolation_errors(signal.times, times, slopes, instants, chords)
    return Sampled(values, errors, _covered(times, valid, instants))


def average_command(
    signal: Signal, sending: tuple[Array, Array], period: SamplePeriod, instants: Array, hold: float
) -> SampledCommand:
    """Return a held command's mean from each instant on.

    `sending` has the earliest and the latest time of each. `hold` is `log.commands_hold`.
    """
    sent = _snapped(sending[1], instants, period.snap)
    lengths = np.diff(instants)[:, None]
    pieces = _Pieces.of(sent, instants)
    known = pieces.all_before(_expiries(signal, sent, period, hold), signal.present, sent[0])
    values = _without_nan(signal.values)[pieces.holding]
    means, area = pieces.means(values, lengths)
    area += _mistimed_area(signal, np.minimum(sending[0], sent), sent, instants)
    errors = pieces.combined(np.maximum, signal.errors[pieces.holding[:-1]])
    errors += _PEAK_EFFECT * area / lengths
    errors = np.vstack([errors, errors[-1:]])
    late = _PEAK_EFFECT * _mistimed_area(signal, sent, sending[1], instants) / lengths
    lowest, highest = (pieces.combined(pick, values[:-1]) for pick in (np.minimum, np.maximum))
    return SampledCommand(
        means, errors, known, lowest, highest, values[pieces.starts[1:] - 1], late
    )


def as_rate(state: Sampled, which: Mask, instants: Array) -> Sampled:
    """Replace some columns by their change over the last sample, as a running node sees it."""
    if not which.any():
        return state
    seconds = np.diff(instants)[:, None]
    values, errors = state.values.copy(), state.errors.copy()
    values[1:, which] = np.diff(state.values[:, which], axis=0) / seconds
    errors[1:, which] = (state.errors[1:, which] + state.errors[:-1, which]) / seconds
    return Sampled(values, errors, state.known & np.r_[False, state.known[:-1]])


def kink_errors(
    states: Array, acting: Array, steps: Indices, chords: Array, period: float
) -> Array:
    """Return what interpolating misses where a change of command puts a kink at an instant.

    Records little faster than the samples have a kink between each two, and these can cancel in
    their slopes. So the kinks are sized by a fit of the commands' effect instead.
    """
    if len(steps) <= states.shape[1] + acting.shape[1]:
        return np.zeros_like(states)
    regressors = np.hstack([states[steps], acting[steps]])
    regressors -= regressors.mean(axis=0)
    sizes = np.abs(regressors).max(axis=0).clip(1e-300)
    fit = np.linalg.lstsq(regressors / sizes, states[steps + 1] - states[steps], rcond=1e-6)[0]
    effects = np.abs(fit / sizes[:, None])[states.shape[1] :]
    changes = np.abs(np.diff(acting, axis=0, prepend=acting[:1]))
    return _HIDDEN_MOTION * chords * (changes @ effects) / period


def jitter_of(instants: Array, whole: Mask, period: float) -> Array:
    """Return the seconds by which each interval may differ from one that lasts a sample.

    Rows that are all late by the same look steady, so the neighbours and the mean count too.
    """
    off = np.abs(np.diff(instants) - period)
    off[off <= 2 * SAME_TIME] = 0.0
    return np.maximum(_largest_nearby(off, whole), off[whole].sum() / max(whole.sum(), 1))


def jitter_errors(values: Array, instants: Array, whole: Mask, jitter: Array) -> Array:
    """Return how far one signal may be, in each interval, from where even sampling would put it.

    A state moves on for longer or shorter, and a late row lets the next command in.
    """
    speeds = np.abs(np.diff(values)) / np.diff(instants)
    return _HIDDEN_MOTION * jitter * _largest_nearby(speeds, whole)


def chords_at(signal: Signal, period: SamplePeriod, instants: Array) -> Array:
    """Return what interpolating misses at each instant, for each unit of a kink in the slope."""
    if len(signal.times) < 2 or np.array_equal(signal.times, instants):
        return np.zeros(len(instants))
    times = _snapped(signal.times, instants, period.snap)
    at = np.clip(np.searchsorted(times, instants, side="right") - 1, 0, len(times) - 2)
    before, after = np.maximum(instants - times[at], 0), np.maximum(times[at + 1] - instants, 0)
    return before * after / (times[at + 1] - times[at])


def _expiries(signal: Signal, sent: Array, period: SamplePeriod, hold: float) -> Array:
    """Return the time up to which each command is known to have acted."""
    if hold:
        return sent + hold + SAME_TIME
    longest, alone = period.longest_between_commands, 0.0
    if signal.is_sparse:  # Its usual step may span lost values.
        longest = min(longest, GAP * period.sample_time)
        alone = min(period.step, period.sample_time) + period.snap
    # The last command holds for one more of its steps.
    last = signal.times[-1] + min(period.step + period.snap, longest)
    spans = np.minimum(np.diff(sent), np.diff(signal.times))
    return np.r_[np.where(spans <= longest, sent[1:], sent[:-1] + alone), last]


def _interpolation_errors(
    recorded: Array, times: Array, slopes: Array, instants: Array, chords: Array
) -> Array:
    """Bound one state's error at each instant from the slopes and bends of the records around it.

    `times` are the `recorded` ones, snapped. A slope across a gap is NaN.
    """
    around = np.pad(slopes, 2, constant_values=np.nan)
    at = np.clip(np.searchsorted(times, instants, side="right") - 1, 0, len(slopes) - 1)
    nearby = np.stack([around[at + shift] for shift in range(5)])
    steepest = np.fmax.reduce(np.abs(nearby[1:4]), initial=0.0)
    # A command that changes between two records puts a kink there. Its neighbours' kinks can
    # hide it in the slopes beside it, so the next ones count too.
    bends = np.nan_to_num(np.abs(np.diff(nearby, axis=0)))
    bend = (bends[1:] + bends[:-1]).max(axis=0)
    moved = np.abs(times - recorded)
    moved = np.interp(instants, times, np.where(moved > SAME_TIME, moved, 0.0))
    return _HIDDEN_MOTION * (chords * bend + moved * steepest)


def _largest_nearby(sizes: Array, whole: Mask) -> Array:
    """Return the largest of each interval's size and its two neighbours', among whole ones."""
    padded = np.pad(np.where(whole, sizes, 0.0), 1)
    return np.maximum(np.maximum(padded[:-2], padded[1:-1]), padded[2:])


def _without_nan(values: Array) -> Array:
    return values if np.isfinite(values).all() else np.nan_to_num(values)


def _mistimed_area(signal: Signal, first: Array, last: Array, instants: Array) -> Array:
    """Return, for each interval, the changes of a command times the uncertainty of their time."""
    uncertain = np.flatnonzero(last - first > SAME_TIME)
    before = signal.values[np.maximum(uncertain - 1, 0)]
    sizes = np.nan_to_num(np.abs(signal.values[uncertain] - before))
    first, last = first[uncertain], last[uncertain]
    area = np.zeros((len(instants) - 1, sizes.shape[1]))
    start = np.searchsorted(instants, first, side="right") - 1
    for interval in (start, start + 1, start + 2):  # Any longer is a gap.
        inside = (interval >= 0) & (interval < len(area))
        at = interval[inside]
        overlap = np.minimum(last[inside], instants[at + 1])
        overlap -= np.maximum(first[inside], instants[at])
        np.add.at(area, at, sizes[inside] * np.where(overlap > SAME_TIME, overlap, 0.0)[:, None])
    return area


def _nearest(sorted_times: Array, times: Array) -> Indices:
    return np.searchsorted((sorted_times[1:] + sorted_times[:-1]) / 2, times)


def _snapped(times: Array, instants: Array, tolerance: float) -> Array:
    """Move the record nearest to each instant onto it, if it is within the tolerance."""
    if np.array_equal(times, instants):
        return times
    record = _nearest(times, instants)
    mutual = _nearest(instants, times[record]) == np.arange(len(instants))
    close = mutual & (np.abs(times[record] - instants) <= tolerance)
    moved = times.copy()
    moved[record[close]] = instants[close]
    return moved


def _covered(times: Array, valid: Mask, instants: Array) -> Mask:
    """Say which intervals between instants lie wholly on valid steps between records."""
    faults = np.r_[0, np.cumsum(~valid)]
    first = np.searchsorted(times, instants[:-1], side="right") - 1
    last = np.searchsorted(times, instants[1:], side="left")
    inside = (first >= 0) & (last < len(times))
    return inside & (faults[np.minimum(last, len(times) - 1)] == faults[first])
