"""Where odometry had the robot at earlier times, and how wrong it may have become since."""

import math
from collections import deque
from typing import NamedTuple

_REMEMBERED = 10.0  # seconds


class Reading(NamedTuple):
    """A pose with an unwrapped yaw, and running sums: of the motion, and of the pose's jumps."""

    time: float
    place: complex
    yaw: float
    travel: float = 0.0
    turn: float = 0.0
    place_jumps: float = 0.0
    yaw_jumps: float = 0.0


class Odometer:
    """Takes one pose in each sample. Motion within the pose's `noise` is added up only once."""

    def __init__(
        self, sample_time: float, noise: tuple[float, float], fastest: tuple[float, float]
    ) -> None:
        self._sample_time, self._noise, self._fastest = sample_time, noise, fastest
        self._readings = deque[Reading](maxlen=math.ceil(_REMEMBERED / sample_time) + 1)
        self.now = Reading(0.0, 0j, 0.0)
        self._anchor: Reading | None = None  # where each of the two sums last grew

    def follow(self, place: complex, yaw: float, jump: tuple[float, float] | None) -> None:
        """Take the pose of the next sample.

        Args:
            place: x + iy, in metres.
            yaw: The heading, in radians.
            jump: The metres and radians of this step that were no motion, or None if that is not
                known.
        """
        last = self.now
        yaw = last.yaw + math.remainder(yaw - last.yaw, math.tau)
        anchor = self._anchor or Reading(0.0, place, yaw)
        if jump is None:
            self._readings.clear()
            jump = (abs(place - last.place), abs(yaw - last.yaw)) if self._anchor else (0.0, 0.0)
        travel = anchor.travel + abs(place - anchor.place)
        turn = anchor.turn + abs(yaw - anchor.yaw)
        if travel - anchor.travel > self._noise[0]:
            anchor = anchor._replace(place=place, travel=travel)
        if turn - anchor.turn > self._noise[1]:
            anchor = anchor._replace(yaw=yaw, turn=turn)
        sums = travel, turn, last.place_jumps + jump[0], last.yaw_jumps + jump[1]
        self.now, self._anchor = Reading(last.time + self._sample_time, place, yaw, *sums), anchor
        self._readings.append(self.now)

    def earlier(self, age: float) -> Reading:
        """Return the reading of `age` seconds ago.

        For a time before the first reading, the robot is assumed to have moved at full speed.
        """
        readings, back = self._readings, max(age, 0.0) / self._sample_time
        if back >= len(readings) - 1:
            first, unseen = readings[0], (back - len(readings) + 1) * self._sample_time
            return first._replace(
                time=first.time - unseen,
                place_jumps=first.place_jumps - unseen * self._fastest[0],
                yaw_jumps=first.yaw_jumps - unseen * self._fastest[1],
            )
        whole, share = divmod(back, 1)
        later, before = readings[-1 - int(whole)], readings[-2 - int(whole)]
        time, place, yaw = (a + share * (b - a) for a, b in zip(later[:3], before, strict=False))
        return Reading(time.real, place, yaw.real, *(before if share else later)[3:])

    def error_since(
        self, then: Reading, drift: float, place_error: float, yaw_error: float
    ) -> tuple[float, float]:
        """Return bounds on the errors of place and yaw now, given those at an earlier reading.

        The share `drift` of the travel and of the turn may be wrong, and so may every jump. An
        error of yaw moves the robot sideways as it travels.

        Args:
            then: The earlier reading.
            drift: A share, such as 0.02.
            place_error: The error of the place at that reading, in metres.
            yaw_error: The error of the yaw, in radians.
        """
        now = self.now
        travel = max(now.travel - then.travel, 0.0)
        yaw_error += drift * max(now.turn - then.turn, 0.0) + now.yaw_jumps - then.yaw_jumps
        place_error += (drift + yaw_error) * travel + now.place_jumps - then.place_jumps
        return place_error, yaw_error
