"""Refusing a log whose pose does not move as its rates say, and naming how the two disagree."""

import math

import numpy as np

from ...arrays import Array
from ...errors import Cause, NoCertificateError
from ...model.fence import SPEED, YAW, X
from ...model.problem import Problem
from .motion import MOVING, Motion

_AGREEMENT = (0.7, 1.4)  # pose over rate: worn wheels are inside, and other units far outside
_ASKEW = 0.15  # rad between the heading and the way that the robot goes, beyond any drift
_STEADY = 0.9  # the length of a mean of unit vectors that all point one way
_BLOCK = 0.5  # seconds, over which the pose's noise matters little
_SIGNIFICANT = 25.0  # a difference of χ²


def require_agreement(problem: Problem, motion: Motion) -> None:
    """Name a wrong sign, frame or unit, if the pose and the rates as logged show one."""
    x, y, yaw, speed, turn_rate = problem.states
    states, following = motion.steps.states.T, motion.steps.next_states.T
    expected = (states[SPEED:] + following[SPEED:]) * (motion.sample_time / 2)
    heading = np.exp(1j * (states[YAW] + motion.moved[1] / 2))
    moved = motion.moved[0] + motion.drift / heading
    # A wrong yaw spoils the travel too, so it is the first suspect.
    turning = _ratio(motion.moved[1], expected[1], motion)[0].real
    _require_ratio(turning, f"{yaw} turns", turn_rate, "radians, and the rate in rad/s to the left")
    if _is_along_x(motion, expected[0], following[X] - states[X]):
        raise _disagreement(
            f"{speed} is the rate of {x}, so the twist is in the frame of the pose and not in the "
            "robot's own. A fence needs the speed along the heading, as an Odometry's twist has "
            "it in child_frame_id. Correct the publisher, or take the speed from another topic."
        )
    driving, steadiness = _ratio(moved, expected[0], motion)
    angle = abs(np.angle(driving))
    if steadiness > _STEADY and _ASKEW < angle < math.pi - _ASKEW:
        raise _disagreement(
            f"the robot goes {math.degrees(angle):.0f}° to one side of {yaw}, so {x} and {y} are "
            f"in another frame than {yaw}, or the sensor is mounted askew. Take all three from "
            "one pose."
        )
    units = "metres, and the speed in m/s along the heading"
    _require_ratio(driving.real, f"{x} and {y} move along {yaw}", speed, units)


def _ratio(moved: Array, expected: Array, motion: Motion) -> tuple[complex, float]:
    """Return the pose's motion over that which its rate says, and how steady its direction is."""
    used = (np.abs(expected) > MOVING * np.quantile(np.abs(expected), 0.99)) & ~motion.jumps
    onward = moved[used] * np.sign(expected[used])
    if not onward.any():
        return 0j, 0.0
    total = complex(onward.sum())
    return total / np.abs(expected[used]).sum(), abs(total) / np.abs(onward).sum()


def _is_along_x(motion: Motion, expected: Array, along_x: Array) -> bool:
    """Say whether the speed falls short of the travel by just what the motion along x does.

    The regression allows for a scale, and finds this even in a log that hardly leaves that axis.
    """
    block = np.arange(len(motion)) // math.ceil(_BLOCK / motion.sample_time)
    travel, by_speed, by_x = (
        np.bincount(block, steps * ~motion.jumps) for steps in (motion.moved[0], expected, along_x)
    )
    of_travel, of_either = (
        np.linalg.norm(by_speed - basis @ np.linalg.lstsq(basis, by_speed, rcond=None)[0]) ** 2
        for basis in (np.c_[travel], np.c_[travel, by_x])
    )
    weight = np.linalg.lstsq(np.c_[travel, by_x], by_speed, rcond=None)[0][1]
    return bool(weight > _AGREEMENT[0] and of_travel > of_either * (1 + _SIGNIFICANT / len(travel)))


def _require_ratio(ratio: float, moves: str, rate: str, units: str) -> None:
    least, most = _AGREEMENT
    if least <= -ratio <= most:
        raise _disagreement(
            f"{moves} the other way than {rate} says: the two have opposite signs. The pose must "
            f"be in {units}. If it is, give {rate} `scale: -1` under `columns`."
        )
    if not least <= ratio <= most:
        raise _disagreement(
            f"{moves} {ratio:.3g} times as fast as {rate} says. The states must be x, y, yaw, "
            f"forward speed and turn rate, in that order, with the pose in {units}. Check the "
            "columns, their units and the log's times.",
            is_final=False,  # spikes can do this too
        )


def _disagreement(text: str, is_final: bool = True) -> NoCertificateError:
    error = NoCertificateError(f"In the log, {text}", Cause.CONTRADICTION)
    error.is_final = is_final
    return error
