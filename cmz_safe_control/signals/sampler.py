"""Readings at any rate into one sample for each sample time, live or from a log.

Times are in nanoseconds.
"""

import math
from collections import deque
from collections.abc import Sequence
from statistics import median
from typing import NamedTuple

import numpy as np

from .sample_period import JITTER

# All in sample times.
_ON_TIME = 0.02  # a fast sensor's reading this near to the instant is used as it is
_SKEW = 0.1  # likewise for a sensor that gives one reading for each sample
_HISTORY = 4
_SLEW = 0.01  # the most that the grid moves in one sample
_WORTH_A_MOVE = 0.02  # of waiting saved

_MAX_READINGS = 2000
_PERIOD_STEPS = 9
_ANCHOR_SAMPLES = 25


class _Reading(NamedTuple):
    stamp: int
    value: float


class Sample(NamedTuple):
    stamp: int
    values: list[float]


class ReadingBuffer:
    """The recent readings of one signal. NaN marks one that must not be used."""

    def __init__(self, period: int) -> None:
        self.period = period
        self.restart()

    def restart(self) -> None:
        self.readings: deque[_Reading] = deque(maxlen=_MAX_READINGS)
        self.is_slow = True
        self.steps: deque[int] = deque(maxlen=_PERIOD_STEPS)

    @property
    def is_too_slow(self) -> bool:
        """Whether it has fewer readings than there are samples."""
        return bool(self.steps) and median(self.steps) > (1 + _SKEW) * self.period

    def append(self, stamp: int, value: float) -> None:
        if self.readings:
            self.steps.append(stamp - self.readings[-1].stamp)
            # A few steps say little about the rate, so jitter gets the benefit of the uncertainty.
            slack = _SKEW / 2 if len(self.steps) == _PERIOD_STEPS else JITTER
            self.is_slow = median(self.steps) >= (1 - slack) * self.period
        self.readings.append(_Reading(stamp, value))
        while self.readings[0].stamp < stamp - _HISTORY * self.period:
            self.readings.popleft()

    def at(self, instant: int) -> float:
        """Return the value at an instant, or NaN. It is never held or extrapolated."""
        before = after = None
        for reading in reversed(self.readings):
            if reading.stamp < instant:
                before = reading
                break
            after = reading
        nearest = min(filter(None, (before, after)), key=lambda found: abs(found.stamp - instant))
        if abs(nearest.stamp - instant) <= (_SKEW if self.is_slow else _ON_TIME) * self.period:
            return nearest.value
        if not before or not after or after.stamp - before.stamp > (1 + JITTER) * self.period:
            return math.nan
        share = (instant - before.stamp) / (after.stamp - before.stamp)
        return before.value + share * (after.value - before.value)


class Sampler:
    """Makes a sample as soon as the readings allow, so it needs no timer and works in lockstep.

    A sensor with one reading for each sample sets the instants, and its values pass unchanged.
    Faster sensors are interpolated at those instants or, if all are faster, on a steady grid. That
    grid keeps just before their stamps, so that no sample waits long for the reading after it.
    """

    def __init__(self, buffers: Sequence[ReadingBuffer]) -> None:
        self._buffers, self._period = buffers, buffers[0].period
        self._near = round(_ON_TIME * self._period)
        self.restart()

    def restart(self) -> None:
        """Forget the last sample, and the grid with it."""
        self.last: Sample | None = None
        self._tick = self._samples = self._to_move = 0
        self._complete_at: deque[int] = deque(maxlen=_MAX_READINGS)

    def next_sample(self) -> Sample | None:
        """Return the sample that the newest readings complete, if there is one."""
        if not all(buffer.readings for buffer in self._buffers):
            return None
        slow = [buffer for buffer in self._buffers if buffer.is_slow]
        instant = tick = min(buffer.readings[-1].stamp for buffer in slow or self._buffers)
        if self.last:
            if not slow:
                self._complete_at.append(instant)
                tick -= (instant + self._near - self._tick) % self._period - self._near
                instant = instant if abs(instant - tick) <= self._near else tick
            if instant - self.last.stamp < (1 - JITTER) * self._period:
                return None
        values = [buffer.at(instant) for buffer in self._buffers]
        if any(map(math.isnan, values)):
            return None
        self.last, self._tick = Sample(instant, values), tick
        if self._complete_at and not slow:
            self._move_grid()
        return self.last

    def _move_grid(self) -> None:
        self._samples += 1
        if not self._samples % _ANCHOR_SAMPLES:
            self._to_move = self._best_shift()
            self._complete_at.clear()
        most = round(_SLEW * self._period)
        move = min(max(self._to_move, -most), most)
        self._tick, self._to_move = self._tick + move, self._to_move - move

    def _best_shift(self) -> int:
        """Return the least shift of the grid with which the latest samples would hardly wait."""
        stamps = np.sort(np.array(self._complete_at) - self._tick) / self._period
        shifts = np.arange(-0.5, 0.5, _SLEW)
        ticks = shifts[:, None] - np.arange(1, _ANCHOR_SAMPLES - 1)
        after = stamps[np.searchsorted(stamps, ticks - _ON_TIME).clip(max=len(stamps) - 1)]
        waits = np.sqrt(((after - ticks).clip(0, 1) ** 2).mean(axis=1))
        good = shifts[waits <= waits.min() + _WORTH_A_MOVE]
        return round(float(good[np.abs(good).argmin()]) * self._period)
