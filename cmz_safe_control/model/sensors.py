"""What a fence's owner states about the robot's localiser and lasers."""

import math
from dataclasses import dataclass

from ..errors import InputError

DRIFT = 0.02  # of the travel and the turn, unless it is stated
SCAN_TIMEOUT = 0.5  # seconds


@dataclass(frozen=True)
class LocalizationError:
    """Bounds on the robot's pose in the fence's frame.

    `position` (m) and `yaw` (rad) hold at a correction. After it, odometry may be wrong by the
    share `drift` of the travel and of the turn. A localiser that is silent for `timeout` seconds
    stops the robot; 0 is no timeout.
    """

    position: float
    yaw: float
    drift: float
    timeout: float = 0.0

    def __post_init__(self) -> None:
        if not (min(self.position, self.timeout) >= 0 <= self.yaw < 1 and 0 <= self.drift < 1):
            raise InputError(
                "fence.localization_error must not be negative. Its yaw is in radians and its "
                "drift is a share, such as 0.02, so both must be under 1"
            )


@dataclass(frozen=True)
class Laser:
    """A planar laser scanner that measures from `range[0]` to `range[1]`, to within `error`.

    `mount` is its x, y and yaw on the robot, or empty if each scan brings that along. A scan that
    is older than `timeout` seconds stops the robot.
    """

    name: str
    range: tuple[float, ...]
    error: float
    mount: tuple[float, ...] = ()
    timeout: float = SCAN_TIMEOUT

    def __post_init__(self) -> None:
        key = f"fence.scans.{self.name}"
        if not (len(self.range) == 2 and 0 <= self.range[0] < self.range[1] < math.inf):
            raise InputError(f"{key}.range must be its least and its greatest range, in metres")
        if not 0 <= self.error < self.range[1]:
            raise InputError(f"{key}.error must be zero or more, in metres, and under its range")
        if not self.timeout > 0:
            raise InputError(f"{key}.timeout must be a positive number of seconds")
