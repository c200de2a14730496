"""One laser scan as free space, in the frame of the odometry. Places are complex, x + iy."""

import cmath
import math
from functools import cached_property, partial
from typing import Any

import numpy as np
import shapely
from numpy.typing import ArrayLike

from .... import capacity
from ....arrays import Array
from ....errors import InputError
from ....model.fence import Fence
from ....model.grid import Places
from ....model.sensors import Laser
from .edges import LONGEST, short_edges
from .odometer import Reading

_HOLE = 2.5  # times the usual spacing of the beams: a wider gap between two is unseen
_WIDEST_SPACING = 0.2  # radians
_UNSEEN = 1e-3  # metres, as a range of zero would make the polygon touch itself


class Beams:
    """The directions of a laser's beams in the robot's frame, which are checked once."""

    def __init__(self, fence: Fence, laser: Laser, angles: Array, mount: tuple[float, ...]) -> None:
        self.laser, self.angles, self.mount = laser, angles, mount
        self.origin, self._fence = complex(*mount[:2]), fence
        fence.check_mount(laser.name, self.origin)
        steps = np.diff(np.unwrap(angles))
        if not ((steps > 0).all() or (steps < 0).all()):
            raise InputError(f"the angles of {laser.name} must be finite, and all rise or all fall")
        self.spacing, self.span = float(np.median(abs(steps))), float(steps.sum())
        if self.spacing > _WIDEST_SPACING or abs(self.span) > math.tau + _WIDEST_SPACING:
            raise InputError(
                f"the angles of {laser.name} must be in radians, at most {_WIDEST_SPACING} apart, "
                "and span at most one turn"
            )
        holes = np.flatnonzero(abs(steps) > _HOLE * self.spacing)
        self._beside_holes = np.r_[holes, holes + 1]
        self.directions: Places = np.exp(1j * (angles + mount[2]))
        self.shares = np.linspace(0, 1, len(angles))  # of the scan's duration
        self._exits = self._last_exits()
        self._clear_from = self._exits.clip(max(laser.range[0], _UNSEEN))

    def hits(self, ranges: Array) -> Array:
        """Return each beam's least distance to an obstacle, or inf, from its `ranges` in metres.

        As REP 117 has it, -inf is too close, +inf is no return, and NaN is an error. The robot's
        own parts are no obstacles.
        """
        (least, most), error = self.laser.range, self.laser.error
        hits = np.where(ranges < most, ranges, np.inf)
        if len(short := (hits < self._clear_from).nonzero()[0]):
            given, exits = hits[short], self._exits[short]
            points = self.origin + given.clip(0) * self.directions[short]
            is_own = shapely.contains_xy(self._fence.body, points.real, points.imag)
            is_void = is_own | (self._fence.radius > 0) | (given < least) | (given <= 0)
            is_close = (given == -np.inf) & (least > exits)
            hits[short] = np.where(is_close, exits, np.where(is_void, np.inf, given))
        return np.maximum(hits - error, 0.0)

    def free(self, ranges: Array, hits: Array) -> Array:
        """Return how many metres each beam is free, from its `ranges` and their `hits` (inner).

        A beam that has an error, or hits the robot itself, shows nothing to be free.
        """
        most = self.laser.range[1]
        free = np.where(ranges >= most, most - self.laser.error, np.where(hits < np.inf, hits, 0))
        free[self._beside_holes] = 0.0
        return np.maximum(free, _UNSEEN)

    def _last_exits(self) -> Array:
        """Return the distance at which each beam leaves the body for good."""
        fence = self._fence
        if not len(fence.footprint):
            centre = -self.origin / self.directions
            return np.asarray(centre.real + np.sqrt((fence.radius**2 - centre.imag**2).clip(0)))
        starts = (fence.footprint @ [1, 1j] - self.origin) / self.directions[:, None]
        ends = np.roll(starts, -1, axis=1)
        crosses = (starts.imag > 0) != (ends.imag > 0)
        share = starts.imag / np.where(crosses, starts.imag - ends.imag, 1.0)
        return np.asarray(((starts + share * (ends - starts)).real * crosses).max(axis=1).clip(0))


