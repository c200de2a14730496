"""The speeds and the braking that a log shows, and what it must show to support a fence."""

import math

import numpy as np
from numpy.typing import ArrayLike

from ... import capacity
from ...arrays import Array, Indices
from ...errors import Cause, InputError, NoCertificateError
from ...model.fence import CAR, DIFFERENTIAL, HOLONOMIC
from ...model.problem import Problem
from ...model.transitions import Transitions
from ...model.usable_steps import usable_steps, why_left_out
from .agreement import require_agreement
from .bounds import usable_starts
from .motion import Mask, Motion, by_direction, find_pivot
from .response import (
    BACKWARD,
    CHANNEL,
    DIRECTIONS,
    FORWARD,
    LEFT,
    LONGEST_STOP,
    OPPOSITE,
    RIGHT,
    UNLIMITED,
    Response,
)
from .stopping import Stopping, effort

NEARLY = 1.15  # a lagging robot only nears its command, so this much more counts as reached
_IDLE = 0.05  # a rate or command under this share of the channel's top is none
REAL_DROP = 0.4  # of a direction's top rate: noise and a jolt are smaller
_HELD_SECONDS = 1.0  # in all, for which a level or an effort must have been commanded
_TWO_LEVELS = 1.3  # the least ratio between two commands that show a gain
_NEARLY_ONE = 0.95  # the least share of error covers the rest
_SLOW = 0.15  # of the top rate: as good as stopped
ADVICE = (
    "Record about two minutes of driving: hold full speed, forwards and backwards, turn both ways, "
    "and several times let go at full speed and wait until the robot is at rest."
)
_MANY = 0.25  # steps that were left out, as a share of the others
_LEAST_STEPS = 200
_LEAST_SECONDS = 15.0
_LEAST_WHOLE = 0.25  # of the steps: those that start an unbroken window as long as a stop


def top_rates(motion: Motion) -> Array:
    """Return the fastest rate in each direction that lasted for two samples, so is no spike."""
    return np.minimum(by_direction(motion.rates), by_direction(motion.next_rates)).max(axis=1)


def hardest_braking(motion: Motion) -> Array:
    """Return the fastest sustained fall of each direction's rate in a second; 0 if none fell.

    The guard stops a robot with zeros, at which some only coast. So a fall that a reverse command
    helped counts only up to what the opposite direction showed with no such help.
    """
    index = np.arange(len(motion))
    unhelped = np.minimum(index - _last(_reversing(motion)) - 1, motion.age)
    alone = _hardest_falls(motion, unhelped)
    helped = _hardest_falls(motion, np.tile(motion.age, (len(DIRECTIONS), 1)))
    return np.where(alone > 0, alone, np.minimum(helped, alone[list(OPPOSITE)]))


def _hardest_falls(motion: Motion, ages: Indices) -> Array:
    """`ages` says, by direction and step, how many earlier steps a fall ending there may span."""
    rates = np.minimum(by_direction(motion.rates), top_rates(motion)[:, None])
    # Going by the lower of two samples before and the higher of two after ignores spikes.
    linked = motion.age > 0
    before = np.where(linked, np.minimum(rates, np.roll(rates, 1, axis=1)), 0.0)
    after = np.maximum(rates, by_direction(motion.next_rates))
    hardest = np.zeros(len(DIRECTIONS))
    for direction in np.flatnonzero(_driven(motion)):
        for span in range(1, min(LONGEST_STOP, int(ages[direction].max())) + 1):
            drops = (before[direction, :-span] - after[direction, span:])[
                ages[direction, span:] >= span
            ]
            if drops.max() >= REAL_DROP * rates[direction].max():
                hardest[direction] = drops.max() / (span * motion.sample_time)
                break
    return hardest


