"""The ground that a wheeled robot must keep to, its body, and what tells it where it is."""

from dataclasses import dataclass, field
from functools import cached_property
from typing import Any, NamedTuple

import numpy as np
from numpy.typing import ArrayLike

from .. import capacity
from ..arrays import Array, checked_array
from ..errors import InputError
from ..sets.polytope import Polytope
from .grid import Grid
from .sensors import Laser, LocalizationError

# The places of a fenced robot's states. A holonomic one has its sideways speed before the last.
X, Y, YAW, SPEED, TURN_RATE = range(5)
_SCALE_WITH_NO_GROUND = 10.0  # metres


class Drive(NamedTuple):
    """What a drive's states are after the pose, what its inputs command, and their Twist fields."""

    rates: tuple[str, ...]
    commands: tuple[str, ...]
    twist_fields: tuple[str, ...]


_WHEELED = ("forward speed", "turn rate")
_OMNI = ("forward speed", "sideways speed", "turn rate")
DIFFERENTIAL, HOLONOMIC, CAR = "differential", "holonomic", "car"
DRIVES = {
    DIFFERENTIAL: Drive(_WHEELED, _WHEELED, ("linear.x", "angular.z")),
    HOLONOMIC: Drive(_OMNI, _OMNI, ("linear.x", "linear.y", "angular.z")),
    CAR: Drive(_WHEELED, ("forward speed", "steering angle"), ("linear.x", "angular.z")),
}


def _no_corners() -> Array:
    return np.zeros((0, 2))


