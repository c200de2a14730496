"""The space that recent scans, or the robot's own body, have shown to be free."""

import cmath
from collections import deque
from collections.abc import Sequence
from typing import Any

import shapely

from ....model.fence import Fence
from ....model.grid import Places
from .edges import short_edges
from .odometer import Odometer, Reading
from .scan import Scan

_KEPT_APART = 0.15  # metres of travel, or radians, between two scans that wait to be merged
_WAITING = 24
_NEWEST = 3  # scans are merged wherever they were taken, as each may lack other beams
_STEP = 0.005  # metres by which the remembered space shrinks at a time, ahead of need
_THINNEST = 0.01  # metres: an obstacle is taken to be thicker than this
_ARC_SEGMENTS = 8  # in a quarter of a round body, whose corners lie on its rim


class SeenSpace:
    """A polygon in the odometry's frame, which shrinks by drift and by what obstacles can move.

    Merging takes milliseconds, so scans wait until the newest ones alone do not clear a stop.
    """

    def __init__(self, fence: Fence, odometer: Odometer, drift: float, reach: float) -> None:
        self._odometer, self._drift, self._reach = odometer, drift, reach
        self._speed = fence.obstacle_speed
        self._body = fence.body.buffer(fence.radius, quad_segs=_ARC_SEGMENTS)
        self.forget()

    def forget(self) -> None:
        """Take it that nothing has been seen."""
        self._space: Any = shapely.Polygon()
        self._shrunk_at, self._credit = self._odometer.now, 0.0
        self._waiting = deque[Scan](maxlen=_WAITING)
        self._newest = deque[Scan](maxlen=_NEWEST)
        self._frontier: tuple[Places, Any, Reading] | None = None

    def add(self, replaced: Scan | None) -> None:
        """Note that a laser has a new scan, and keep the scan that this `replaced`."""
        self._frontier = None
        if replaced is None:
            return
        self._newest.append(replaced)
        then = replaced.reading
        last = next((s.reading for s in reversed(self._waiting) if s.laser is replaced.laser), None)
        if last is None or max(then.travel - last.travel, then.turn - last.turn) > _KEPT_APART:
            self._waiting.append(replaced)

    def frontier(self, scans: Sequence[Scan]) -> tuple[Places, Any, Reading]:
        """Return the edges of the known free space, that space, and its time (inner).

        It joins the newest `scans` to the earlier ones and to the robot's own body.
        """
        if self._frontier is None:
            now = self._odometer.now
            self._merge(now)
            bodies = map(self._body_at, {now, *(scan.reading for scan in scans)})
            space = shapely.union_all([self._space, *bodies, *(scan.polygon for scan in scans)])
            # Beams that run along the body leave slivers, which hold no obstacle that counts.
            for distance in (_THINNEST / 2, -_THINNEST / 2):
                space = space.buffer(distance, quad_segs=2)
            self._frontier = short_edges(space.boundary, now.place, self._reach), space, now
        return self._frontier

    def _merge(self, now: Reading) -> None:
        self._credit -= self._loss_since(self._shrunk_at)
        self._shrunk_at, parts = now, [self._space]
        if self._credit < 0:
            parts, self._credit = [_shrunk(self._space, _STEP - self._credit)], _STEP
        for scan in {*self._waiting, *self._newest}:
            parts.append(_shrunk(scan.polygon, self._credit + self._loss_since(scan.reading)))
        self._waiting.clear()
        self._newest.clear()
        x, y, reach = now.place.real, now.place.imag, self._reach
        window = shapely.box(x - reach, y - reach, x + reach, y + reach)
        space = shapely.union_all([*parts, self._body_at(now).buffer(-self._credit)])
        self._space = space.intersection(window).buffer(0)

    def _loss_since(self, then: Reading) -> float:
        place, yaw = self._odometer.error_since(then, self._drift, 0.0, 0.0)
        return place + yaw * self._reach + self._speed * (self._odometer.now.time - then.time)

    def _body_at(self, reading: Reading) -> Any:
        turn, place = cmath.rect(1, reading.yaw), reading.place
        rotation = [[turn.real, turn.imag], [-turn.imag, turn.real]]
        return shapely.transform(self._body, lambda xy: xy @ rotation + (place.real, place.imag))


def _shrunk(space: Any, distance: float) -> Any:
    """Return a simpler shape that is at least this far inside (inner)."""
    return space.simplify(_STEP).buffer(-distance - _STEP, join_style="mitre", mitre_limit=2)
