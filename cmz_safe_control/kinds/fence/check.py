"""Checking a fence certificate. No solver's word is taken: the fit is only a proposal."""

import numpy as np
from numpy.typing import ArrayLike

from ...errors import InvalidCertificateError, NoCertificateError
from ...model.fence import HOLONOMIC
from ...model.transitions import Transitions
from ...model.usable_steps import usable_steps
from .bounds import LEAST, MOST_FAILING, hold_out_test, needed_slacks
from .coverage import (
    NEARLY,
    allowed_commands,
    covered_commands,
    covered_effort,
    hardest_braking,
    may_hide_a_cap,
    motion_in,
    require_whole_stops,
    top_rates,
)
from .guarantee import FenceGuarantee
from .holonomic import steps_by_axis
from .motion import LEAST_JUMP
from .response import DIRECTIONS, LEFT, LONGEST_DELAY, LONGEST_STOP
from .stopping import Bounds
from .stops import follow_stops

LEAST_WINDOWS = 30  # in the hold-out test; fewer test nothing
_ROUNDING = 1 + 1e-9  # another processor may sum the same log a little differently
_REMEDY = "give the logs that it was learned from, or learn it again from these"


def check_guarantee(certificate: FenceGuarantee, transitions: Transitions | None) -> None:
    """Confirm that the responses come to rest, and that the bounds leave the robot room.

    Args:
        certificate: What the fence states.
        transitions: If given, every bound must follow from these steps.

    Raises:
        InvalidCertificateError: A condition fails.
    """
    fence, axes = certificate.fence, certificate.axes
    _require(
        (fence.drive == HOLONOMIC) == (len(axes) == 2) == (1 <= certificate.all_together <= 3)
        and (len(axes) == 1 or not any(axis.stopping.pivot for axis in axes))
        and {axis.stopping.drive for axis in axes} == {fence.drive},
        "its model is not one of its problem's drive",
    )
    for axis in axes:
        _check_responses(axis)
        _check_bounds(axis)
    _require(
        fence.fits(fence.inner_radius + certificate.standoff),
        "its error bounds leave the robot no room inside the fence",
    )
    if transitions is None:
        return
    try:
        for axis, steps in zip(axes, steps_by_axis(certificate.problem, transitions), strict=True):
            _check_against(axis, steps)
    except NoCertificateError as error:
        raise InvalidCertificateError(f"the logs do not support the certificate. {error}") from None
    commands = usable_steps(certificate.problem, transitions).inputs.T
    together = covered_effort(commands, certificate.covered, certificate.problem.sample_time)
    _require(
        _same(certificate.together, together),
        f"the logs do not drive and turn at once as the certificate says; {_REMEDY}",
    )


def _require(holds: object, otherwise: str) -> None:
    if not holds:
        raise InvalidCertificateError(otherwise)


def _same(stated: ArrayLike, found: ArrayLike) -> bool:
    return np.allclose(stated, found, rtol=_ROUNDING - 1, atol=_ROUNDING - 1)


def _check_responses(certificate: FenceGuarantee) -> None:
    """The predictions must rise with the commands and end at rest, or they bound nothing."""
    stopping, problem = certificate.stopping, certificate.problem
    _require(
        (stopping.sample_time, stopping.input_delay) == (problem.sample_time, problem.input_delay),
        "its timing is not the problem's",
    )
    for response in stopping.responses:
        _require(
            0 <= response.delay <= min(LONGEST_DELAY, LONGEST_STOP * stopping.sample_time),
            f"a delay must be 0 to {LONGEST_DELAY:g} s",
        )
        positive = np.array([response.gain, response.lag, *response.ramp, *response.braking])
        _require(
            (np.isfinite(positive) & (positive > 0)).all(),
            "every gain, lag, ramp and braking must be above zero, or the robot would not stop",
        )
    _require(min(stopping.saturation) > 0, "a drive cannot saturate at a command of zero")
    covered = np.array(stopping.covered)
    _require(
        ((covered >= 0) & (covered <= allowed_commands(problem))).all(),
        "the covered commands must lie inside input_limits",
    )
    _require(covered[LEFT:].all() and covered[:LEFT].any(), "the robot could not turn and leave")
    commanded = slice(LEFT if stopping.steers else None)
    _require(
        (np.array(stopping.top_rates) <= NEARLY * _ROUNDING * np.array(stopping.fastest))[
            commanded
        ].all(),
        "it covers commands for speeds that its log never reached",
    )
    _require(1 <= stopping.together <= 2, "`together` must be 1 to 2")
    _require(stopping.horizon <= LONGEST_STOP, f"a stop takes more than {LONGEST_STOP} samples")