@dataclass(frozen=True, eq=False)
class Fence:
    """A wheeled robot's body, and the free space in which it must stay.

    Free space is what all the given sources allow. Corners are rows of x and y, in metres, and may
    run either way round.

    Args:
        inside: The corners of a polygon to stay inside.
        keep_out: Polygons to stay out of.
        radius: The radius of a round robot, in metres.
        frame: The frame of the polygons and maps, or an empty string if it is not stated.
        drive: "differential", "holonomic" or "car".
        footprint: In place of `radius`, the corners of the body in the robot's own frame.
        map: An occupancy grid, whose free cells are allowed.
        masks: Keep-out masks.
        localization_error: The stated error of a localiser. The state is then odometry, in a frame
            of its own.
        scans: The lasers, whose scans show free space.
        obstacle_speed: The most that obstacles move, in m/s.
        blind_speed: The speed in m/s at which unseen space may be entered, uncertified.
        wheelbase: The metres between a car's axles, which turn a Twist into a steering angle.

    Raises:
        InputError: An argument is malformed or past a limit. The message names the key of the file.
    """

    inside: Array = field(default_factory=_no_corners)
    keep_out: tuple[Array, ...] = ()
    radius: float = 0.0
    frame: str = ""
    drive: str = DIFFERENTIAL
    footprint: Array = field(default_factory=_no_corners)
    map: Grid | None = None
    masks: tuple[Grid, ...] = ()
    localization_error: LocalizationError | None = None
    scans: tuple[Laser, ...] = ()
    obstacle_speed: float = 0.0
    blind_speed: float = 0.0
    wheelbase: float = 0.0

    def __post_init__(self) -> None:
        keys = [f"fence.keep_out[{index}]" for index in range(len(self.keep_out))]
        polygons = dict(zip(keys, map(_corners, self.keep_out, keys), strict=True))
        object.__setattr__(self, "keep_out", tuple(polygons.values()))
        object.__setattr__(self, "frame", self.frame.strip().lstrip("/"))
        for name in ("inside", "footprint"):
            if np.size(getattr(self, name)) or (name == "inside" and not (self.map or self.scans)):
                polygons[f"fence.{name}"] = _corners(getattr(self, name), f"fence.{name}")
            object.__setattr__(self, name, polygons.get(f"fence.{name}", _no_corners()))
        check_corner_count(len(self.inside) + sum(map(len, self.keep_out)))
        self._check_numbers()
        for key, corners in polygons.items():
            _check_simple(corners, key)
        self._check_room()
        for laser in self.scans:
            if laser.mount:
                self.check_mount(laser.name, complex(*laser.mount[:2]))

    @property
    def is_plain(self) -> bool:
        """Whether it is a disc on a differential drive, between polygons in the pose's frame."""
        others = len(self.footprint), self.map, self.masks, self.localization_error, self.scans
        return self.drive == DIFFERENTIAL and not any(others)

    @property
    def ground_frame(self) -> str:
        """The frame of the polygons and grids. A map or a localiser has `map` unless it is told."""
        return self.frame or ("map" if self.map or self.masks or self.localization_error else "")

    @cached_property
    def body(self) -> Any:
        """The footprint in the robot's frame as a shapely geometry, or a disc's centre."""
        import shapely

        return shapely.Polygon(self.footprint) if len(self.footprint) else shapely.Point(0, 0)

    @cached_property
    def inner_radius(self) -> float:
        """The radius of a disc that fits inside the body (inner)."""
        if not len(self.footprint):
            return self.radius
        return float(self.body.boundary.distance(self.body.representative_point()))

    @cached_property
    def region(self) -> Any:
        """The ground that `inside` and `keep_out` allow, as a shapely geometry in any pieces."""
        import shapely

        zones = shapely.union_all([shapely.Polygon(zone) for zone in self.keep_out])
        return shapely.Polygon(self.inside if len(self.inside) else None).difference(zones)

    def rings(self) -> list[Array]:
        """Return the corners of each closed curve that borders the polygons' allowed ground."""
        import shapely

        if not len(self.inside):
            return list(self.keep_out)
        rings = shapely.get_rings(shapely.get_parts(self.region))
        return [shapely.get_coordinates(ring)[:-1] for ring in rings]

    def gaps(self, poses: ArrayLike, most: float = 2.0) -> Array:
        """Return the metres from the body to the polygons and grids. Past them it is negative.

        A footprint that overlaps an edge has a gap of zero.

        Args:
            poses: Rows of x and y and, for a footprint, yaw.
            most: The largest gap to a grid that is worth measuring.
        """
        import shapely

        given = np.asarray(poses, dtype=float)
        places = given[:, X] + 1j * given[:, Y]
        bodies = points = shapely.points(given[:, :YAW])
        reach = most + self.radius
        if len(self.footprint):
            turned = places[:, None] + np.outer(
                np.exp(1j * given[:, YAW]), self.footprint @ [1, 1j]
            )
            bodies = shapely.polygons(np.stack([turned.real, turned.imag], axis=-1))
            points, reach = (
                shapely.point_on_surface(bodies),
                most + np.hypot(*self.footprint.T).max(),
            )
        found = [np.full(len(given), np.inf)]
        regions = [(self.region, 1.0)] if len(self.inside) else []
        for region, sign in regions or [(shapely.Polygon(zone), -1.0) for zone in self.keep_out]:
            sides = np.where(shapely.contains(region, points), sign, -sign)
            found.append(sides * shapely.distance(region.boundary, bodies))
        for grid in filter(None, (self.map, *self.masks)):
            found.append(np.zeros(len(given)))
            for row, (place, point) in enumerate(zip(places.tolist(), points, strict=True)):
                ends = grid.edges(place, reach).T
                edges = shapely.linestrings(np.stack([ends.real, ends.imag], axis=-1))
                gap = shapely.distance(edges, bodies[row]).min(initial=most + self.radius)
                found[-1][row] = gap if grid.is_free(complex(point.x, point.y)) else -gap
        return np.asarray(np.min(found, axis=0) - self.radius)

    def fits(self, radius: float) -> bool:
        """Say whether a disc of this radius has room to move anywhere."""
        in_polygons = not len(self.inside) or self.region.buffer(-radius).area > 0
        return bool(in_polygons and (self.map is None or self.map.fits(radius)))

    def scales(self, input_limits: Polytope) -> Polytope:
        """Return a box of the states' usual sizes under `input_limits`. It limits nothing."""
        fastest = 2 * np.abs(input_limits.bounding_box()).max(axis=0)
        corners = (
            self.inside if len(self.inside) else _SCALE_WITH_NO_GROUND * np.c_[[-1, 1], [-1, 1]]
        )
        return Polytope.from_box(
            np.r_[corners.min(axis=0), -np.pi, -fastest],
            np.r_[corners.max(axis=0), np.pi, fastest],
        )

    def check_mount(self, name: str, place: complex) -> None:
        """Refuse a laser that is off the body, as the space between the two is never seen.

        Args:
            name: The laser's name.
            place: Its x + iy in the robot's frame, in metres.

        Raises:
            InputError: The laser is not on the body.
        """
        import shapely

        if self.body.distance(shapely.Point(place.real, place.imag)) > self.radius + 1e-9:
            raise InputError(
                f"the laser {name} is mounted at [{place.real:.3g}, {place.imag:.3g}], outside the "
                "robot's body; correct the mount, or make fence.footprint or fence.radius cover it"
            )

    def _check_numbers(self) -> None:
        if self.drive not in DRIVES:
            raise InputError(f"fence.drive must be one of {', '.join(DRIVES)}, not {self.drive!r}")
        if not 0 <= self.radius < capacity.MAX_MAGNITUDE:
            raise InputError("fence.radius must be zero or more: metres from the centre to the rim")
        if len(self.footprint) and self.radius:
            raise InputError("fence has both a footprint and a radius; keep one")
        for key, count, most in (
            ("footprint", len(self.footprint), capacity.MAX_FOOTPRINT_CORNERS),
            ("scans", len(self.scans), capacity.MAX_LASERS),
            ("masks", len(self.masks), capacity.MAX_MASKS),
        ):
            if count > most:
                raise InputError(f"fence.{key} has {count} entries, and the limit is {most}")
        for key in ("obstacle_speed", "blind_speed", "wheelbase"):
            if not 0 <= getattr(self, key) < capacity.MAX_MAGNITUDE:
                raise InputError(f"fence.{key} must be zero or more")
        if (self.obstacle_speed or self.blind_speed) and not self.scans:
            raise InputError("fence.obstacle_speed and fence.blind_speed need fence.scans")
        if self.wheelbase and self.drive != CAR:
            raise InputError("fence.wheelbase needs `drive: car`; add that, or remove it")

    def _check_room(self) -> None:
        import shapely

        if self.fits(self.inner_radius):
            return
        robot = f"a robot of fence.radius {self.radius:g} m" if self.radius else "the footprint"
        if self.map is not None and not self.map.fits(self.inner_radius):
            raise InputError(
                f"fence.map has no free space that holds {robot}; check the map's mode, negate, "
                "thresholds and resolution, and that the robot's size is in metres"
            )
        if shapely.Polygon(self.inside).buffer(-self.inner_radius).area > 0:
            raise InputError(f"fence.keep_out leaves no room for {robot}; make the zones smaller")
        raise InputError(
            f"fence.inside is too small for {robot}; draw it larger, and give both in metres"
        )


def steering_for(speed: Any, turn_rate: Any, wheelbase: float) -> Any:
    """Return `atan(wheelbase · turn_rate / speed)`, the steering angle of a Twist; at rest, 0."""
    return np.arctan2(wheelbase * turn_rate * np.sign(speed), np.abs(speed)) + 0.0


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