def covered_commands(
    problem: Problem,
    motion: Motion,
    responses: tuple[Response, ...],
    saturation: ArrayLike = UNLIMITED,
    steers: bool = False,
) -> Array:
    """Return the largest command in each direction whose speed the log reached, and braked from."""
    gains = np.array([response.gain for response in responses])[CHANNEL]
    reached = NEARLY * top_rates(motion) / gains
    reached[np.asarray(saturation) <= reached] = np.inf
    commands, braked = motion.commands, hardest_braking(motion) > 0
    if steers:  # steering shows what it does only while the car moves
        is_moving = np.abs(motion.rates[0]) > _SLOW * top_rates(motion)[:LEFT].max()
        commands, reached[LEFT:], braked[LEFT:] = (
            commands * [is_moving | True, is_moving],
            np.inf,
            True,
        )
    logged = np.minimum(by_direction(commands).max(axis=1), reached)
    return np.asarray(np.minimum(logged, allowed_commands(problem)) * braked)


def may_hide_a_cap(motion: Motion, channel: int, gain: float, saturation: ArrayLike) -> bool:
    """Say whether the log cannot tell this gain from a gain of 1 and a cap on the rate.

    A keyboard sends one level in each direction. Two levels under `saturation` show the gain.
    """
    pair = channel == CHANNEL
    commands, tops = by_direction(motion.commands)[pair], top_rates(motion)[pair]
    held = math.ceil(_HELD_SECONDS / motion.sample_time)
    for own, most in zip(commands, np.asarray(saturation), strict=True):
        levels = np.sort(own[(own > _IDLE * commands.max()) & (own < most)])
        if len(levels) >= 2 * held and levels[-held] >= _TWO_LEVELS * levels[held - 1]:
            return False
    largest = np.minimum(commands.max(axis=1), saturation)
    return gain < _NEARLY_ONE and bool((gain * largest <= NEARLY * tops).all())


def covered_effort(commands: Array, covered: tuple[float, ...], sample_time: float) -> float:
    """Return how hard the log drove and turned at once. Wheels that do both may stop late."""
    most, least = np.reshape(covered, (-1, 2)).T[:, :, None]
    efforts = effort(commands.clip(-least, most), covered)
    return max(float(np.sort(efforts)[-math.ceil(_HELD_SECONDS / sample_time)]), 1.0)


def allowed_commands(problem: Problem) -> Array:
    """Return the largest command in each direction that the input limits allow."""
    assert problem.input_limits is not None
    lower, upper = problem.input_limits.bounding_box()
    return np.c_[upper, -lower].ravel() + 0.0


def _require_driving(problem: Problem, motion: Motion) -> None:
    """Refuse a log in which the robot was not told to drive, to turn both ways and to stop."""
    commanded = _commanded(motion)
    for group in ((FORWARD, BACKWARD), (LEFT,), (RIGHT,)):
        if not commanded[list(group)].any():
            name = problem.inputs[CHANNEL[group[0]]]
            raise NoCertificateError(
                f"In the log, {name} never sends the robot {DIRECTIONS[group[0]]}. {ADVICE}",
                Cause.EXCITATION,
            )


def _require_stops(problem: Problem, motion: Motion, steers: bool) -> None:
    """Refuse a log in which zero never brought the robot to rest: it may coast much further."""
    rates, tops = by_direction(motion.rates), top_rates(motion)[:, None]
    reversing, braked = _reversing(motion), hardest_braking(motion) > 0
    resting = ~reversing[list(OPPOSITE)] & (rates <= _SLOW * tops)
    unhelped = _last(rates >= REAL_DROP * tops) > _last(reversing | (motion.age == 0))
    stopped = braked & (resting & unhelped).any(axis=1)
    for channel, name in enumerate(problem.inputs[: 2 - steers]):
        pair = np.flatnonzero(channel == CHANNEL)
        if not stopped[pair].any() or (channel == CHANNEL[LEFT] and not braked[pair].all()):
            raise NoCertificateError(
                f"The log never shows the robot coming to rest while {name} is zero, so it cannot "
                f"show how the robot stops. {ADVICE}",
                Cause.EXCITATION,
            )


