"""From sensor messages at any rate to one state for each sample. Times are in nanoseconds."""

import math
from collections import Counter
from collections.abc import Sequence
from dataclasses import dataclass
from statistics import median
from typing import Any

from .. import capacity
from ..errors import InputError
from ..model.fence import SPEED
from ..model.log_settings import Column
from ..model.problem import Problem
from .fields import Field, header_frame, header_stamp
from .recording import full_turn
from .sample_period import JITTER
from .sampler import ReadingBuffer, Sample, Sampler
from .turns import TurnCounter

_STALE = 3  # sample times


class FieldBuffer(ReadingBuffer):
    """The recent readings of one field of a live topic, and what is wrong with them."""

    def __init__(self, field: Field, period: int, problem: Problem, place: int) -> None:
        self.field = field
        self.column = _column(field, problem, place)
        self.turns: TurnCounter | None = None
        if turn := full_turn(problem, self.column, field.is_angle):
            start, limits = float(problem.operating_state[place]), problem.enforced_limits
            ends = [start] if limits is None else [end[place] for end in limits.bounding_box()]
            matters = bool(max(abs(end - start) for end in ends) > turn / 2)
            self.turns = TurnCounter(turn, start, matters and not self.column.is_rate, period)
        # The frame of the last reading, and why that is not the frame that the state needs.
        self.frame = self.frame_fault = ""
        super().__init__(period)

    def restart(self) -> None:
        super().restart()
        self.received: int | None = None
        self._earlier_stamp: int | None = None

    def confirms_jump_back(self, stamp: int) -> bool:
        """One old stamp is a stray message. Two in a row, in order, are a clock that went back."""
        first = self._earlier_stamp
        is_old = bool(self.readings) and stamp < self.readings[-1].stamp - 2 * self.period
        self._earlier_stamp = stamp if is_old else None
        return is_old and first is not None and first <= stamp

    def add(self, stamp: int, value: float, now: int) -> None:
        if self.turns and not math.isnan(value):
            value = self.turns.unwrap(value, stamp, now, clock_jumped=not self.readings)
        self.append(stamp, value)
        self.received = now

    def fault(self, now: int) -> str:
        if self.received is None:
            return "no reading yet"
        if now - self.received > _STALE * self.period:
            return "no new reading"
        if self.turns and self.turns.lost:
            return (
                f"its whole turns are lost, as {self.turns.lost}. Bring the joint within half a "
                "turn of the operating point, and start state_input again"
            )
        if self.frame_fault:
            return self.frame_fault
        if math.isnan(self.readings[-1].value):
            return "the reading is not finite or not measured, or the message has the wrong size"
        if self.is_too_slow:
            return f"readings are {median(self.steps) / 1e9:.3g} s apart, slower than sample_time"
        return ""


def _column(field: Field, problem: Problem, place: int) -> Column:
    """Return how the problem converts a state, unless that was meant for another field."""
    name = problem.states[place]
    column = Column.of(name, problem.columns)
    try:
        logged = Field.parse(str(column.source))
    except InputError:  # It is the header of a CSV column.
        return column
    if column.converts and logged.path != field.path:
        raise InputError(
            f"the problem converts {name} from {logged.text}, but `fields` reads it from "
            f"{field.text}; name the same field in both"
        )
    return column


@dataclass(frozen=True)
class Health:
    """What keeps states from being made, if anything, and counts of events."""

    faults: list[str]
    counts: dict[str, int]


