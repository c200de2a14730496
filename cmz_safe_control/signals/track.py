"""The recent readings of one field of a live topic. Times are in nanoseconds."""

import math
from collections import deque
from statistics import median
from typing import NamedTuple

from ..errors import InputError
from ..model.log_settings import Column
from ..model.problem import Problem
from .conversion import full_turn
from .fields import Field, unwrapped
from .sample_period import JITTER

# All in sample times.
ON_TIME = 0.02  # a fast sensor's reading this near to the instant is used as it is
_SKEW = 0.1  # likewise for a sensor that gives one reading for each sample
_HISTORY = 4
STALE = 3

_MAX_READINGS = 2000
_PACE_STEPS = 9


class _Reading(NamedTuple):
    stamp: int
    value: float


class Track:
    """The recent readings of one field. NaN marks one that must not be used."""

    def __init__(self, field: Field, period: int, problem: Problem, place: int) -> None:
        self.field = field
        self.column = _column(field, problem, place)
        self._period = period
        self._rest = float(problem.operating_state[place])
        self._turn = full_turn(problem, self.column, field.is_angle)
        self.restart()

    def restart(self) -> None:
        self.readings: deque[_Reading] = deque(maxlen=_MAX_READINGS)
        self.received: int | None = None
        self.is_slow = True
        self.steps: deque[int] = deque(maxlen=_PACE_STEPS)
        self._angle = self._rest
        self._earlier_stamp: int | None = None

    def confirms_jump_back(self, stamp: int) -> bool:
        """One old stamp is a stray message. Two in a row, in order, are a clock that went back."""
        first = self._earlier_stamp
        is_old = bool(self.readings) and stamp < self.readings[-1].stamp - 2 * self._period
        self._earlier_stamp = stamp if is_old else None
        return is_old and first is not None and first <= stamp

    def add(self, stamp: int, value: float, now: int) -> None:
        if self._turn and not math.isnan(value):
            value = self._angle = unwrapped(value, self._angle, self._turn)
        if self.readings:
            self.steps.append(stamp - self.readings[-1].stamp)
            # A few steps say little about the rate, so jitter gets the benefit of the doubt.
            slack = _SKEW / 2 if len(self.steps) == _PACE_STEPS else JITTER
            self.is_slow = median(self.steps) >= (1 - slack) * self._period
        self.readings.append(_Reading(stamp, value))
        self.received = now
        while self.readings[0].stamp < stamp - _HISTORY * self._period:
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
        if abs(nearest.stamp - instant) <= (_SKEW if self.is_slow else ON_TIME) * self._period:
            return nearest.value
        if not before or not after or after.stamp - before.stamp > (1 + JITTER) * self._period:
            return math.nan
        share = (instant - before.stamp) / (after.stamp - before.stamp)
        return before.value + share * (after.value - before.value)

    def fault(self, now: int) -> str:
        if self.received is None:
            return "no reading yet"
        if now - self.received > STALE * self._period:
            return "no new reading"
        if math.isnan(self.readings[-1].value):
            return "the reading is not finite, or the message has the wrong size"
        if self.steps and median(self.steps) > (1 + _SKEW) * self._period:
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