def _commanding(motion: Motion) -> Mask:
    """Say for each direction and step whether a command goes in that direction."""
    return (
        by_direction(motion.commands) > _IDLE * np.abs(motion.commands).max(axis=1)[CHANNEL, None]
    )


def _commanded(motion: Motion) -> Mask:
    return np.asarray(_commanding(motion).any(axis=1))


def _reversing(motion: Motion) -> Mask:
    return _commanding(motion)[list(OPPOSITE)]


def _last(events: Mask) -> Indices:
    """Return, for each direction and step, the latest step with an event so far, or -1."""
    return np.maximum.accumulate(np.where(events, np.arange(events.shape[1]), -1), axis=1)


def _driven(motion: Motion) -> Mask:
    tops = top_rates(motion)
    return _commanded(motion) & (tops > _IDLE * tops.reshape(2, 2).max(axis=1)[CHANNEL])


def motion_in(problem: Problem, transitions: Transitions, drive: str = DIFFERENTIAL) -> Motion:
    """Return the motion in a log that shows a robot driving, turning and stopping."""
    transitions = usable_steps(problem, transitions)
    try:
        return _motion_in(problem, transitions, drive)
    except NoCertificateError as error:
        if error.cause is not Cause.EXCITATION or len(transitions.left_out or ()) <= _MANY * len(
            transitions
        ):
            raise
        raise NoCertificateError(
            "Too little of the log is left to show how the robot stops: "
            f"{why_left_out(transitions)}. They must hold the commands as they were sent, even "
            "if the drive caps its speed below them: a fence learns that cap.",
            Cause.SATURATION,
        ) from None


def _motion_in(problem: Problem, transitions: Transitions, drive: str) -> Motion:
    count, seconds = len(transitions), len(transitions) * problem.sample_time
    if count < _LEAST_STEPS or seconds < _LEAST_SECONDS:
        raise NoCertificateError(
            f"The log has {count} usable steps ({seconds:.3g} s), and a fence needs at least "
            f"{_LEAST_STEPS} and {_LEAST_SECONDS:g} s. {ADVICE}",
            Cause.EXCITATION,
        )
    motion = Motion.of(problem, transitions, 0j)
    _require_driving(problem, motion)
    require_agreement(problem, motion)
    _require_stops(problem, motion, drive == CAR)
    if drive == HOLONOMIC:  # it turns about any point
        return motion
    return Motion.of(problem, transitions, find_pivot(motion))


def require_whole_stops(stopping: Stopping, motion: Motion) -> None:
    """Refuse a log whose errors could only be seen over parts of a stop, or not in time."""
    seconds = stopping.horizon * stopping.sample_time
    if stopping.horizon > LONGEST_STOP:
        raise NoCertificateError(
            f"The robot takes more than {LONGEST_STOP} samples to stop, which is the limit. Use a "
            "longer sample_time, or record harder stops.",
            Cause.SAMPLE_TIME,
        )
    if stopping.horizon * len(motion) > capacity.MAX_FENCE_PREDICTIONS:
        raise InputError(
            f"the log's {len(motion):,} steps, times the {stopping.horizon} samples of a stop, "
            f"exceed the limit of {capacity.MAX_FENCE_PREDICTIONS:,}; use a part of the log, or a "
            "longer sample_time"
        )
    if motion.whole_windows(stopping.horizon, usable_starts(stopping, motion)) < (
        _LEAST_WHOLE * len(motion)
    ):
        raise NoCertificateError(
            f"The log is too broken to show whole stops, which take {seconds:.2g} s: it has "
            f"{(motion.age == 0).sum()} separate runs and {motion.jumps.sum()} jumps of the pose. "
            "If commands were sent only now and then, set `log: {commands_hold: true}`; otherwise "
            "record again with more regular odometry.",
            Cause.ROWS,
        )
