"""A pattern of driving that shows how a robot stops, inside a free circle.

Nothing here is certified. It only keeps to cautious multiples of the stops that it has seen.
"""

import cmath
import math
from collections.abc import Iterator, Sequence
from dataclasses import dataclass
from itertools import product

import numpy as np

from ..errors import InputError
from ..model.fence import SPEED, YAW, X, Y

_FIRST_SPEED, _FIRST_TURN = 0.1, 0.3  # m/s and rad/s
_FIRST_STOP = 2.0  # seconds of travel, which a stop is taken to need before one has been seen
_FASTER = 1.5  # times the fastest speed from which the robot has been seen to stop
_CAUTION, _REACTION = 1.3, 0.25  # a factor on a stop, and seconds before it begins
_SIDE_SLIP = 0.15  # of a stop's length
_STILL, _STILL_SECONDS = 0.03, 1.0  # of the leg's fastest rate, or of 1 m/s or rad/s if more
_LONGEST_WAIT, _LAST_WAIT = 20.0, 5.0  # seconds
_ROUNDS, _TRIES = 10, 40
_NEARLY = 0.9


@dataclass(frozen=True)
class Pattern:
    """The robot's centre keeps within `room` metres of its start.

    `lower` and `upper` hold the limits of each speed and then of the turn rate, or of a car's
    curvature if it `steers`. Random legs take `seconds`, once the top speeds have been reached.
    """

    room: float
    lower: tuple[float, ...]
    upper: tuple[float, ...]
    steers: bool
    seconds: float

    def __post_init__(self) -> None:
        if self.room < 2 * _FIRST_STOP * _FIRST_SPEED:
            raise InputError(
                f"radius must be at least {2 * _FIRST_STOP * _FIRST_SPEED:g} m more than "
                "robot_radius, to leave room for a first stop"
            )


