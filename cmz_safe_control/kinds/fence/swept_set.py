"""The ground that a body may cover within an envelope. Places are complex, in the pivot's frame.

The pivot's displacement is an integral of unit vectors within the envelope's headings, so it lies
in the sum of the convex hulls of four sectors. Each convex piece of the body lies in the hull of
its corners' arcs. The support function of such a sum is the sum of theirs, and is exact for arcs.
It is taken in fixed directions, whose half-planes enclose the swept set: an outer bound.
"""

import cmath
import math
from typing import Any

import numpy as np
import shapely
from shapely.ops import split

from ...arrays import Array
from ...model.fence import Fence
from ...model.grid import Places
from .envelope import Envelope

_DIRECTIONS = 64  # evenly spread, beside the normals of the body's own edges
_AXES = np.array([1, -1, 1j, -1j])  # as an envelope's travels
_LEGS, _WORTH_LEGS = 3, 0.3  # equal parts of a car's travel, from so many radians of turn
_STRAIGHT = 1e-9  # of the sine of a corner's angle


class Body:
    """A robot's convex pieces. `radius` reaches from the pivot to its furthest point.

    A support has a row for each piece, and a column for each of `normals`. The first four of those
    are ahead, back, left and right.
    """

    def __init__(self, fence: Fence, pivot: complex) -> None:
        pieces = convex_pieces(fence.body) if len(fence.footprint) else [np.zeros(1, complex)]
        corners = np.concatenate(pieces) - pivot
        self._rim, self.radius = fence.radius, float(np.abs(corners).max()) + fence.radius
        self.inner_point = complex(pieces[0].mean())  # in the pose's frame
        edges = np.concatenate([np.roll(piece, -1) - piece for piece in pieces])
        even = np.arange(_DIRECTIONS) * math.tau / _DIRECTIONS
        angles = np.r_[even, np.angle(-1j * edges[edges != 0])] % math.tau
        angles = np.setdiff1d(angles.round(9), (np.angle(_AXES) % math.tau).round(9))
        self.normals: Places = np.r_[_AXES, np.exp(1j * angles)]
        self._lengths = np.abs(corners)[:, None]
        self._bearings = self.normals / np.r_[_AXES, np.exp(1j * np.angle(corners))][:, None]
        self._starts = np.cumsum([0, *map(len, pieces[:-1])])
        self._last: tuple[tuple[float, ...], tuple[Array, Array]] = (), self._turned(0, 0, 0, 0)

    def support(self, envelope: Envelope) -> Array:
        """Return how many metres each piece may reach along each normal, within an `envelope`."""
        travels, left, right, margin, steered = envelope
        if (turn := (left, right, *steered)) != self._last[0]:
            self._last = turn, self._turned(*turn)
        ways, turned = self._last[1]
        return np.asarray(turned + (np.dot(travels, ways) + (margin + self._rim)))

    def outlines(self, support: Array) -> list[Places]:
        """Return the corners of each piece's swept polygon, in metres, from their `support`."""
        order = np.argsort(np.angle(self.normals))
        first, second = self.normals[order], np.roll(self.normals[order], -1)
        apart = (second / first).imag > 1e-6
        return [
            (1j * (np.roll(sides, -1) * first - sides * second))[apart]
            / (second / first).imag[apart]
            for sides in support[:, order]
        ]

    def _turned(
        self, left: float, right: float, to_left: float, to_right: float
    ) -> tuple[Array, Array]:
        """Return the supports of a metre's travel along each axis, and of each turning piece."""
        nearest = _nearest(self._bearings, left, right)
        ways = np.maximum(nearest[:4], 0.0)
        if to_left + to_right > _WORTH_LEGS:  # a car's earlier legs keep to fewer headings
            later = np.arange(1, _LEGS) / _LEGS
            legs = (left - to_left * later, right - to_right * later)
            earlier = (_nearest(self.normals, *leg).clip(0) for leg in zip(*legs, strict=True))
            ways[0] = sum(earlier, ways[0]) / _LEGS
        return ways, np.maximum.reduceat(self._lengths * nearest[4:], self._starts)


def _nearest(bearings: Places, left: float, right: float) -> Array:
    """Return the cosine of the angle from each unit vector to the headings from -right to left."""
    half = min((left + right) / 2, math.pi)
    turned, cosine = bearings * cmath.rect(1, (right - left) / 2), math.cos(half)
    nearest = turned.real * cosine + np.abs(turned.imag) * math.sin(half)
    nearest[turned.real >= cosine] = 1.0
    return np.asarray(nearest)


def convex_pieces(polygon: Any) -> list[Places]:
    """Cut a simple polygon along the edges that end in its inner corners. Each piece runs left."""
    ring = shapely.get_coordinates(polygon.exterior)[:-1] @ [1, 1j]
    ring = ring if polygon.exterior.is_ccw else ring[::-1]
    edges = ring - np.roll(ring, 1)
    for place in np.flatnonzero(np.sin(np.angle(np.roll(edges, -1) / edges)) < -_STRAIGHT):
        # Halfway between the corner's two edges, so that the cut runs along neither.
        onward = edges[place] / abs(edges[place])
        onward -= (following := edges[(place + 1) % len(ring)]) / abs(following)
        ends = ring[place] + onward / abs(onward) * np.array([0, polygon.length])
        parts = split(polygon, shapely.LineString(np.c_[ends.real, ends.imag])).geoms
        if len(parts) > 1:
            return [piece for part in parts for piece in convex_pieces(part)]
    return [ring]  # its hull stands for it, which errs outwards
