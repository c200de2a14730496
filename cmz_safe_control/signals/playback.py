"""A log's states, played through the sampler that `state_input` runs on live topics."""

from dataclasses import dataclass

import numpy as np

from .. import progress
from ..arrays import Array
from .recording import Signal
from .sample_period import SAME_TIME
from .sampler import ReadingBuffer, Sampler

_TRIED_STARTS = 8
_TRIED_SAMPLES = 200
_WAIT_OVER_LAG = 3.0  # a sample that waits was interpolated, which hides the sensor's noise
_REPORT_EVERY = 20_000  # records


@dataclass(frozen=True)
class Playback:
    """The samples of one run, in seconds.

    `read_at` has, for each state's signal, the times at which it was read or interpolated. `waits`
    last from each instant to the record that completed it, and `lags` to a command in its sample.
    """

    instants: Array
    read_at: list[Array]
    waits: Array
    lags: Array


def play_back(states: list[Signal], commands: list[Signal], period: float) -> Playback:
    """Return the samples, from the start that puts them just before the commands.

    A running guard answers each sample at once, and no state there shows its own command.
    """
    sent = np.unique(np.concatenate([signal.times for signal in commands]))
    begin = max(sent[0] - period, *(signal.times[0] for signal in states))
    times = states[0].times
    starts = times[slice(*np.searchsorted(times, [begin, begin + period]))]
    starts = starts[:: len(starts) // _TRIED_STARTS + 1]

    def misfit(start: float) -> float:
        tried = _played(states, sent, period, start, start + _TRIED_SAMPLES * period)
        if not len(tried.lags):
            return np.inf
        return float(tried.lags.mean() + _WAIT_OVER_LAG * tried.waits.mean())

    first = min(starts, key=misfit) if len(starts) > 1 else begin
    return _played(states, sent, period, first, np.inf)


def _played(states: list[Signal], sent: Array, period: float, first: float, end: float) -> Playback:
    """Sample each record's number in place of its values, so that a topic's fields go as one."""
    keys = [(signal.times.tobytes(), signal.present.tobytes()) for signal in states]
    sensors = dict(zip(keys, states, strict=True))
    records = np.concatenate(
        [_records(signal, k, first, end) for k, signal in enumerate(sensors.values())]
    )
    records = records[np.argsort(records[:, 0], kind="stable")]
    buffers = [ReadingBuffer(max(1, round(period * 1e9))) for _ in sensors]
    sampler, rows = Sampler(buffers), []
    for done in range(0, len(records), _REPORT_EVERY):
        if done:
            progress.report("sampling the log", done, len(records))
        for time, sensor, number in records[done : done + _REPORT_EVERY].tolist():
            buffers[int(sensor)].append(round(time * 1e9), number)
            if sample := sampler.next_sample():
                rows.append((sample.stamp / 1e9, time, *sample.values))
    instants, completed, *numbers = np.reshape(rows, (-1, 2 + len(sensors))).T
    read_at = {
        key: np.interp(own, np.arange(len(signal.times)), signal.times)
        for (key, signal), own in zip(sensors.items(), numbers, strict=True)
    }
    lags = np.r_[sent, np.inf][np.searchsorted(sent, instants - SAME_TIME)] - instants
    return Playback(
        instants,
        [read_at[key] for key in keys],
        (completed - instants).clip(0),
        lags[lags < period].clip(0),
    )


def _records(signal: Signal, sensor: int, first: float, end: float) -> Array:
    """Return rows of the time, the sensor, and the record's number, or NaN if it is missing."""
    numbers = np.arange(*np.searchsorted(signal.times, [first, end]))
    usable = np.where(signal.present[numbers], numbers, np.nan)
    return np.column_stack([signal.times[numbers], np.full(len(numbers), sensor), usable])
