"""From the braking of each axis to an envelope: all that the robot's body may do in one stop."""

import math
from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

from ...model.fence import SPEED
from .braking import Braking, split_by_direction
from .guarantee import FenceGuarantee
from .response import BACKWARD, FORWARD, LEFT, RIGHT
from .stopping import LEVER, VEER

_NOISES = 2.0  # times a rate's stated error: what a robot at rest may seem to have
_STILL = 0.01  # of the top rate, where no error is stated


class Envelope(NamedTuple):
    """Upper bounds on a stop, and not a path: any smaller motion is possible too.

    The pivot travels at most `travels` metres ahead, back, to the left and to the right of its
    heading. That heading turns by at most `left` and `right` radians. `margin` metres cover the
    pivot's drift and the error of its place. `steered` is the part of `left` and of `right` that a
    car makes only in step with its travel ahead.
    """

    travels: tuple[float, ...] = (0.0, 0.0, 0.0, 0.0)
    left: float = 0.0
    right: float = 0.0
    margin: float = 0.0
    steered: tuple[float, float] = (0.0, 0.0)


class Drive:
    """Bounds the stop after a command, for a differential, holonomic or car-like drive."""

    def __init__(self, guarantee: FenceGuarantee, brakings: Sequence[Braking]) -> None:
        self._brakings, self._main = brakings, brakings[0]
        self.steers = guarantee.stopping.steers
        self._place_error, self._yaw_error, _ = guarantee.sensor_errors
        self._still = [_resting_rates(axis) for axis in guarantee.axes]
        self.see()

    def see(self) -> None:
        """Begin a sample."""
        self._known: dict[tuple[int, int, float], float] = {}

    def scaled(self, command: Sequence[float], share: float) -> tuple[float, ...]:
        """Return a `share` of a `command` with the same curvature. A car keeps its steering."""
        turn = command[-1] if self.steers else share * command[-1] + 0.0
        return *(share * speed + 0.0 for speed in command[:-1]), turn

    def top_speed(self, command: Sequence[float], radius: float) -> float:
        """Return the steady m/s of a `command`, within `radius` metres of the pivot (outer)."""
        gains = (braking.stopping.responses[0].gain for braking in self._brakings)
        speed = math.hypot(*(gain * value for gain, value in zip(gains, command, strict=False)))
        turning = self._main.stopping.responses[1].gain
        turning *= speed * math.tan(abs(command[-1])) if self.steers else abs(command[-1])
        return speed + radius * turning

    def envelope(
        self, command: Sequence[float], reserve: float = 0.0, radius: float = 1
    ) -> Envelope:
        """Return bounds on the stop after a command, with all its errors (outer).

        Args:
            command: The speeds and the turn, in the inputs' units.
            reserve: The metres by which each commanded motion is lengthened.
            radius: The metres from the pivot at which a turn gains that reserve.
        """
        predicted, left, right, _, steered = self._predicted(command, with_noise=True)
        main, bounds, travels = self._main, self._main.bounds, list(predicted)
        along = travels[FORWARD] + travels[BACKWARD]
        swing = LEVER * (left + right) / (1 + bounds.turn.share)  # errors go by the bare prediction
        veer = bounds.turn.share * VEER * along / (1 + bounds.travel.share)
        yaw = main.widening * bounds.turn.slack + veer + self._yaw_error
        drift = main.widening * bounds.drift.slack + bounds.drift.share * (along + swing)
        for axis, braking in enumerate(self._brakings):
            slack, share = braking.bounds.travel
            error = braking.widening * slack + share * swing
            travels[2 * axis] += error + reserve * (command[axis] > 0)
            travels[2 * axis + 1] += error + reserve * (command[axis] < 0)
        if self.steers:  # the errors of travel turn a car too
            _, left, right, _, steered = self._steering(command[-1], travels)
        elif radius:
            left += reserve / radius * (command[-1] > 0)
            right += reserve / radius * (command[-1] < 0)
        margin = drift + self._place_error
        return Envelope(tuple(travels), left + yaw, right + yaw, margin, steered)

    def bare(self, command: Sequence[float]) -> Envelope:
        """Return the stop after a `command` with no slack and no noise. This is not a bound."""
        return self._predicted(command, with_noise=False)

    def seconds(self, command: Sequence[float]) -> float:
        """Return the seconds that the stop after a `command` lasts."""
        return max(
            braking.seconds_to_rest(direction, part)
            for braking, speed in zip(self._brakings, command, strict=False)
            for direction, part in enumerate(split_by_direction(speed, command[-1]))
            if direction < LEFT or not self.steers
        )

    def _predicted(self, command: Sequence[float], with_noise: bool) -> Envelope:
        travels, reach = [0.0] * 4, self._reach if with_noise else self._true_reach
        for axis in range(len(self._brakings)):
            travels[2 * axis] = reach(axis, FORWARD, max(command[axis], 0.0))
            travels[2 * axis + 1] = reach(axis, BACKWARD, max(-command[axis], 0.0))
        if self.steers:
            return self._steering(command[-1], travels)
        left, right = reach(0, LEFT, max(command[-1], 0.0)), reach(0, RIGHT, max(-command[-1], 0.0))
        return Envelope(tuple(travels), left, right)

    def _steering(self, angle: float, travels: list[float]) -> Envelope:
        """Return a car's envelope. Its sharpest steering in flight holds for the whole stop."""
        main, ahead, back = self._main, travels[FORWARD], travels[BACKWARD]
        factor = main.widening * (1 + main.bounds.turn.share) * main.stopping.responses[1].gain
        left = factor * math.tan(max(angle, *main.in_flight[LEFT]))
        right = factor * math.tan(max(-angle, *main.in_flight[RIGHT]))
        turns = left * ahead + right * back, right * ahead + left * back
        return Envelope(tuple(travels), *turns, steered=(left * ahead, right * ahead))

    def _reach(self, axis: int, direction: int, command: float) -> float:
        key = axis, direction, command
        if key not in self._known:
            self._known[key] = self._brakings[axis].reach(direction, command)
        return self._known[key]

    def _true_reach(self, axis: int, direction: int, command: float) -> float:
        rate = self._brakings[axis].steady_rate(direction, 0.0)
        is_still = not command and rate <= self._still[axis][direction]
        return 0.0 if is_still else self._reach(axis, direction, command)


def _resting_rates(axis: FenceGuarantee) -> list[float]:
    """Return, for each direction, the largest rate that a robot at rest may seem to have."""
    tops = np.reshape(axis.stopping.top_rates, (2, 2)).max(axis=1)
    return list(
        np.maximum(_NOISES * axis.problem.estimation_error[SPEED:], _STILL * tops)
        .repeat(2)
        .tolist()
    )
