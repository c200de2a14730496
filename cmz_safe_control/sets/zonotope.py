"""Zonotopes and constrained zonotopes."""

from dataclasses import dataclass
from functools import cached_property, lru_cache
from itertools import combinations
from math import comb
from typing import Any, cast

import numpy as np
from numpy.typing import ArrayLike
from scipy import sparse

from ..arrays import Array, checked_array
from ..errors import InputError
from .convex import ConvexSet
from .linear_program import LinearProgram
from .polytope import Polytope

MOST_FACET_PAIRS = 300


@dataclass(frozen=True, eq=False)
class ConstrainedZonotope(ConvexSet):
    """The set `{center + generators·ζ : ‖ζ‖∞ ≤ 1, constraint_matrix·ζ = constraint_vector}`.

    The constraint matrix is kept sparse. Every operation is exact unless it says otherwise.

    Args:
        generators: An n by s matrix, with one generator in each column.
        center: A vector of length n.
        constraint_matrix: A dense or sparse matrix with s columns, or None for no constraints.
        constraint_vector: One value for each row of that matrix.

    Raises:
        InputError: An array is not finite, or the sizes do not fit. Every method raises it
            likewise.
    """

    generators: Array
    center: Array
    constraint_matrix: Any = None
    constraint_vector: Any = None

    def __post_init__(self) -> None:
        center = checked_array(self.center, "center", (None,))
        generators = checked_array(self.generators, "generators", (len(center), None))
        factors = generators.shape[1]
        matrix = self.constraint_matrix
        if matrix is None:
            matrix = _no_constraints(factors)
        elif sparse.issparse(matrix):
            matrix = matrix.tocsr()
        else:
            dense = checked_array(matrix, "the constraint matrix", (None, factors))
            matrix = sparse.csr_matrix(dense)
        if matrix.shape[1] != factors:
            raise InputError(f"the constraint matrix needs {factors} columns, one a generator")
        vector = () if self.constraint_vector is None else self.constraint_vector
        object.__setattr__(self, "center", center)
        object.__setattr__(self, "generators", generators)
        object.__setattr__(self, "constraint_matrix", matrix)
        object.__setattr__(
            self,
            "constraint_vector",
            checked_array(vector, "the constraint vector", matrix.shape[:1]),
        )

    @property
    def dimension(self) -> int:
        return len(self.center)

    def support(self, direction: ArrayLike) -> float:
        point = self.maximiser(direction)
        return float(np.asarray(direction) @ point) if len(point) else -np.inf

    def maximiser(self, direction: ArrayLike) -> Array:
        cost = self._vector(direction, "direction") @ self.generators
        if not len(self.constraint_vector):
            return self.center + self.generators @ np.sign(cost)
        if not len(cost):
            return np.zeros(0) if self.constraint_vector.any() else self.center
        factors = self._program.maximise(cost / (np.abs(cost).max() or 1.0)).point
        return self.center + self.generators @ factors if len(factors) else factors

    def contains(self, point: ArrayLike, tol: float = 1e-9) -> bool:
        """Say whether `point` is inside, to `tol` times the magnitude of each coordinate."""
        target = self._vector(point, "point")
        if not np.isfinite(target).all():
            return False
        size = np.abs(self.center) + np.abs(self.generators).sum(axis=1)
        near = ConstrainedZonotope(np.diag(tol * size), target)
        return not self.intersect(near).is_empty()

    def linear_map(self, matrix: ArrayLike) -> "ConstrainedZonotope":
        """Return `{matrix·x}`."""
        mapping = checked_array(matrix, "matrix", (None, self.dimension))
        return ConstrainedZonotope(
            mapping @ self.generators,
            mapping @ self.center,
            self.constraint_matrix,
            self.constraint_vector,
        )

    def minkowski_sum(self, other: ConvexSet) -> "ConstrainedZonotope":
        """Return `{x + y : x in this set, y in other}`, for a zonotope or a bounded polytope."""
        other = self._alike(other)
        return ConstrainedZonotope(
            np.hstack([self.generators, other.generators]),
            self.center + other.center,
            sparse.block_diag([self.constraint_matrix, other.constraint_matrix]),
            np.r_[self.constraint_vector, other.constraint_vector],
        )

    def intersect(self, other: ConvexSet) -> "ConstrainedZonotope":
        """Return `{x : x in this set and in other}`, for a zonotope or a polytope."""
        if isinstance(other, Polytope) and other.dimension == self.dimension:
            return self.intersect_halfspaces(other.H, other.h)
        other = self._alike(other)
        separate = sparse.block_diag([self.constraint_matrix, other.constraint_matrix])
        agree = sparse.csr_matrix(np.hstack([self.generators, -other.generators]))
        return ConstrainedZonotope(
            np.hstack([self.generators, np.zeros_like(other.generators)]),
            self.center,
            sparse.vstack([separate, agree]),
            np.r_[self.constraint_vector, other.constraint_vector, other.center - self.center],
        )

    def intersect_halfspaces(self, rows: ArrayLike, sides: ArrayLike) -> "ConstrainedZonotope":
        """Return the points with `rows·x ≤ sides`. Each row that may cut gets its own slack."""
        normals = checked_array(rows, "rows", (None, self.dimension))
        room = checked_array(sides, "sides", (len(normals),)) - normals @ self.center
        images = normals @ self.generators
        reach = np.abs(images).sum(axis=1)
        cuts = room < reach
        # A row that excludes the whole set gets no slack, and so an equation with no solution.
        slack = np.maximum(room + reach, 0.0)[cuts] / 2
        unchanged = sparse.csr_matrix((len(self.constraint_vector), len(slack)))
        added = sparse.hstack([sparse.csr_matrix(images[cuts]), sparse.diags(slack)])
        return ConstrainedZonotope(
            np.hstack([self.generators, np.zeros((self.dimension, len(slack)))]),
            self.center,
            sparse.vstack([sparse.hstack([self.constraint_matrix, unchanged]), added]),
            np.r_[self.constraint_vector, room[cuts] - slack],
        )

    def _alike(self, other: ConvexSet) -> "ConstrainedZonotope":
        """Return a set of this dimension as a constrained zonotope (exact)."""
        self._require_same_dimension(other)
        if not isinstance(other, Polytope):
            return cast("ConstrainedZonotope", other)
        if not np.isfinite(ends := other.bounding_box()).all():
            raise InputError("an empty or unbounded polytope is no zonotope; bound it first")
        spare = 1e-6 * (ends[1] - ends[0])  # as a solver found the box
        return Zonotope.from_box(ends[0] - spare, ends[1] + spare).intersect_halfspaces(
            other.H, other.h
        )

    @cached_property
    def _program(self) -> LinearProgram:
        ones = np.ones(self.generators.shape[1])
        sizes = np.asarray(abs(self.constraint_matrix).sum(axis=1)).ravel()
        sizes += np.abs(self.constraint_vector)
        sizes[sizes == 0] = 1.0
        sides = self.constraint_vector / sizes
        program = LinearProgram(-ones, ones)
        program.add_rows(sparse.diags(1 / sizes) @ self.constraint_matrix, sides, sides)
        return program


