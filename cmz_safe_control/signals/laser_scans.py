"""A LaserScan as beams in the robot's plane, whichever way its laser is mounted."""

import math
from functools import lru_cache
from typing import Any, NamedTuple

import numpy as np

from .. import capacity
from ..arrays import Array
from ..errors import InputError
from .transforms import Transform

_MOST_TILT = 0.1  # radians; a steeper laser sees the floor, or looks over obstacles
_LONGEST_SCAN = 1.0  # seconds


class PlanarScan(NamedTuple):
    """The arguments of `Guard.update_scan`. The angles count from the robot's heading."""

    angles: Array
    ranges: Array
    duration: float
    mount: tuple[float, float, float]


def planar_scan(message: Any, mount: Transform) -> PlanarScan:
    """Return a scan, given its frame's pose on the robot. An upside-down laser's angles fall."""
    count, frame = len(message.ranges), message.header.frame_id
    if not 3 <= count <= capacity.MAX_BEAMS:
        raise InputError(f"it has {count:,} beams, and must have 3 to {capacity.MAX_BEAMS:,}")
    if _MOST_TILT < mount.tilt < math.pi - _MOST_TILT:
        raise InputError(
            f"its frame {frame!r:.60} is tilted by {math.degrees(mount.tilt):.0f}°; only a level "
            "laser, either way up, shows where the robot may go"
        )
    if not (message.angle_increment and math.isfinite(message.angle_min + message.angle_increment)):
        raise InputError(
            "its angle_min and angle_increment must be finite, and the latter not zero"
        )
    rotation = tuple(mount.matrix[:2, :2].ravel().tolist())
    angles, shortening = _beams(message.angle_min, message.angle_increment, count, rotation)
    with np.errstate(invalid="ignore"):
        given = np.asarray(message.ranges, dtype=float)
    ranges = np.where(given >= message.range_max, np.inf, given * shortening)
    ranges[(given < message.range_min) & (given > -np.inf)] = np.nan
    return PlanarScan(angles, ranges, duration_of(message), (*mount.planar[:2], 0.0))


def duration_of(message: Any) -> float:
    """Return the seconds from a scan's first beam to its last, or 0 if it does not say."""
    seconds = float(message.time_increment) * (len(message.ranges) - 1)
    return seconds if 0 < seconds <= _LONGEST_SCAN else 0.0


@lru_cache(maxsize=2 * capacity.MAX_LASERS)
def _beams(
    first: float, increment: float, count: int, rotation: tuple[float, ...]
) -> tuple[Array, Array]:
    own = first + increment * np.arange(count)
    x, y = np.reshape(rotation, (2, 2)) @ np.array([np.cos(own), np.sin(own)])
    return np.unwrap(np.arctan2(y, x)), np.hypot(x, y)
