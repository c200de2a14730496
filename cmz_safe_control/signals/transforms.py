"""The newest transform between any two frames, from the messages on /tf and /tf_static.

It accepts and drops transforms as tf2 does, never waits, and keeps no history.
"""

import math
from typing import Any, NamedTuple

import numpy as np
from transforms3d.quaternions import quat2mat

from ..arrays import Array
from .fields import header_stamp

_SHORTEST = 1e-6  # of a quaternion; tf2 normalises any other
_CLOCK_WENT_BACK = 10 * 10**9  # nanoseconds, which is as long as tf2 remembers
_MOST_FRAMES = 10_000


class Transform(NamedTuple):
    """`matrix` is 4 by 4. `stamp` is the oldest of its moving links, or None if all are static."""

    matrix: Array
    stamp: int | None

    @property
    def planar(self) -> tuple[float, float, float]:
        """Its x, y and yaw."""
        matrix = self.matrix
        return matrix.item(0, 3), matrix.item(1, 3), math.atan2(matrix[1, 0], matrix[0, 0])

    @property
    def tilt(self) -> float:
        """The angle between the two z axes, in radians."""
        return math.acos(min(max(self.matrix.item(2, 2), -1.0), 1.0))


class _Link(NamedTuple):
    parent: str
    values: tuple[float, ...]  # x, y and z, and then the quaternion from w on
    stamp: int | None


class TransformTree:
    """Takes TFMessages, of rclpy or of rosbags."""

    def __init__(self) -> None:
        self._links: dict[str, _Link] = {}
        self._products: dict[tuple[str, str], tuple[Any, Array]] = {}

    def add(self, message: Any, is_static: bool) -> None:
        """Take every sound transform that is no older than the last for its child frame."""
        for one in message.transforms:
            parent, child = one.header.frame_id.lstrip("/"), one.child_frame_id.lstrip("/")
            shift, turn = one.transform.translation, one.transform.rotation
            values = shift.x, shift.y, shift.z, turn.w, turn.x, turn.y, turn.z
            stamp, last = None if is_static else header_stamp(one), self._links.get(child)
            if not (parent and child and parent != child and math.isfinite(sum(values))):
                continue
            if math.hypot(*values[3:]) < _SHORTEST:
                continue
            if last is None and len(self._links) >= _MOST_FRAMES:
                continue
            if not (stamp and last and last.stamp and 0 < last.stamp - stamp < _CLOCK_WENT_BACK):
                self._links[child] = _Link(parent, values, stamp)

    def parent_of(self, frame: str) -> str:
        """Return a frame's parent, or nothing."""
        link = self._links.get(frame.lstrip("/"))
        return link.parent if link else ""

    def lookup(self, target: str, source: str) -> Transform | None:
        """Return the pose of the frame `source` in `target`, or None if nothing joins them."""
        frames = target.lstrip("/"), source.lstrip("/")
        down, up = map(self._to_root, frames)
        shared = next((frame for frame in up if frame in down), None)
        if shared is None:
            return None
        paths = [
            [self._links[frame] for frame in path[: path.index(shared)]] for path in (down, up)
        ]
        key = [[link.values for link in path] for path in paths]
        if self._products.get(frames, (None,))[0] != key:
            self._products[frames] = key, np.linalg.inv(_product(paths[0])) @ _product(paths[1])
        stamps = [link.stamp for path in paths for link in path if link.stamp is not None]
        return Transform(self._products[frames][1], min(stamps, default=None))

    def _to_root(self, frame: str) -> list[str]:
        path = [frame]
        while path[-1] in self._links and self._links[path[-1]].parent not in path:
            path.append(self._links[path[-1]].parent)
        return path


def _product(path: list[_Link]) -> Array:
    product: Array = np.eye(4)
    for link in path:
        matrix = np.eye(4)
        matrix[:3, :3], matrix[:3, 3] = quat2mat(link.values[3:]), link.values[:3]
        product = matrix @ product
    return product
