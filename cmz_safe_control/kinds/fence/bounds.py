"""Estimating how far a robot exceeds its predictions, from every prediction window of a log.

A window starts at any step and lasts up to the horizon. It is predicted from the rates at its
start and the commands that really followed, as the guard's monitor does on the running robot.
"""

from collections.abc import Iterator
from typing import NamedTuple

import numpy as np

from ... import progress
from ...arrays import Array
from .motion import Mask, Motion, by_direction
from .response import BACKWARD, CHANNEL, FORWARD, LEFT, RIGHT, SIGN
from .stopping import SIZES, Bound, Bounds, Stopping

# Batteries, tyres and floors change from one day to the next, so no bound is smaller than these.
LEAST = Bounds(travel=Bound(0.005, 0.05), turn=Bound(0.01, 0.05), drift=Bound(0.005, 0.01))
MOST_FAILING = 0.05  # of the hold-out windows
_HOLD_OUT = 0.25  # of the steps in which the robot is commanded to move
_SHARES = np.geomspace(1, 100, 21)  # times the least share: those that are tried
# The monitor cannot tell a jump under its threshold from travel, so the slack has room for one.
_SLACK_OVER_JUMP = 1.5
_ROWS = ([FORWARD, BACKWARD], [LEFT, RIGHT], [4])  # of a window's arrays, for each of `Bounds`


class HoldOut(NamedTuple):
    """Of the hold-out windows, whose stored count is `stretches`, so many `failed` the bounds."""

    failed: int
    stretches: int


def estimate_bounds(
    stopping: Stopping, motion: Motion, margin: float, steps: slice = slice(None)
) -> Bounds:
    """Return `margin` times bounds that every window starting in these steps keeps to.

    Slack is paid even at rest, and share only at speed. They are traded at half a full stop.
    """
    shares: list[Array] = [least.share * _SHARES for least in LEAST]
    slacks = _slacks(stopping, motion, shares, steps)
    place_jump, yaw_jump = motion.jump_thresholds(margin, steps)
    travel, turn = (max(map(stopping.full_travel, pair)) / 2 for pair in _ROWS[:2])
    chosen = []
    for least, tried, needed, size, jump in zip(
        LEAST,
        shares,
        slacks,
        (travel, turn, travel),
        (place_jump, yaw_jump, place_jump),
        strict=True,
    ):
        slack = np.maximum(margin * needed, max(least.slack, _SLACK_OVER_JUMP * jump))
        best = int(np.argmin(slack + margin * tried * size))
        chosen.append(Bound(float(slack[best]), float(margin * tried[best])))
    return Bounds(*chosen)


def needed_slacks(stopping: Stopping, motion: Motion, bounds: Bounds, margin: float) -> list[float]:
    """Return the least slacks with which the shares of `bounds` have this margin over the log."""
    shares = [np.array([bound.share / margin]) for bound in bounds]
    return [margin * float(slack[0]) for slack in _slacks(stopping, motion, shares, slice(None))]


def hold_out_test(stopping: Stopping, motion: Motion, margin: float) -> HoldOut:
    """Set the bounds on the first of the driving, and try them on the rest."""
    moving = np.flatnonzero(np.abs(motion.commands[: 2 - stopping.steers]).max(axis=0) > 0)
    split = int(moving[int(len(moving) * (1 - _HOLD_OUT))])
    bounds = estimate_bounds(stopping, motion, margin, slice(max(split - stopping.horizon, 0)))
    # A parked robot would flatter the result.
    return try_bounds(stopping, bounds, motion, slice(split, moving[-1] + stopping.horizon))


def try_bounds(
    stopping: Stopping, bounds: Bounds, motion: Motion, steps: slice = slice(None)
) -> HoldOut:
    """Count the windows that start in these steps, and those that exceed the bounds."""
    failed, tried = np.zeros((2, len(motion)), dtype=bool)
    for whole, sizes, errors in prediction_windows(stopping, motion, stopping.late_samples):
        tried |= whole
        for rows, bound in zip(_ROWS, bounds, strict=True):
            failed |= whole & (errors[rows] > bound.slack + bound.share * sizes[rows]).any(axis=0)
    return HoldOut(int(failed[steps].sum()), int(tried[steps].sum()))