def checked_scan(name: str, angles: ArrayLike, ranges: ArrayLike) -> tuple[Array, Array]:
    """Return copies of the `angles` and `ranges` of the laser `name`, if they can be a scan.

    Raises:
        InputError: They are not lists of numbers of one length, or have too few or too many beams.
    """
    try:
        given = np.array(angles, dtype=float), np.array(ranges, dtype=float)
    except (TypeError, ValueError, OverflowError):
        raise InputError(f"the angles and ranges of {name} must be lists of numbers") from None
    if given[0].ndim != 1 or given[0].shape != given[1].shape:
        raise InputError(f"the scan of {name} must have one angle for each range")
    if not 3 <= len(given[0]) <= capacity.MAX_BEAMS:
        raise InputError(
            f"the scan of {name} has {len(given[0]):,} beams, and must have 3 to "
            f"{capacity.MAX_BEAMS:,} (the limit)"
        )
    return given


class Scan:
    """A scan whose first beam was taken at the reading `first`, and its last at `last`.

    Each range is lowered to the least of its own and its two neighbours'. The line through them
    then leaves, between any two beams, the nearer one's range: an inner bound. Nothing beyond
    `reach` is kept. `hits` are the edges of obstacles.
    """

    def __init__(
        self, beams: Beams, ranges: Array, first: Reading, last: Reading, reach: float
    ) -> None:
        self.reading, self.laser, self._reach = first, beams.laser, reach
        self._measured = hits = beams.hits(ranges)
        self._free = partial(beams.free, ranges, hits)  # with a map, it is seldom needed
        self.is_blind = not (hits.min() < np.inf or self._free().max() > _UNSEEN)
        turned = last.yaw - first.yaw
        turns: Any = cmath.rect(1, first.yaw)
        self._origins: Any = first.place + turns * beams.origin
        if last is not first:
            turns = np.exp(1j * (first.yaw + beams.shares * turned))
            moved = beams.shares * (last.place - first.place)
            self._origins = first.place + moved + turns * beams.origin
        self._directions = turns * beams.directions
        self._is_round = abs(beams.span + turned) > math.tau - _HOLE * beams.spacing
        self._hits = np.minimum(self._nearest_of_three(hits), 2 * reach)
        points = self._origins + self._hits * self._directions
        self._is_surface = abs(self._hits - _next(self._hits)) <= LONGEST
        self._is_surface[-1] &= self._is_round
        near = (self._hits < reach).nonzero()[0]
        self.hits: Places = points.take((near, near + self._is_surface[near]), mode="wrap")
        self.longest = float(abs(self.hits[1] - self.hits[0]).max(initial=0))

    def some_beams(self, count: int, reach: float) -> Places:
        """Return two rows: the starts and ends of about `count` beams that hit within `reach`."""
        beams = (self._measured < reach).nonzero()[0]
        beams = beams[:: max(len(beams) // count, 1)]
        origins = np.broadcast_to(self._origins, self._measured.shape)[beams]
        ranges = self._measured[beams] + self.laser.error
        return np.array([origins, origins + ranges * self._directions[beams]])

    @cached_property
    def polygon(self) -> Any:
        """The free space, as a shapely geometry."""
        corners = self._corners[0]
        polygon = shapely.Polygon(np.c_[corners.real, corners.imag])
        if not polygon.is_valid:  # a robot that moved while it scanned may fold the outline
            polygon = polygon.buffer(0)
        shapely.prepare(polygon)
        return polygon

    @cached_property
    def frontier(self) -> Places:
        """The edges of the free space that are no obstacle's: shadows and blind sectors."""
        corners, is_hit = self._corners
        ends = np.array([corners, _next(corners)])[:, ~is_hit]
        is_long = abs(ends[1] - ends[0]) > LONGEST
        lines = shapely.linestrings(np.stack([ends.real.T, ends.imag.T], axis=-1)[is_long])
        return np.hstack(
            [ends[:, ~is_long], short_edges(lines, self.reading.place, 2 * self._reach)]
        )

    @cached_property
    def _corners(self) -> tuple[Places, Any]:
        """The polygon's corners, and whether the edge from each is among `hits`."""
        free = np.minimum(self._nearest_of_three(self._free()), self._reach)
        corners, is_hit = self._origins + free * self._directions, free >= self._hits
        is_hit &= _next(is_hit) & self._is_surface
        if self._is_round:
            return corners, is_hit
        return np.r_[corners, np.mean(self._origins)], np.r_[is_hit, False]

    def _nearest_of_three(self, ranges: Array) -> Array:
        ends = (-1, 0) if self._is_round else (0, -1)
        padded = np.concatenate([ranges[ends[0], None], ranges, ranges[ends[1], None]])
        return np.minimum(np.minimum(padded[:-2], padded[2:]), ranges)


def _next(values: Any) -> Any:
    """As `np.roll` by -1, in a fifth of its time."""
    return np.concatenate([values[1:], values[:1]])
