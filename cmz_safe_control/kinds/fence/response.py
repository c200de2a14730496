"""How a robot's speed or turn rate responds to its command, and the most that it can then travel.

A robot moves in four directions: forward, backward, left and right. In each, only commands and
rates in that direction count, and the rate is allowed to rise sooner than it really does. So the
travel errs on the long side, also when something downstream scales a command down or drops it.
"""

import math
from collections.abc import Sequence
from dataclasses import dataclass
from typing import Generic, TypeVar

import numpy as np

from ...arrays import Array

DIRECTIONS = ("forward", "backward", "left", "right")
FORWARD, BACKWARD, LEFT, RIGHT = range(4)
OPPOSITE = (BACKWARD, FORWARD, RIGHT, LEFT)
CHANNEL = np.array([0, 0, 1, 1])  # the input, and the rate, that each direction belongs to
SIGN = np.array([1.0, -1.0, 1.0, -1.0])

UNLIMITED = 1e9  # an acceleration limit that never binds
LONGEST_DELAY = 1.0  # seconds
LONGEST_STOP = 1_000  # samples; each decision walks through a stop several times
AT_REST = 0.02  # of the rate that a stop began with

Number = TypeVar("Number", float, Array)


@dataclass(frozen=True)
class Response:
    """A command acts after `delay`, is ramped, and the rate follows `gain` times it with `lag`.

    Times are in seconds. `ramp` limits how fast the driver lowers its target, and `braking` how
    fast the rate itself falls, per second. Each has an entry for positive rates and one for
    negative.
    """

    delay: float
    gain: float
    lag: float
    ramp: tuple[float, float]
    braking: tuple[float, float]


@dataclass(frozen=True)
class Direction(Generic[Number]):
    """The sampled response in one direction; or, with columns for numbers, in all four.

    With a the largest command that may be acting, the driver's target r and the rate v obey
        r⁺ = max(gain·a, r - ramp),    v⁺ = v + max(closing·(r⁺ - v), -braking).
    Both rise with a, r and v, so upper bounds on these stay upper bounds.
    """

    sample_time: float
    gain: Number
    closing: Number
    ramp: Number
    braking: Number


def directions_of(responses: Sequence[Response], sample_time: float) -> list[Direction[float]]:
    """Return a model for each direction, from the responses of speed and turn rate."""
    return [
        Direction(
            sample_time,
            response.gain,
            -math.expm1(-sample_time / response.lag),
            response.ramp[side] * sample_time,
            response.braking[side] * sample_time,
        )
        for response in responses
        for side in (0, 1)
    ]


def stacked(models: Sequence[Direction[float]]) -> Direction[Array]:
    """Return the models as one, for `advance`."""
    numbers = np.array([[one.gain, one.closing, one.ramp, one.braking] for one in models])
    return Direction(models[0].sample_time, *numbers.T[:, :, None])


def advance(
    model: Direction[Array], rates: Array, targets: Array, acting: Array
) -> tuple[Array, ...]:
    """Return the next rates and targets, and the travel: a row for each direction."""
    targets = np.maximum(model.gain * acting, targets - model.ramp)
    after = rates + np.maximum(model.closing * (targets - rates), -model.braking)
    return after, targets, (rates + after) * (model.sample_time / 2)


def travel_to_rest(
    model: Direction[float], rate: float, target: float, acting: Sequence[float]
) -> float:
    """Return all the travel that `advance` gives under these commands and then zeros for ever."""
    # This is the guard's inner loop, where `max` would cost more than all the rest.
    closing, ramp, braking = model.closing, model.ramp, model.braking
    total = rate / 2
    for command in acting:
        wanted = model.gain * command
        target = wanted if wanted > target - ramp else target - ramp
        change = closing * (target - rate)
        rate += change if change > -braking else -braking
        total += rate
    for _ in range(10 * LONGEST_STOP):
        target = target - ramp if target > ramp else 0.0
        change = closing * (target - rate)
        if not target and change >= -braking:  # only the lag is left, whose sum is geometric
            return (total + rate * (1 - closing) / closing) * model.sample_time
        rate += change if change > -braking else -braking
        total += rate
    return math.inf


def samples_to_rest(model: Direction[float], rate: float, slow: float = 0.0) -> int:
    """Return how long a stop from a steady rate takes once zero acts; past the limit, one more.

    It ends at the rate `slow`, or by default at a small share of the first.
    """
    target, slow = rate, slow or AT_REST * rate
    for count in range(LONGEST_STOP + 1):
        if rate <= slow:
            return count
        target = max(target - model.ramp, 0.0)
        rate += max(model.closing * (target - rate), -model.braking)
    return LONGEST_STOP + 1