class CalibrationDrive:
    """Call `command` once in each sample. It gives speeds and a turn rate, for a Twist.

    `reached` has the fastest speed or turn rate from which a stop was seen, in each direction.
    """

    def __init__(self, pattern: Pattern, sample_time: float) -> None:
        self._pattern, self._sample_time = pattern, sample_time
        self._zero = np.zeros(len(pattern.upper))
        self.reached = np.zeros((len(pattern.upper), 2))
        self.is_done, self.progress, self.trouble = False, 0.0, ""
        self._stops: list[tuple[float, float]] = []  # the speed and the distance of each
        self._random = np.random.default_rng(0)
        self._state: Sequence[float] = ()
        self._centre: complex | None = None
        self._is_held = False
        self._script = self._drive()

    def command(self, state: Sequence[float], is_held: bool) -> list[float]:
        """Return the next command, which is zero unless the dead-man button `is_held`."""
        self._state, self._is_held = state, is_held
        if self._centre is None and is_held:
            self._centre = self._place
        command = self._zero if self._centre is None else next(self._script, self._zero)
        twist = command * is_held + 0.0
        twist[-1] *= twist[0] if self._pattern.steers else 1.0
        return list(twist.tolist())

    @property
    def _place(self) -> complex:
        return complex(self._state[X], self._state[Y])

    def _drive(self) -> Iterator[np.ndarray]:
        pattern = self._pattern
        channels = range(len(self._zero) - pattern.steers)
        for done in range(_ROUNDS):
            before = self._allowed()
            for channel, sign in product(channels, (1, -1)):
                shares = sign * np.eye(len(self._zero))[channel]
                yield from self._leg(
                    self._scaled(shares), 4.0 if channel < len(shares) - 1 else 2.0
                )
                yield from self._stop()
            self.progress = 0.3 * (done + 1) / _ROUNDS
            if (self._allowed() <= before / _NEARLY).all() and self.reached.any():
                break
        samples, total = 0, pattern.seconds / self._sample_time
        while samples < total:
            for command in self._random_legs():
                samples += self._is_held and not self.trouble
                self.progress = 0.3 + 0.7 * min(samples / total, 1.0)
                yield command
        yield from [self._zero] * round(_LAST_WAIT / self._sample_time)
        self.is_done = True

    def _random_legs(self) -> Iterator[np.ndarray]:
        """Drive one to three legs in a row, as a person with a joystick would, and stop."""
        random, moved = self._random, False
        for _ in range(random.integers(1, 4)):
            seconds = random.choice([0.3, 1.5, 3.0])
            for tried in range(_TRIES):
                shares = random.choice([-1, -0.5, 0, 0, 0.5, 1, 1, -1], len(self._zero))
                command = self._scaled(shares * (1.0 if tried < _TRIES / 2 else 0.3))
                moves = command[: len(command) - self._pattern.steers].any()
                if moves and self._has_room(command, ahead=min(seconds, 0.7)):
                    yield from self._leg(command, seconds)
                    moved = True
                    break
        self.trouble = "" if moved else "the robot has no room; put it back in the circle's middle"
        yield from self._stop()

    def _leg(self, command: np.ndarray, seconds: float) -> Iterator[np.ndarray]:
        while not self._is_held:
            yield self._zero
        for _ in range(round(seconds / self._sample_time)):
            if not (self._is_held and command.any() and self._has_room(command)):
                return
            yield command

    def _stop(self) -> Iterator[np.ndarray]:
        """Send zeros until the robot is at rest, and note how far it went."""
        rates, start = np.array(self._state[SPEED:]), self._place
        distance, still, speed = 0.0, 0.0, math.hypot(*rates[:-1])
        for _ in range(round(_LONGEST_WAIT / self._sample_time)):
            yield self._zero
            distance = max(distance, abs(self._place - start))
            is_still = np.abs(self._state[SPEED:]) < _STILL * np.maximum(np.abs(rates), 1.0)
            still = (still + self._sample_time) * is_still.all()
            if still >= _STILL_SECONDS:
                self.reached = np.maximum(self.reached, np.c_[rates, -rates])
                break
        if speed > _FIRST_SPEED / 2:
            self._stops.append((speed, distance))

    def _allowed(self) -> np.ndarray:
        """Return the largest positive and negative command of each input, for now."""
        pattern = self._pattern
        first = np.r_[
            [_FIRST_SPEED] * (len(self._zero) - 1), np.inf if pattern.steers else _FIRST_TURN
        ]
        limits = np.c_[pattern.upper, np.negative(pattern.lower)]
        return np.asarray(np.minimum(limits, np.maximum(_FASTER * self.reached, first[:, None])))

    def _scaled(self, shares: np.ndarray) -> np.ndarray:
        most, least = self._allowed().T
        return np.asarray(shares * np.where(shares > 0, most, least))

    def _stop_length(self, speed: float) -> float:
        """Scale up the stops so far: a faster one with the square of its speed."""
        fastest = max((seen for seen, _ in self._stops), default=0.0)
        lengths = [
            distance * max(speed / seen, (speed / seen) ** 2)
            for seen, distance in self._stops
            if seen >= fastest / _FASTER
        ]
        return _CAUTION * max(lengths, default=_FIRST_STOP * speed) + _REACTION * speed

    def _has_room(self, command: np.ndarray, ahead: float = 0.0) -> bool:
        """Say whether a stop would end in the circle, now or after so many more seconds."""
        assert self._centre is not None
        here, heading = self._place - self._centre, cmath.rect(1, self._state[YAW])
        asked, measured = complex(*command[:-1]), complex(*self._state[SPEED:-1])
        turns = command[-1] * (command[0] if self._pattern.steers else 1.0), self._state[-1]
        speed = max(abs(asked), abs(measured))
        if speed < _FIRST_SPEED / 2 and not asked:
            return True
        length, ways = self._stop_length(speed), [asked or measured]
        ways += [measured] * (abs(measured) > _FIRST_SPEED / 2)
        slip, length = _SIDE_SLIP * length, length + ahead * speed
        for way, turn, share in product(ways, (0.0, *turns), (0.5, 1.0)):
            angle = turn * share * length / speed
            chord = share * length * np.sinc(angle / math.tau) * cmath.rect(1, angle / 2)
            distance = abs(here + heading * way / abs(way) * chord) + slip
            if distance > max(self._pattern.room, abs(here)):
                return False
        return True