def _check_bounds(certificate: FenceGuarantee) -> None:
    for name, bound, least in zip(Bounds._fields, certificate.bounds, LEAST, strict=True):
        _require(
            bound.slack >= least.slack and bound.share >= least.share,
            f"the bound on {name} is smaller than any that `learn` gives",
        )
    tail = certificate.tail
    _require(min(tail) >= 0 and any(tail) == bool(tail.decay), "its tail is impossible")
    _require((np.array(certificate.jump) >= LEAST_JUMP).all(), "the jump thresholds are too small")
    failed, tried = certificate.held_back
    _require(
        LEAST_WINDOWS <= tried <= certificate.samples and 0 <= failed <= MOST_FAILING * tried,
        "its bounds did not pass a hold-out test",
    )


def _check_against(certificate: FenceGuarantee, transitions: Transitions) -> None:
    problem, stopping, margin = certificate.problem, certificate.stopping, certificate.margin
    remedy, steers = _REMEDY, stopping.steers
    motion = motion_in(problem, transitions, stopping.drive)
    require_whole_stops(stopping, motion)
    shown = covered_commands(problem, motion, stopping.responses, stopping.saturation, steers)
    hardest = hardest_braking(motion) * _ROUNDING
    if steers:
        hardest[LEFT:] = np.inf
    fastest = top_rates(motion)
    braking = [value for response in stopping.responses for value in response.braking]
    for direction, name in enumerate(DIRECTIONS):
        _require(
            _same(
                [stopping.covered[direction], stopping.fastest[direction]],
                [shown[direction], fastest[direction]],
            ),
            f"going {name}, the logs' top speed is not the certificate's; {remedy}",
        )
        _require(
            not stopping.covered[direction] or braking[direction] <= hardest[direction],
            f"going {name}, the logs never brake as hard as the certificate says; {remedy}",
        )
    _require(
        _same(stopping.pivot, motion.pivot), f"in the logs, it turns about another point; {remedy}"
    )
    needed = needed_slacks(stopping, motion, certificate.bounds, margin)
    for name, bound, slack in zip(Bounds._fields, certificate.bounds, needed, strict=True):
        _require(
            slack <= bound.slack * _ROUNDING,
            f"the logs' errors of {name}, with margin {margin:g}, exceed the bound; {remedy}",
        )
    for channel, response in enumerate(stopping.responses[: 2 - steers]):
        saturation = stopping.saturation[2 * channel : 2 * channel + 2]
        _require(
            not may_hide_a_cap(motion, channel, response.gain, saturation),
            f"the logs cannot tell its gain of {response.gain:.3g} for {problem.inputs[channel]} "
            "from a drive that caps its speed; learn it again",
        )
    bounds, tail = follow_stops(stopping, certificate.bounds, motion, margin)
    _require(
        (np.array(bounds) <= _ROUNDING * np.array(certificate.bounds)).all()
        and (np.array(tail) <= _ROUNDING * np.array(certificate.tail) + _ROUNDING - 1).all(),
        f"in the logs, the robot rolls on for longer than the certificate says; {remedy}",
    )
    _require(
        certificate.samples == len(motion),
        f"it was learned from {certificate.samples} steps, not {len(motion)}; {remedy}",
    )
    _require(
        _same(certificate.jump, motion.jump_thresholds(margin)),
        f"the jump thresholds are not those of the logs; {remedy}",
    )
    _require(
        certificate.held_back == hold_out_test(stopping, motion, margin),
        f"the hold-out test has another result on these logs; {remedy}",
    )
