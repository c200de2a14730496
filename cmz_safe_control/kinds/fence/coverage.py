"""What a log has shown of a robot: how fast it went each way, and how hard it braked."""

import math

import numpy as np

from ...arrays import Array, Indices
from ...errors import Cause, NoCertificateError
from ...model.problem import Problem
from .motion import Mask, Motion, by_direction
from .response import (
    BACKWARD,
    CHANNEL,
    DIRECTIONS,
    FORWARD,
    LEFT,
    LONGEST_STOP,
    OPPOSITE,
    RIGHT,
    Response,
)
from .stopping import effort

NEARLY = 1.15  # a lagging robot only nears its command, so this much more counts as reached
_IDLE = 0.05  # a rate or command under this share of the channel's top is none
_REAL_DROP = 0.4  # of a way's top rate: noise and a jolt are smaller
_TOGETHER_SECONDS = 1.0  # in all, for which an effort must have been commanded
_SLOW = 0.15  # of the top rate: as good as stopped
ADVICE = (
    "Record about two minutes of driving: hold full speed, forwards and backwards, turn both ways, "
    "and let go at full speed several times."
)


def top_rates(motion: Motion) -> Array:
    """Return the fastest rate along each way that lasted for two samples, so is no spike."""
    return np.minimum(by_direction(motion.rates), by_direction(motion.next_rates)).max(axis=1)


def hardest_braking(motion: Motion) -> Array:
    """Return, for each way, the fastest sustained fall of its rate in a second; 0 if none fell.

    The guard stops a robot with zeros, at which some only coast. So a fall that a reverse command
    helped counts only up to what the other way showed with no such help.
    """
    index = np.arange(len(motion))
    unhelped = np.minimum(index - _last(_reversing(motion)) - 1, motion.age)
    alone = _hardest_falls(motion, unhelped)
    helped = _hardest_falls(motion, np.tile(motion.age, (len(DIRECTIONS), 1)))
    return np.where(alone > 0, alone, np.minimum(helped, alone[list(OPPOSITE)]))


def _hardest_falls(motion: Motion, ages: Indices) -> Array:
    """For each way and step, `ages` says how many earlier steps a fall that ends there may span."""
    rates = np.minimum(by_direction(motion.rates), top_rates(motion)[:, None])
    # Going by the lower of two samples before and the higher of two after passes over spikes.
    linked = motion.age > 0
    before = np.where(linked, np.minimum(rates, np.roll(rates, 1, axis=1)), 0.0)
    after = np.maximum(rates, by_direction(motion.next_rates))
    hardest = np.zeros(len(DIRECTIONS))
    for way in np.flatnonzero(_driven(motion)):
        for span in range(1, min(LONGEST_STOP, int(ages[way].max())) + 1):
            drops = (before[way, :-span] - after[way, span:])[ages[way, span:] >= span]
            if drops.max() >= _REAL_DROP * rates[way].max():
                hardest[way] = drops.max() / (span * motion.sample_time)
                break
    return hardest


def covered_commands(problem: Problem, motion: Motion, responses: tuple[Response, ...]) -> Array:
    """Return the largest command along each way whose speed the log reached, and braked from."""
    gains = np.array([response.gain for response in responses])[CHANNEL]
    reached = np.minimum(
        by_direction(motion.commands).max(axis=1), NEARLY * top_rates(motion) / gains
    )
    return np.minimum(reached, allowed_commands(problem)) * (hardest_braking(motion) > 0)


def covered_effort(motion: Motion, covered: tuple[float, ...]) -> float:
    """Return how hard the log drove and turned at once. Wheels that do both may stop late."""
    forward, backward, left, right = covered
    speeds, turns = motion.commands
    efforts = effort(speeds.clip(-backward, forward), turns.clip(-right, left), covered)
    return max(float(np.sort(efforts)[-math.ceil(_TOGETHER_SECONDS / motion.sample_time)]), 1.0)


def allowed_commands(problem: Problem) -> Array:
    """Return the largest command along each way that the input limits allow."""
    assert problem.input_limits is not None
    lower, upper = problem.input_limits.bounding_box()
    return np.c_[upper, -lower].ravel() + 0.0


def require_driving(problem: Problem, motion: Motion) -> None:
    """Refuse a log in which the robot was not told to drive, to turn both ways and to stop."""
    commanded = _commanded(motion)
    for ways in ((FORWARD, BACKWARD), (LEFT,), (RIGHT,)):
        if not commanded[list(ways)].any():
            name = problem.inputs[CHANNEL[ways[0]]]
            raise NoCertificateError(
                f"In the log, {name} never sends the robot {DIRECTIONS[ways[0]]}. {ADVICE}",
                Cause.EXCITATION,
            )


def require_stops(problem: Problem, motion: Motion) -> None:
    """Refuse a log in which zero never brought the robot to rest: it may coast much further."""
    rates, tops = by_direction(motion.rates), top_rates(motion)[:, None]
    reversing, braked = _reversing(motion), hardest_braking(motion) > 0
    resting = ~reversing[list(OPPOSITE)] & (rates <= _SLOW * tops)
    unhelped = _last(rates >= _REAL_DROP * tops) > _last(reversing | (motion.age == 0))
    stopped = braked & (resting & unhelped).any(axis=1)
    for channel, name in enumerate(problem.inputs):
        ways = np.flatnonzero(channel == CHANNEL)
        if not stopped[ways].any() or (channel == CHANNEL[LEFT] and not braked[ways].all()):
            raise NoCertificateError(
                f"The log never shows the robot coming to rest while {name} is zero, so it cannot "
                f"show how the robot stops. {ADVICE}",
                Cause.EXCITATION,
            )


def _commanding(motion: Motion) -> Mask:
    """Say for each way and step whether a command goes that way."""
    return (
        by_direction(motion.commands) > _IDLE * np.abs(motion.commands).max(axis=1)[CHANNEL, None]
    )


def _commanded(motion: Motion) -> Mask:
    return np.asarray(_commanding(motion).any(axis=1))


def _reversing(motion: Motion) -> Mask:
    return _commanding(motion)[list(OPPOSITE)]


def _last(events: Mask) -> Indices:
    """Return, for each way and step, the latest step with an event so far, or -1."""
    return np.maximum.accumulate(np.where(events, np.arange(events.shape[1]), -1), axis=1)


def _driven(motion: Motion) -> Mask:
    tops = top_rates(motion)
    return _commanded(motion) & (tops > _IDLE * tops.reshape(2, 2).max(axis=1)[CHANNEL])
