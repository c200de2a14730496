"""Counting the whole turns of an angle that wraps, as its readings come. Times are nanoseconds."""

import math

from .fields import unwrapped

_BRIEF = 4  # sample times: no joint that a guard can follow makes half a turn in so few
_FASTER = 1.5  # times the fastest rate seen, which the joint may have had while it was not
_UNMOVED = 0.02  # of a turn
_AT_START = 1e-3
_STEP = 0.25  # of a turn: a larger change between two readings is no motion


class TurnCounter:
    """Unwraps readings in the order of their arrival, whatever their stamps say.

    The first is put on the turn nearest to `start`. If the limits reach more than half a turn from
    there, the count `matters`, and nothing can restore it: after a silence or a jump that could
    hide a turn, `lost` says so for good. Otherwise counting then starts again.
    """

    def __init__(self, turn: float, start: float, matters: bool, period: int) -> None:
        self._turn, self._start, self.matters, self._period = turn, start, matters, period
        self._last: tuple[float, int, int] | None = None  # the angle, its stamp and its receipt
        self._since = (start, 0)  # an angle and its receipt, from which the rate is taken
        self._rate = self._fastest = 0.0
        self.lost = ""

    def unwrap(self, value: float, stamp: int, now: int, clock_jumped: bool) -> float:
        """Return the angle with its whole turns, or NaN if they are lost."""
        angle, last_stamp, received = self._last or (self._start, stamp, now)
        change = float(unwrapped(value, angle, self._turn) - angle)
        # One bad stamp is no silence, and neither is a late delivery.
        silence = min(abs(stamp - last_stamp), abs(now - received))
        if self._last and (doubt := self._doubt(angle, change, silence, clock_jumped)):
            if self.matters:
                self.lost = self.lost or doubt
            elif clock_jumped or silence > _BRIEF * self._period:
                change = unwrapped(value, self._start, self._turn) - angle
        angle += change
        if self._last is None or not 0 <= now - self._since[1] <= _BRIEF * self._period:
            self._since = angle, now
        elif now - self._since[1] >= self._period / 2:
            self._rate = (angle - self._since[0]) / (now - self._since[1])
            self._fastest, self._since = max(self._fastest, abs(self._rate)), (angle, now)
        self._last = angle, stamp, now
        return math.nan if self.lost else angle

    def _doubt(self, angle: float, change: float, silence: int, clock_jumped: bool) -> str:
        """Return why this change may not be all that the joint has turned, or nothing."""
        unmoved, coasted = _UNMOVED * self._turn, self._rate * _BRIEF * self._period
        if clock_jumped:  # That says nothing of how long it was, and a simulation may be reset.
            is_reset = abs(math.remainder(angle + change - self._start, self._turn)) < _AT_START
            goes_on = abs(change - coasted / 2) <= abs(coasted) / 2 + unmoved
            fits = goes_on and not (is_reset and abs(angle - self._start) > self._turn / 2)
            return "" if fits else "the angle jumped when the clock did"
        if silence <= _BRIEF * self._period:
            return "the angle jumped" if abs(change) > _STEP * self._turn else ""
        if max(abs(change), 2 * abs(coasted)) <= unmoved:
            return ""
        could_turn = max(_FASTER * self._fastest * silence, 2 * abs(change)) >= self._turn / 2
        return f"it moved unseen for {silence / 1e9:.3g} s" if could_turn else ""