class StateSampler:
    """Reads messages for a `Sampler`, and makes states of its samples.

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
        self._buffers = [
            FieldBuffer(f, self._period, problem, k) for k, f in enumerate(self.fields)
        ]
        self.frame_id = ""
        self._pose = self._buffers[:SPEED] if problem.traits.has_pose else []
        self._sampler = Sampler(self._buffers)
        self._given: Sample | None = None  # the last sample, after its rates were taken
        self._now = 0
        self._counts = Counter(states=0, unusable_readings=0, out_of_order=0, clock_jumps=0)

    def receive(self, topic: str, message: Any, now: int) -> Sample | None:
        """Take a message that arrived at `now`, and return the state to publish, if one is due.

        A message that repeats the last state's stamp returns that state again.
        """
        if now < self._now:
            self._restart(self._buffers, now)
        self._now = now
        stamp = header_stamp(message) or now  # A stamp of zero was never filled in.
        readings = [
            (buffer, value)
            for buffer in self._buffers
            if buffer.field.topic == topic and (value := self._read(buffer, message)) is not None
        ]
        if jumped := [buffer for buffer, _ in readings if buffer.confirms_jump_back(stamp)]:
            self._restart(jumped, stamp)
        new = [
            (t, value) for t, value in readings if not t.readings or stamp > t.readings[-1].stamp
        ]
        new = [(buffer, self._in_frame(buffer, message, value)) for buffer, value in new]
        for buffer, value in new:
            buffer.add(stamp, value, now)
        self._counts["unusable_readings"] += sum(math.isnan(value) for _, value in new)
        if new:
            if new[0][0] is self._buffers[0]:
                self._update_frame(header_frame(message))
            return self._next_sample()
        if (last := self._sampler.last) and stamp == last.stamp:
            return self._given if all(math.isfinite(value) for _, value in readings) else None
        self._counts["out_of_order"] += bool(readings)
        return None

    def conversions(self) -> list[str]:
        """Say what is done to each field that does not pass as it is."""
        return [
            f"{buffer.column.scale:g} times {'the rate of ' * buffer.column.is_rate}"
            f"{buffer.field.text}, plus {buffer.column.offset:g}"
            for buffer in self._buffers
            if buffer.column.converts
        ]

    def multi_turn_fields(self) -> list[str]:
        """Return the angles whose limits allow more turns than their first reading can show."""
        return [one.field.text for one in self._buffers if one.turns and one.turns.matters]

    def health(self, now: int) -> Health:
        faults = [f"{t.field.text}: {fault}" for t in self._buffers if (fault := t.fault(now))]
        latest = [buffer.readings[-1].stamp for buffer in self._buffers if buffer.readings]
        if not faults and max(latest) - min(latest) > _STALE * self._period:
            spread = (max(latest) - min(latest)) / 1e9
            faults.append(f"the topics' stamps are {spread:.3g} s apart; give them one clock")
        return Health(faults, dict(self._counts))

    def _read(self, buffer: FieldBuffer, message: Any) -> float | None:
        value = buffer.field.read(message)
        if value is None:
            return None
        wrong_size = self._array_size is not None and len(message.data) != self._array_size
        column = buffer.column
        value = column.scale * value + (0 if column.is_rate else column.offset)
        return value if abs(value) <= capacity.MAX_MAGNITUDE and not wrong_size else math.nan

    def _in_frame(self, buffer: FieldBuffer, message: Any, value: float) -> float:
        """Return the value, or NaN if it is in another frame than it must be.

        A fence's y and yaw must be in the frame of its x, which the controller checks against the
        fence's. Any other field must stay in the frame that it first had.
        """
        frame, first = buffer.field.frame(message), self._buffers[0]
        if buffer in self._pose or not buffer.frame:
            buffer.frame = frame
        wanted, whose = buffer.frame, "its first reading was"
        if buffer in self._pose:
            wanted, whose = first.frame, f"{first.field.text} is"
        buffer.frame_fault = ""
        if not frame or not wanted or frame == wanted:
            return value
        buffer.frame_fault = f"it is in the frame {frame!r:.60}, but {whose} in {wanted!r:.60}"
        return math.nan

    def _update_frame(self, frame_id: str) -> None:
        """Nothing is interpolated between readings from two frames."""
        if frame_id != self.frame_id:
            for buffer in self._buffers:
                while buffer.field.topic == self.fields[0].topic and len(buffer.readings) > 1:
                    buffer.readings.popleft()
        self.frame_id = frame_id

    def _restart(self, buffers: list[FieldBuffer], stamp: int) -> None:
        for buffer in buffers:
            buffer.restart()
        if (last := self._sampler.last) and last.stamp > stamp:
            self._sampler.restart()
            self._counts["clock_jumps"] += 1

    def _next_sample(self) -> Sample | None:
        if len({buffer.frame for buffer in self._pose} - {""}) > 1:
            return None
        before, sample = self._sampler.last, self._sampler.next_sample()
        if sample is None:
            return None
        self._given = self._with_rates(before, sample)
        self._counts["states"] += self._given is not None
        return self._given

    def _with_rates(self, before: Sample | None, sample: Sample) -> Sample | None:
        """A rate needs the sample before, so the first after a gap gives no state."""
        if not any(buffer.column.is_rate for buffer in self._buffers):
            return sample
        if before is None or sample.stamp - before.stamp > (1 + JITTER) * self._period:
            return None
        seconds = (sample.stamp - before.stamp) / 1e9
        values = [
            (now - then) / seconds + buffer.column.offset if buffer.column.is_rate else now
            for buffer, then, now in zip(self._buffers, before.values, sample.values, strict=True)
        ]
        return Sample(sample.stamp, values)