def worst_step(stopping: Stopping, motion: Motion) -> int:
    """Return the step at which the window with the largest error of place starts."""
    worst = np.zeros(len(motion))
    for whole, _, errors in prediction_windows(stopping, motion):
        worst = np.maximum(worst, whole * errors[_ROWS[0] + _ROWS[2]].max(axis=0))
    return int(worst.argmax())


def usable_starts(stopping: Stopping, motion: Motion) -> Mask:
    """Say for each step whether the commands that may act in it are all known."""
    return motion.age >= max(stopping.logged_delays)


def prediction_windows(
    stopping: Stopping, motion: Motion, late: int = 0
) -> Iterator[tuple[Mask, Array, Array]]:
    """For each length, yield which starts give a whole window, and the sizes and errors.

    Those have a column for each start, and rows for the four directions and the drift. What the
    reader may have got wrong lowers the prediction and adds to the motion, so the errors err
    upwards.
    """
    count = len(motion)
    acting = _acting(stopping, motion, late)
    rates = by_direction(motion.rates, motion.rate_errors)
    targets = np.maximum(_targets(stopping, motion, acting), rates)
    signed = SIGN[:, None] * motion.moved[CHANNEL]
    predicted, moved = np.zeros((2, len(SIGN), count))
    drift = np.zeros(count, dtype=complex)
    whole = usable_starts(stopping, motion)
    for length in range(stopping.horizon):
        progress.report("bounding the errors of stopping", length, stopping.horizon)
        last = np.arange(length, count + length) % count
        whole = whole & (motion.age[last] >= length) & ~motion.jumps[last]
        rates, targets, travel = stopping.advance(rates, targets, acting[:, last])
        if stopping.steers:
            travel[LEFT:] = stopping.steered(acting[:, last], travel, motion.moved[0, last])
        predicted, moved = predicted + travel, moved + signed[:, last]
        drift = drift + motion.drift[last]
        misread = motion.start_errors + motion.end_errors[:, last]
        errors = np.vstack([moved - predicted + misread[CHANNEL], np.abs(drift) + misread[0]])
        yield whole, SIZES @ predicted, errors


def _slacks(stopping: Stopping, motion: Motion, shares: list[Array], steps: slice) -> list[Array]:
    """Return, for each of `Bounds` and each of its shares, the slack that the log needs."""
    slacks: list[Array] = [np.zeros(len(tried)) for tried in shares]
    for whole, sizes, errors in prediction_windows(stopping, motion):
        for rows, tried, slack in zip(_ROWS, shares, slacks, strict=True):
            size, error = sizes[rows, steps], errors[rows, steps]
            telling = whole[steps] & (error - tried.min() * size > slack.min())
            left = error[telling] - tried[:, None] * size[telling]
            np.maximum(slack, left.max(axis=1, initial=0.0), out=slack)
    return slacks


def _acting(stopping: Stopping, motion: Motion, late: int) -> Array:
    """Return the largest command in each direction that may be acting in each step."""
    commands = by_direction(motion.commands, motion.command_errors)
    commands = np.minimum(commands, np.array(stopping.saturation)[:, None])
    acting, index = commands.copy(), np.arange(len(motion))
    for direction, delay in enumerate(stopping.logged_delays):
        for back in range(1, delay + late + 1):
            earlier = commands[direction, index - np.minimum(back, motion.age)]
            acting[direction] = np.maximum(acting[direction], earlier)
    return acting


def _targets(stopping: Stopping, motion: Motion, acting: Array) -> Array:
    """Return the most that the driver may have as its target as each step starts."""
    targets, follows = np.zeros_like(acting), (motion.age > 0).tolist()
    for row, commands, model in zip(targets, acting, stopping.models, strict=True):
        target, found = 0.0, []
        for wanted, linked in zip((model.gain * commands).tolist(), follows, strict=True):
            found.append(target if linked else 0.0)
            target = max(wanted, found[-1] - model.ramp)
        row[:] = found
    return targets
