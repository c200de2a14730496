"""The problem file's `fence` key."""

from typing import Any

import numpy as np

from ..arrays import Array
from ..common.entries import Entry
from ..errors import InputError
from ..model.fence import Fence, check_corner_count

_POLYGON = "a list of corners, such as [[0, 0], [4, 0], [4, 3]]"
_ZONES = "a list of polygons, such as [[[1, 1], [2, 1], [2, 2]]]"


def read_fence(entry: Entry) -> Fence:
    """Return the fence under this key."""
    entry.check_keys(("inside", "keep_out", "radius", "frame"))
    if not entry["radius"].given:
        raise InputError(
            f"{entry.key}.radius is missing; give the metres from the point about which the robot "
            "turns to its furthest part"
        )
    polygons = [
        polygon.items(_POLYGON) for polygon in (entry["inside"], *_zones(entry["keep_out"]))
    ]
    # Each polygon may repeat its first corner. Counting first keeps a huge one's refusal quick.
    check_corner_count(sum(max(len(corners) - 1, 1) for corners in polygons))
    inside, *zones = map(_corners, polygons)
    frame = entry["frame"].text() if entry["frame"].given else ""
    return Fence(inside, tuple(zones), entry["radius"].number(), frame)


def fence_to_dict(fence: Fence) -> dict[str, Any]:
    """Return what `read_fence` reads."""
    document = {
        "inside": fence.inside.tolist(),
        "keep_out": [zone.tolist() for zone in fence.keep_out],
        "radius": float(fence.radius),
    }
    return document | ({"frame": fence.frame} if fence.frame else {})


def _zones(entry: Entry) -> list[Entry]:
    zones = entry.items(_ZONES) if entry.given else []
    for zone in zones:
        if not all(isinstance(corner.value, list | tuple) for corner in zone.items(_POLYGON)):
            raise entry.wrong(f"{_ZONES}, with three brackets even for one")
    return zones


def _corners(corners: list[Entry]) -> Array:
    return np.array([corner.vector(2) for corner in corners]).reshape(-1, 2)
