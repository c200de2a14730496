"""How far a point can go before it comes near a border. Places are complex numbers, x + iy."""

import cmath
import math
from typing import Any

import numpy as np
import shapely

from ...model.fence import Fence

# A point is always allowed to stay as near as it is. This keeps rounding from saying otherwise.
_JUST_UNDER = 1 - 1e-9
_ARC_SEGMENTS = 2  # in each quarter circle of the ground that a robot outside drives back to


class Border:
    """The edges around some ground, seen from the last place given to `look_from`.

    `depth` is that place's distance from the nearest edge, and negative off the ground.
    """

    def __init__(self, ground: Any) -> None:
        rings = shapely.get_rings(shapely.get_parts(ground))
        corners = [shapely.get_coordinates(ring) @ [1, 1j] for ring in rings]
        starts = np.concatenate([ring[:-1] for ring in corners])
        ends = np.concatenate([ring[1:] for ring in corners])
        self.starts, self.ends = starts[starts != ends], ends[starts != ends]
        self._lengths = np.abs(self.ends - self.starts)
        # Multiplying by this turns a vector into an edge's own frame, with the edge along x.
        self._into_edge = ((self.ends - self.starts) / self._lengths).conj()
        self.place, self.depth = complex(self.starts[0]), 0.0
        self.look_from(self.place)

    def look_from(self, place: complex) -> None:
        """Measure every edge from here."""
        same_side = abs(place - self.place) < abs(self.depth) / 2  # no edge is within that move
        self.place = place
        self._local = (place - self.starts) * self._into_edge
        nearest = np.minimum(np.maximum(self._local.real, 0.0), self._lengths)
        self._offsets = nearest - self._local  # to each edge's nearest point, in its own frame
        self._distances = np.abs(self._offsets)
        self.nearest_edge = int(self._distances.argmin())
        on_ground = self.depth > 0 if same_side else self._is_on_ground()
        self.depth = (1.0 if on_ground else -1.0) * self._distances.item(self.nearest_edge)

    def _is_on_ground(self) -> bool:
        """A ray along +x crosses an odd number of edges from a place on the ground."""
        height = self.place.imag
        starts_above, ends_above = self.starts.imag > height, self.ends.imag > height
        crossed = (starts_above != ends_above) & ((self._local.imag > 0) == ends_above)
        return bool(np.count_nonzero(crossed) % 2)

    @property
    def to_nearest(self) -> complex:
        """The step to the nearest point of the border."""
        return complex(self._offsets[self.nearest_edge] / self._into_edge[self.nearest_edge])

    def room(self, heading: float, spread: float, gap: float, most: float) -> tuple[float, int]:
        """Return the radius of the largest sector that keeps `gap`, and the edge that sets it.

        The sector opens by `spread` to either side of `heading`. Its radius is at most `most`, and
        the edge is then -1. A gap that is already lost is replaced by the present one.

        The points within the gap of an edge make a convex set. So its nearest point inside the
        sector is its nearest point of all, or else lies on one of the sector's two sides: exact.
        """
        gap = min(gap, abs(self.depth) * _JUST_UNDER)
        if abs(self.depth) >= most + gap:
            return most, -1
        (near,) = (self._distances < most + gap).nonzero()
        near = near[self._distances[near].argsort()]
        sides = {cmath.rect(1, heading - spread), cmath.rect(1, heading + spread)}
        ahead, cosine = cmath.rect(1, heading), math.cos(min(spread, math.pi))
        room, limiting = most, -1
        columns = (self._distances, self._offsets, self._local, self._into_edge, self._lengths)
        for edge, distance, offset, local, into_edge, length in zip(
            near.tolist(), *(column[near].tolist() for column in columns), strict=True
        ):
            if distance - gap >= room:
                break
            if spread >= math.pi or (offset / into_edge / ahead).real >= cosine * distance:
                return distance - gap, edge
            for side in sides:
                run = _run(local, side * into_edge, length, gap)
                if run < room:
                    room, limiting = run, edge
        return room, limiting


def _run(start: complex, direction: complex, length: float, gap: float) -> float:
    """Return how far a ray goes before it is within `gap` of the edge from 0 to `length` on x."""
    if start.imag * direction.imag < 0 and abs(start.imag) >= gap:
        run = (abs(start.imag) - gap) / abs(direction.imag)
        if 0 <= start.real + run * direction.real <= length:
            return run
    run = math.inf
    for end in (0.0, length):
        corner = (end - start) / direction
        if corner.real > 0 and abs(corner.imag) < gap:
            run = min(run, max(corner.real - math.sqrt(gap**2 - corner.imag**2), 0.0))
    return run


def edge_names(fence: Fence, border: Border) -> list[str]:
    """Return the key of the polygon that each edge of the fence's border comes from."""
    keys = ["fence.inside", *(f"fence.keep_out[{index}]" for index in range(len(fence.keep_out)))]
    rings = [shapely.LinearRing(corners) for corners in (fence.inside, *fence.keep_out)]
    middles = (border.starts + border.ends) / 2
    points = shapely.points(middles.real, middles.imag)
    return [keys[index] for index in shapely.STRtree(rings).nearest(points)]


def ground_within(fence: Fence, gap: float) -> Any:
    """Return roughly the allowed ground that is `gap` or more from the border; all, if none is."""
    ground = fence.region.buffer(-gap, quad_segs=_ARC_SEGMENTS)
    return fence.region if ground.is_empty else ground
