"""Polytopes given by their inequalities."""

from dataclasses import dataclass
from functools import cached_property

import numpy as np
from numpy.typing import ArrayLike

from ..arrays import Array, checked_array
from ..errors import InputError, SolverError
from .convex import ConvexSet
from .linear_program import LinearProgram
from .vertices import enclosing_vertices

_FLAT = 1e-9


@dataclass(frozen=True, eq=False)
class Polytope(ConvexSet):
    """The set `{x : H x ≤ h}`. It may be empty, flat or unbounded.

    Args:
        H: One normal in each row.
        h: One bound for each row.

    Raises:
        InputError: An array is not finite, or the sizes do not fit. Every method raises it
            likewise.
    """

    H: Array
    h: Array

    def __post_init__(self) -> None:
        object.__setattr__(self, "H", checked_array(self.H, "H", (None, None)))
        object.__setattr__(self, "h", checked_array(self.h, "h", (len(self.H),)))

    @classmethod
    def from_box(cls, lower: ArrayLike, upper: ArrayLike) -> "Polytope":
        """Return `{lower ≤ x ≤ upper}`, with the upper limits as the first rows."""
        low = checked_array(lower, "lower", (None,))
        high = checked_array(upper, "upper", low.shape)
        axes = np.eye(len(low))
        return cls(np.vstack([axes, 0.0 - axes]), np.concatenate([high, 0.0 - low]))

    @property
    def dimension(self) -> int:
        return int(self.H.shape[1])

    def contains(self, point: ArrayLike, tol: float = 1e-9) -> bool:
        """Say whether `H point ≤ h + tol`; a point that is not finite is outside."""
        return bool((self.H @ self._vector(point, "point") <= self.h + tol).all())

    def support(self, direction: ArrayLike) -> float:
        cost = self._vector(direction, "direction") * self._units
        size = float(np.abs(cost).max()) or 1.0
        return self._program.maximise(cost / size).value * size

    def maximiser(self, direction: ArrayLike) -> Array:
        cost = self._vector(direction, "direction") * self._units
        point = self._program.maximise(cost / (np.abs(cost).max() or 1.0)).point
        return point * self._units if len(point) else point

    def bounding_box(self) -> tuple[Array, Array]:
        lower, upper = self._box
        return lower.copy(), upper.copy()

    def middle(self) -> Array:
        """Return the centre of the largest copy of its bounding box inside this bounded set."""
        lower, upper = self._box
        centre, half = (upper + lower) / 2, (upper - lower) / 2
        if self._is_box:
            return centre
        rows = self.H * half
        sizes = np.abs(rows).sum(axis=1)
        program = LinearProgram(-np.ones(self.dimension + 1), np.ones(self.dimension + 1))
        sides = (self.h - self.H @ centre) / sizes
        program.add_rows(np.c_[rows / sizes[:, None], np.ones(len(rows))], -np.inf, sides)
        return centre + half * program.maximise(np.eye(self.dimension + 1)[-1]).point[:-1]

    def nearest(self, point: ArrayLike) -> Array:
        """Return the member of the set at the least Euclidean distance from `point`.

        Raises:
            SolverError: None was found, as for an empty set.
        """
        target = self._vector(point, "point")
        if self._is_box and not self.is_empty():
            return np.clip(target, *self._box)
        from .projection import nearest_point  # 12 MB, which reading a log is spared

        found = nearest_point(self.H, self.h, target)
        if found is None:
            raise SolverError("no nearest point was found; the polytope may be empty")
        return found

    def vertices(self) -> Array:
        """Return the vertices, one in each row, moved outwards by the rounding error.

        Raises:
            InputError: The set is unbounded.
        """
        if self.is_empty():
            return np.zeros((0, self.dimension))
        lower, upper = self._box
        if not np.isfinite(upper - lower).all():
            raise InputError("an unbounded polytope has no list of vertices")
        scale = np.where(upper > lower, upper - lower, 1.0)
        unit = Polytope(self.H * scale, self.h - self.H @ lower)
        return lower + unit._vertices_within_unit_box() * scale

    def linear_map(self, matrix: ArrayLike) -> "Polytope":
        """Return `{matrix·x}` for a bounded set (exact; the image may be flat)."""
        mapping = checked_array(matrix, "matrix", (None, self.dimension))
        return Polytope.from_points(self.vertices() @ mapping.T)

    def intersect(self, other: "Polytope") -> "Polytope":
        """Return `{x : x in this set and in other}`, for an `other` polytope."""
        self._require_same_dimension(other)
        if not isinstance(other, Polytope):
            raise InputError(
                "to intersect a polytope with a zonotope, call the zonotope's intersect"
            )
        return Polytope(np.vstack([self.H, other.H]), np.r_[self.h, other.h])

    def minkowski_sum(self, other: "Polytope") -> "Polytope":
        """Return `{x + y : x in this set, y in other}`, for two bounded polytopes (exact)."""
        self._require_same_dimension(other)
        if not isinstance(other, Polytope):
            raise InputError("to add a polytope and a zonotope, call the zonotope's minkowski_sum")
        sums = self.vertices()[:, None] + other.vertices()
        return Polytope.from_points(sums.reshape(-1, self.dimension))

    @classmethod
    def from_points(cls, points: ArrayLike) -> "Polytope":
        """Return the convex hull of the rows of `points`; every one of them is inside."""
        from scipy.spatial import ConvexHull

        cloud = checked_array(points, "points", (None, None))
        if not len(cloud):
            return cls(np.zeros((1, cloud.shape[1])), -np.ones(1))
        scale = np.ptp(cloud, axis=0)
        scale[scale <= 1e-12 * np.abs(cloud).max(axis=0)] = 1.0
        centred = (cloud - cloud.mean(axis=0)) / scale
        _, spread, axes = np.linalg.svd(centred, full_matrices=len(cloud) < cloud.shape[1])
        rank = int((spread > _FLAT * 100).sum())
        normals = [axes, -axes] if rank < 2 else [axes[rank:], -axes[rank:]]
        if rank >= 2:
            facets = ConvexHull(centred @ axes[:rank].T).equations[:, :-1]
            normals.append(np.unique(facets.round(12), axis=0) @ axes[:rank])
        rows = np.vstack(normals) / scale
        return cls(rows, (rows @ cloud.T).max(axis=1))

    @cached_property
    def _is_box(self) -> bool:
        return bool((np.count_nonzero(self.H, axis=1) == 1).all())

    @cached_property
    def _box(self) -> tuple[Array, Array]:
        if not self._is_box:
            return super().bounding_box()
        ends = self.h[:, None] / np.where(self.H == 0, 1.0, self.H)
        lower = np.where(self.H < 0, ends, -np.inf).max(axis=0, initial=-np.inf)
        upper = np.where(self.H > 0, ends, np.inf).min(axis=0, initial=np.inf)
        if (lower > upper).any():
            return np.full_like(lower, np.inf), np.full_like(upper, -np.inf)
        return lower + 0.0, upper

    def is_empty(self) -> bool:
        return bool((self._box[0] > self._box[1]).any()) if self._is_box else super().is_empty()

    @cached_property
    def _units(self) -> Array:
        """A typical size for each coordinate, so that the solver's tolerances suit any unit."""
        sizes = np.abs(self.H)
        # A facet nearly along an axis, or nearly through the origin, says nothing about the size.
        steep = sizes > 1e-6 * sizes.max(axis=0, initial=0.0)
        reach = np.where(steep, np.abs(self.h)[:, None] / np.where(steep, sizes, 1.0), 0.0)
        farthest = reach.max(axis=0, initial=0.0)
        nearest = np.where(reach > 1e-12 * farthest, reach, farthest).min(axis=0, initial=1e150)
        return np.where(farthest > 0, np.sqrt(nearest * farthest), 1.0)

    @cached_property
    def _program(self) -> LinearProgram:
        rows = self.H * self._units
        sizes = np.abs(rows).max(axis=1, initial=0.0)
        sizes[sizes == 0] = 1.0
        free = np.full(self.dimension, np.inf)
        program = LinearProgram(-free, free)
        program.add_rows(rows / sizes[:, None], -np.inf, self.h / sizes)
        return program

    def _vertices_within_unit_box(self) -> Array:
        sizes = np.linalg.norm(self.H, axis=1)
        real = sizes > _FLAT * sizes.max()
        rows, sides = self.H[real] / sizes[real, None], self.h[real] / sizes[real]
        program = LinearProgram(np.full(self.dimension + 1, -2.0), np.full(self.dimension + 1, 2.0))
        program.add_rows(np.c_[rows, np.ones(len(rows))], -np.inf, sides)
        ball = program.maximise(np.r_[np.zeros(self.dimension), 1.0])
        centre = ball.point[:-1]
        room = sides - rows @ centre
        if ball.value > _FLAT:
            return centre + enclosing_vertices(rows / room[:, None])
        if self.dimension == 1:
            return centre[None]
        # The row that pins the ball hardest holds with equality: go on inside its hyperplane.
        plane = np.linalg.svd(rows[None, np.argmax(ball.multipliers)])[2][1:]
        within = rows @ plane.T
        tilted = np.linalg.norm(within, axis=1) > _FLAT
        return centre + Polytope(within[tilted], np.maximum(room[tilted], 0)).vertices() @ plane
