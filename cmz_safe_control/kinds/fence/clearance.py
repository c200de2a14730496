"""How far a point can go before it comes near a border. Places are complex numbers, x + iy."""

import cmath
import math
from bisect import bisect_right
from typing import Any, NamedTuple

import numpy as np
import shapely

from ...model.fence import Fence

# A point is always allowed to stay as near as it is. This keeps rounding from saying otherwise.
_JUST_UNDER = 1 - 1e-9
_ROUNDING = 1e-6  # far more than a distance is off by, as a share of it and in metres
_FEW_EDGES = 4  # measuring more takes longer than ranking them all again
_ARC_SEGMENTS = 2  # in each quarter circle of the ground that a robot outside drives back to


class _EdgeView(NamedTuple):
    """An edge from the present place, in the edge's own frame, where it runs from 0 along x."""

    distance: float
    edge: int
    place: complex
    offset: complex  # to the edge's nearest point
    into_edge: complex  # multiplying by this turns a vector into that frame
    length: float


class Border:
    """The edges around some ground, seen from the last place given to `look_from`.

    `depth` is that place's distance from the nearest edge, and negative off the ground.

    All edges are ranked by their distance from an earlier place. None has come nearer by more than
    the move since, so only the first few need measuring, for which plain numbers are quickest.
    """

    def __init__(self, ground: Any) -> None:
        rings = shapely.get_rings(shapely.get_parts(ground))
        corners = [shapely.get_coordinates(ring) @ [1, 1j] for ring in rings]
        starts = np.concatenate([ring[:-1] for ring in corners])
        ends = np.concatenate([ring[1:] for ring in corners])
        self.starts, self.ends = starts[starts != ends], ends[starts != ends]
        self._lengths = np.abs(self.ends - self.starts)
        self._into_edge = ((self.ends - self.starts) / self._lengths).conj()
        columns = self.starts, self._into_edge, self._lengths
        self._edges = list(zip(*(column.tolist() for column in columns), strict=True))
        self.place, self.depth = complex(self.starts[0]), 0.0
        self._rank_edges()
        self.look_from(self.place)

    def look_from(self, place: complex) -> None:
        """Move to a `place`, in metres, and find the nearest edge and the `depth` there."""
        step, self.place = abs(place - self.place), place
        if len(self._maybe_within(self._nearest_at_most())) > _FEW_EDGES:
            self._rank_edges()
        nearest = min(map(self._view, self._maybe_within(self._nearest_at_most())))
        self.nearest_edge, self.to_nearest = nearest.edge, nearest.offset / nearest.into_edge
        # The discs around both places hold no edge, so where they overlap, none lies between.
        same_side = abs(self.depth) > _ROUNDING and step < (abs(self.depth) + nearest.distance) / 2
        on_ground = self.depth > 0 if same_side else self._is_on_ground()
        self.depth = nearest.distance if on_ground else -nearest.distance

    def room(self, heading: float, spread: float, gap: float, most: float) -> tuple[float, int]:
        """Return the radius of the largest sector that keeps a gap, and the edge that sets it.

        The points within the gap of an edge make a convex set. So its nearest point inside the
        sector is its nearest point of all, or else lies on one of the sector's two sides (exact).

        Args:
            heading: The direction of the sector's middle, in radians.
            spread: How far it opens to either side, in radians.
            gap: The metres to keep from every edge. One that is already lost gives way to the
                present one.
            most: The largest radius of interest, in metres. The edge is -1 if it fits.
        """
        gap = min(gap, abs(self.depth) * _JUST_UNDER)
        if abs(self.depth) >= most + gap:
            return most, -1
        near = sorted(map(self._view, self._maybe_within(most + gap)))
        sides = {cmath.rect(1, heading - spread), cmath.rect(1, heading + spread)}
        ahead, cosine = cmath.rect(1, heading), math.cos(min(spread, math.pi))
        room, limiting = most, -1
        for distance, edge, local, offset, into_edge, length in near:
            if distance - gap >= room:
                break
            if spread >= math.pi or (offset / into_edge / ahead).real >= cosine * distance:
                return distance - gap, edge
            for side in sides:
                run = _run(local, side * into_edge, length, gap)
                if run < room:
                    room, limiting = run, edge
        return room, limiting

    def _view(self, edge: int) -> _EdgeView:
        start, into_edge, length = self._edges[edge]
        local = (self.place - start) * into_edge
        offset = min(max(local.real, 0.0), length) - local
        return _EdgeView(abs(offset), edge, local, offset, into_edge, length)

    def _rank_edges(self) -> None:
        local = (self.place - self.starts) * self._into_edge
        distances = np.abs(np.minimum(np.maximum(local.real, 0.0), self._lengths) - local)
        order = distances.argsort()
        self._ranked_from = self.place
        self._ranked: list[int] = order.tolist()
        self._ranked_distances: list[float] = distances[order].tolist()

    def _nearest_at_most(self) -> float:
        return self._ranked_distances[0] + abs(self.place - self._ranked_from)

    def _maybe_within(self, reach: float) -> list[int]:
        """Return some edges, among which are all that are this near (outer)."""
        reach_before = (reach + abs(self.place - self._ranked_from)) * (1 + _ROUNDING) + _ROUNDING
        return self._ranked[: bisect_right(self._ranked_distances, reach_before)]

    def _is_on_ground(self) -> bool:
        """A ray along +x crosses an odd number of edges from a place on the ground."""
        height = self.place.imag
        on_the_left = ((self.place - self.starts) * self._into_edge).imag > 0
        starts_above, ends_above = self.starts.imag > height, self.ends.imag > height
        crossed = (starts_above != ends_above) & (on_the_left == ends_above)
        return bool(np.count_nonzero(crossed) % 2)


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
    """Return roughly the `fence`'s ground that is `gap` metres inside; all of it, if none is."""
    ground = fence.region.buffer(-gap, quad_segs=_ARC_SEGMENTS)
    return fence.region if ground.is_empty else ground