class Zonotope(ConstrainedZonotope):
    """The set `{center + generators·ζ : ‖ζ‖∞ ≤ 1}`. It may be flat, or a single point.

    Args:
        generators: An n by s matrix, with one generator in each column.
        center: A vector of length n.

    Raises:
        InputError: An array is not finite, or the sizes do not fit.
    """

    def __init__(self, generators: ArrayLike, center: ArrayLike) -> None:
        super().__init__(generators, center)  # type: ignore[arg-type]

    @classmethod
    def from_box(cls, lower: ArrayLike, upper: ArrayLike) -> "Zonotope":
        """Return `{lower ≤ x ≤ upper}`."""
        low = checked_array(lower, "lower", (None,))
        high = checked_array(upper, "upper", low.shape)
        if (low > high).any():
            raise InputError("each lower bound must be at most its upper bound")
        return cls(np.diag(high - low) / 2, (high + low) / 2)


@lru_cache(maxsize=64)
def _no_constraints(factors: int) -> Any:
    """Even an empty sparse matrix is slow to make, so sets share them."""
    return sparse.csr_matrix((0, factors))


def facet_normals(generators: Array) -> Array:
    """Return one normal of each pair of facets of a zonotope, with absolute sum 1.

    A flat zonotope also gets the normals across it. Past `MOST_FACET_PAIRS`, only the longest
    generators give normals, with the axes; the slabs along them then form an outer set.
    """
    dimension = len(generators)
    if dimension == 1:
        return np.ones((1, 1))
    lengths = np.linalg.norm(generators, axis=0)
    longest_first = np.argsort(-(lengths / (lengths.max(initial=0) or 1)).round(9), kind="stable")
    edges = _distinct_lines(generators.T[longest_first])
    if not len(edges):
        return np.eye(dimension)
    _, spread, axes = np.linalg.svd(edges)
    rank = int((spread > 1e-10).sum())
    used = len(edges)
    while comb(used, rank - 1) > MOST_FACET_PAIRS:
        used -= 1
    normals = [axes[rank:], np.eye(dimension)[: dimension * (used < len(edges))]]
    if rank == 1:
        normals.append(axes[:1])
    else:
        faces = (edges @ axes[:rank].T)[np.array(list(combinations(range(used), rank - 1)))]
        _, face_spread, face_axes = np.linalg.svd(faces)
        normals.append(face_axes[face_spread[:, -1] > 1e-12, -1] @ axes[:rank])
    distinct = _distinct_lines(np.vstack(normals))
    return distinct / np.abs(distinct).sum(axis=1, keepdims=True)


def _distinct_lines(vectors: Array) -> Array:
    """Return unit vectors without zeros or parallel repeats, the first large entry positive."""
    lengths = np.linalg.norm(vectors, axis=1)
    units = vectors[lengths > 0] / lengths[lengths > 0, None]
    units *= np.sign(units[np.arange(len(units)), (np.abs(units) > 1e-3).argmax(axis=1)])[:, None]
    first = {unit.tobytes(): k for k, unit in reversed(list(enumerate(units.round(11) + 0.0)))}
    return units[sorted(first.values())]
