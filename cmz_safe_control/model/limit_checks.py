"""Refusing limits that bound nothing, and a robot's names and limits that suit no fence."""

from collections.abc import Sequence

import numpy as np

from .. import capacity
from ..errors import InputError
from ..sets.polytope import Polytope
from .fence import CAR, DRIVES

SHARPEST_STEERING = 1.4  # radians; towards a right angle the curvature grows without bound
_COUNTS = {2: "two", 3: "three", 5: "five", 6: "six"}


def robot_limits(
    states: Sequence[str], inputs: Sequence[str], limits: Polytope | None, drive: str
) -> Polytope:
    """Return the input limits, if these are the states, inputs and limits of such a drive."""
    check_robot_names(states, inputs, drive)
    if limits is None:
        raise InputError("a fence needs input_limits: the least and greatest speed and turn rate")
    check_polytope("input_limits", limits, len(inputs))
    if (np.count_nonzero(limits.H, axis=1) > 1).any():
        raise InputError(
            "a fence scales each command by itself; give input_limits as lower and upper"
        )
    if not limits.contains(np.zeros(len(inputs)), 0.0):
        raise InputError("with a fence, input_limits must allow zero, or the robot could not stop")
    lower, upper = limits.bounding_box()
    if not lower[-1] < 0 < upper[-1]:
        raise InputError(
            f"with a fence, input_limits must let {inputs[-1]} turn the robot both ways"
        )
    if drive == CAR and max(-lower[-1], upper[-1]) > SHARPEST_STEERING:
        raise InputError(
            f"a car's {inputs[-1]} is its steering angle in radians, so input_limits must keep it "
            f"within {SHARPEST_STEERING}"
        )
    return limits


def check_robot_names(states: Sequence[str], inputs: Sequence[str], drive: str) -> None:
    """Refuse names that are too few or too many for a fence on such a drive."""
    rates, commands, _ = DRIVES[drive]
    if len(states) != 3 + len(rates):
        raise InputError(
            f"with a fence on a {drive} drive, states must list {_COUNTS[3 + len(rates)]} names: "
            f"x, y, yaw, {', '.join(rates)}, in that order"
        )
    if len(inputs) != len(commands):
        raise InputError(
            f"with a fence on a {drive} drive, inputs must list {_COUNTS[len(commands)]} names: "
            f"the commands for {' and '.join(commands)}"
        )


def check_polytope(key: str, limits: Polytope, dimension: int) -> None:
    """Refuse limits that are empty, flat, unbounded or of another dimension."""
    if limits.dimension != dimension:
        raise InputError(f"{key} must have {dimension} entries in each row, one for each name")
    if len(limits.h) > capacity.MAX_FACETS:
        raise InputError(f"{key} has more than {capacity.MAX_FACETS} rows; use a simpler shape")
    if not np.abs(limits.H).any(axis=1).all():
        raise InputError(f"{key}.H has a row of zeros; remove it")
    if limits.is_empty():
        raise InputError(f"{key} allow no value at all; check their signs and order")
    lower, upper = limits.bounding_box()
    if not np.isfinite(upper - lower).all():
        raise InputError(f"{key} must bound every direction; add wide limits where there are none")
    if (upper <= lower).any():
        raise InputError(f"{key} leave no room; each lower limit must be below its upper limit")
