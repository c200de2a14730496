"""From sensor messages at any rate to one state for each sample. Times are in nanoseconds."""

import math
from collections import Counter
from collections.abc import Sequence
from dataclasses import dataclass
from typing import Any, NamedTuple

from .. import capacity
from ..errors import InputError
from ..model.problem import Problem
from .fields import Field, header_frame, header_stamp
from .sample_period import JITTER
from .track import ON_TIME, STALE, Track


class Sample(NamedTuple):
    stamp: int
    values: list[float]


@dataclass(frozen=True)
class Health:
    """What keeps states from being made, if anything, and counts of events."""

    faults: list[str]
    counts: dict[str, int]


class StateSampler:
    """Makes a state as soon as the messages allow, so it needs no timer and works in lockstep.

    A sensor with one message for each sample sets the instants, and its values pass unchanged.
    Faster sensors are interpolated at those instants or, if all are faster, on a steady grid.
    Angles start on the turn nearest to the operating point and are unwrapped from there.
    With no `fields`, the state is the whole `data` array of the topic `sensor`.
    Each field is scaled, or its rate taken, as the problem's `columns` do to a log.
    `frame_id` is that of the first state's latest message.
    """

    def __init__(self, problem: Problem, fields: Sequence[str] = ()) -> None:
        n = len(problem.states)
        if fields and len(fields) != n:
            raise InputError(
                f"fields must have one entry for each state ({', '.join(problem.states)}), "
                f"not {len(fields)}"
            )
        self._array_size = None if fields else n
        self.fields = [Field.parse(f) for f in fields or [f"sensor:data[{i}]" for i in range(n)]]
        self._period = max(1, round(problem.sample_time * 1e9))
        self._tracks = [Track(f, self._period, problem, k) for k, f in enumerate(self.fields)]
        self.frame_id = ""
        # The last sample, before and after its rates were taken.
        self._last: Sample | None = None
        self._given: Sample | None = None
        self._tick = 0
        self._now = 0
        self._counts = Counter(states=0, unusable_readings=0, out_of_order=0, clock_jumps=0)

    def receive(self, topic: str, message: Any, now: int) -> Sample | None:
        """Take a message that arrived at `now`, and return the state to publish, if one is due.

        A message that repeats the last state's stamp returns that state again.
        """
        if now < self._now:
            self._restart(self._tracks, now)
        self._now = now
        stamp = header_stamp(message) or now  # A stamp of zero was never filled in.
        readings = [
            (track, value)
            for track in self._tracks
            if track.field.topic == topic and (value := self._read(track, message)) is not None
        ]
        if jumped := [track for track, _ in readings if track.confirms_jump_back(stamp)]:
            self._restart(jumped, stamp)
        new = [
            (t, value) for t, value in readings if not t.readings or stamp > t.readings[-1].stamp
        ]
        for track, value in new:
            track.add(stamp, value, now)
        self._counts["unusable_readings"] += sum(math.isnan(value) for _, value in new)
        if new:
            if new[0][0] is self._tracks[0]:
                self._see_frame(header_frame(message))
            return self._next_sample()
        if self._last and stamp == self._last.stamp:
            return self._given if all(math.isfinite(value) for _, value in readings) else None
        self._counts["out_of_order"] += bool(readings)
        return None

    def conversions(self) -> list[str]:
        """Say what is done to each field that does not pass as it is."""
        return [
            f"{track.column.scale:g} times {'the rate of ' * track.column.is_rate}"
            f"{track.field.text}, plus {track.column.offset:g}"
            for track in self._tracks
            if track.column.converts
        ]

    def health(self, now: int) -> Health:
        faults = [f"{t.field.text}: {fault}" for t in self._tracks if (fault := t.fault(now))]
        latest = [track.readings[-1].stamp for track in self._tracks if track.readings]
        if not faults and max(latest) - min(latest) > STALE * self._period:
            spread = (max(latest) - min(latest)) / 1e9
            faults.append(f"the topics' stamps are {spread:.3g} s apart; give them one clock")
        return Health(faults, dict(self._counts))

    def _read(self, track: Track, message: Any) -> float | None:
        value = track.field.read(message)
        if value is None:
            return None
        wrong_size = self._array_size is not None and len(message.data) != self._array_size
        column = track.column
        value = column.scale * value + (0 if column.is_rate else column.offset)
        return value if abs(value) <= capacity.MAX_MAGNITUDE and not wrong_size else math.nan

    def _see_frame(self, frame_id: str) -> None:
        """Nothing is interpolated between readings from two frames."""
        if frame_id != self.frame_id:
            for track in self._tracks:
                while track.field.topic == self.fields[0].topic and len(track.readings) > 1:
                    track.readings.popleft()
        self.frame_id = frame_id

    def _restart(self, tracks: list[Track], stamp: int) -> None:
        for track in tracks:
            track.restart()
        if self._last and self._last.stamp > stamp:
            self._last = None
            self._counts["clock_jumps"] += 1

    def _next_sample(self) -> Sample | None:
        if not all(track.readings for track in self._tracks):
            return None
        slow = [track for track in self._tracks if track.is_slow]
        instant = tick = min(track.readings[-1].stamp for track in slow or self._tracks)
        if self._last:
            if not slow:
                near = round(ON_TIME * self._period)
                tick -= (instant + near - self._tick) % self._period - near
                instant = instant if abs(instant - tick) <= near else tick
            if instant - self._last.stamp < (1 - JITTER) * self._period:
                return None
        values = [track.at(instant) for track in self._tracks]
        if any(map(math.isnan, values)):
            return None
        before, self._last, self._tick = self._last, Sample(instant, values), tick
        self._given = self._with_rates(before, self._last)
        self._counts["states"] += self._given is not None
        return self._given

    def _with_rates(self, before: Sample | None, sample: Sample) -> Sample | None:
        """A rate needs the sample before, so the first after a gap gives no state."""
        if not any(track.column.is_rate for track in self._tracks):
            return sample
        if before is None or sample.stamp - before.stamp > (1 + JITTER) * self._period:
            return None
        seconds = (sample.stamp - before.stamp) / 1e9
        values = [
            (now - then) / seconds + track.column.offset if track.column.is_rate else now
            for track, then, now in zip(self._tracks, before.values, sample.values, strict=True)
        ]
        return Sample(sample.stamp, values)
