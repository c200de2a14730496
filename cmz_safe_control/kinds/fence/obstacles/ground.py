"""The polygons, the map and the masks of a fence, in their own frame."""

import numpy as np
import shapely

from ....model.fence import Fence
from ....model.grid import Grid, Places
from .edges import LONGEST, short_edges

MAP = "fence.map"
_SPARE = 0.5  # metres that the robot may move before the edges around it are gathered again


class Ground:
    """Keeps the edges near the last place that it was asked about."""

    def __init__(self, fence: Fence) -> None:
        zones = {f"fence.keep_out[{index}]": zone for index, zone in enumerate(fence.keep_out)}
        named = ({"fence.inside": fence.inside} if len(fence.inside) else {}) | zones
        self._names = list(named)
        self._polygons = np.array([shapely.Polygon(one) for one in named.values()], dtype=object)
        self._is_allowed = np.array([name not in zones for name in named], dtype=bool)
        self._grids: dict[str, Grid] = {MAP: fence.map} if fence.map else {}
        self._grids |= {f"fence.masks[{index}]": mask for index, mask in enumerate(fence.masks)}
        self._place, self._reach = 0j, 0.0
        self._edges: list[tuple[str, Places, float]] = []

    def edges(self, place: complex, reach: float) -> list[tuple[str, Places, float]]:
        """Return each source's name, its edges, and their greatest length.

        The edges include all within `reach` metres of the `place` (outer).
        """
        if abs(place - self._place) + reach > self._reach:
            self._place, self._reach = place, reach + _SPARE
            self._edges = [each for each in self._gathered() if each[1].size]
        return self._edges

    def forbidding(self, place: complex, ignored: tuple[str, ...] = ()) -> str:
        """Return the key of a source that forbids a `place`, other than those `ignored`, or ""."""
        for name, grid in self._grids.items():
            if name not in ignored and not grid.is_free(place):
                return name
        if not self._names:
            return ""
        shapely.prepare(self._polygons)
        is_wrong = shapely.contains_xy(self._polygons, place.real, place.imag) != self._is_allowed
        return self._names[int(is_wrong.argmax())] if is_wrong.any() else ""

    def way_back(self, name: str, place: complex, reach: float) -> complex:
        """Return the vector from a `place` to the nearest edge of the source `name`, in metres.

        It is 0 for a grid with no edge within `reach` metres.
        """
        if name in self._grids:
            ways = self._grids[name].edges(place, reach).mean(axis=0) - place
            return complex(ways[np.abs(ways).argmin()]) if len(ways) else 0j
        ring = self._polygons[self._names.index(name)].exterior
        line = shapely.shortest_line(ring, shapely.Point(place.real, place.imag))
        return complex(*line.coords[0]) - place

    def _gathered(self) -> list[tuple[str, Places, float]]:
        place, reach, rings = self._place, self._reach, shapely.boundary(self._polygons)
        near = shapely.distance(rings, shapely.Point(place.real, place.imag)) <= reach
        return [
            *((name, one.edges(place, reach), one.resolution) for name, one in self._grids.items()),
            *(
                (self._names[index], short_edges(rings[index], place, reach), LONGEST)
                for index in np.flatnonzero(near)
            ),
        ]
