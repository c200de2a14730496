"""The ground that a round, wheeled robot must keep to."""

from dataclasses import dataclass
from functools import cached_property
from typing import Any

import numpy as np
from numpy.typing import ArrayLike

from .. import capacity
from ..arrays import Array, checked_array
from ..errors import InputError
from ..sets.polytope import Polytope

# The places of a fenced robot's states. Its inputs command the last two.
X, Y, YAW, SPEED, TURN_RATE = range(5)
STATES = ("x", "y", "yaw", "forward speed", "turn rate")


@dataclass(frozen=True, eq=False)
class Fence:
    """A disc of `radius` must stay in the polygon `inside`, and out of every one in `keep_out`.

    Corners are rows of x and y, in metres and in either order. Zones may overlap one another and
    the fence. `frame` names the frame of the corners, or is empty where the user has not said.
    """

    inside: Array
    keep_out: tuple[Array, ...] = ()
    radius: float = 0.0
    frame: str = ""

    def __post_init__(self) -> None:
        inside = _corners(self.inside, "fence.inside")
        keys = [f"fence.keep_out[{index}]" for index in range(len(self.keep_out))]
        zones = tuple(map(_corners, self.keep_out, keys))
        object.__setattr__(self, "inside", inside)
        object.__setattr__(self, "keep_out", zones)
        object.__setattr__(self, "frame", self.frame.strip().lstrip("/"))
        check_corner_count(len(inside) + sum(map(len, zones)))
        if not 0 <= self.radius < capacity.MAX_MAGNITUDE:
            raise InputError("fence.radius must be zero or more: metres from the centre to the rim")
        for corners, key in zip((inside, *zones), ("fence.inside", *keys), strict=True):
            _check_simple(corners, key)
        self._check_room()

    @cached_property
    def region(self) -> Any:
        """The allowed ground, as a shapely geometry. The zones may cut it into several pieces."""
        import shapely

        zones = shapely.union_all([shapely.Polygon(zone) for zone in self.keep_out])
        return shapely.Polygon(self.inside).difference(zones)

    def rings(self) -> list[Array]:
        """Return the corners of each closed curve that borders the allowed ground."""
        import shapely

        rings = shapely.get_rings(shapely.get_parts(self.region))
        return [shapely.get_coordinates(ring)[:-1] for ring in rings]

    def gaps(self, places: ArrayLike) -> Array:
        """Return the gap from the rim to the fence for rows of x and y; past it, below zero."""
        import shapely

        points = shapely.points(np.asarray(places, dtype=float))
        sides = np.where(shapely.contains(self.region, points), 1.0, -1.0)
        return np.asarray(sides * shapely.distance(self.region.boundary, points) - self.radius)

    def fits(self, radius: float) -> bool:
        """Say whether a disc of this radius has room to move anywhere."""
        return bool(self.region.buffer(-radius).area > 0)

    def scales(self, input_limits: Polytope) -> Polytope:
        """Return a box of the states' usual sizes. It is no limit: logs and yaw may leave it."""
        fastest = 2 * np.abs(input_limits.bounding_box()).max(axis=0)
        return Polytope.from_box(
            np.r_[self.inside.min(axis=0), -np.pi, -fastest],
            np.r_[self.inside.max(axis=0), np.pi, fastest],
        )

    def _check_room(self) -> None:
        import shapely

        if self.fits(self.radius):
            return
        robot = f"a robot of fence.radius {self.radius:g} m"
        if shapely.Polygon(self.inside).buffer(-self.radius).area > 0:
            raise InputError(f"fence.keep_out leaves no room for {robot}; make the zones smaller")
        raise InputError(
            f"fence.inside is too small for {robot}; draw it larger, and give both in metres"
        )


def check_corner_count(count: int) -> None:
    """Refuse a fence that, with its zones, has too many corners."""
    if count > capacity.MAX_FENCE_CORNERS:
        raise InputError(
            f"fence has too many corners: {count} with its keep_out zones, and the limit is "
            f"{capacity.MAX_FENCE_CORNERS}; simplify the polygons"
        )


def _corners(given: ArrayLike, key: str) -> Array:
    """Return the corners without repeats, such as a last one that closes the polygon."""
    corners = checked_array(given if np.size(given) else np.zeros((0, 2)), key, (None, 2))
    corners = corners[(corners != np.roll(corners, -1, axis=0)).any(axis=1)]
    if len(corners) < 3:
        raise InputError(f"{key} needs at least 3 different corners, each as [x, y]")
    return checked_array(corners, key, (None, 2))


def _check_simple(corners: Array, key: str) -> None:
    import shapely

    polygon = shapely.Polygon(corners)
    if not polygon.convex_hull.area > 0:
        raise InputError(f"{key} has no area, as its corners lie on one line; move one off it")
    if not polygon.is_valid:
        place = shapely.is_valid_reason(polygon).partition("[")[2].rstrip("]").split()
        near = f" at [{', '.join(f'{float(value):.10g}' for value in place)}]" if place else ""
        raise InputError(
            f"{key} crosses itself or touches itself{near}; list its corners in order, as met on "
            "a walk around it"
        )
