"""A constrained zonotope or a box, cut by slabs: the form in which a model set is queried."""

from dataclasses import dataclass, replace
from functools import cached_property

import numpy as np
from numpy.typing import NDArray

from ..arrays import Array, Indices
from .batch_simplex import Bases
from .slab_solver import SlabSolver
from .zonotope import ConstrainedZonotope

_OUTWARDS = 1e-12  # covers the rounding of a bound
_TOUCHING = 2e-8  # twice what the solver's bounds may be loose by
_CANDIDATES_FOR_EACH = 4  # slab that is kept; the rest are too far out to be worth an LP
_ASKED_AT_ONCE = 64  # fills the batched solver, and still lets one answer spare the next
_LARGEST_TRIMMED = 24  # above this dimension, an LP for each slab costs more than it saves


@dataclass(frozen=True, eq=False)
class SlabSet:
    """The points of `parent` (if any) with `lower ≤ x ≤ upper` and `|rows·x - middles| ≤ radii`.

    Every bound that it returns is proved from multipliers and errs upwards. A query on an empty
    set raises `ContradictionError`. `hints` only speeds up the solver.
    """

    lower: Array
    upper: Array
    rows: Array
    middles: Array
    radii: Array
    parent: ConstrainedZonotope | None = None
    hints: Bases | None = None

    def support(self, directions: Array, enough: Array | float = -np.inf) -> tuple[Array, Array]:
        """Return an upper bound of `direction·x`, and a maximiser, for each row of `directions`.

        A bound that is at most `enough` need not be tight, nor its point in the set.
        """
        if self.parent is None:
            return self._solver.maximise(directions, enough)
        generators, center = self.parent.generators, self.parent.center
        at_center = directions @ center
        bounds, factors = self._solver.maximise(directions @ generators, enough - at_center)
        return bounds + at_center, center + factors @ generators.T

    def cut(self, rows: Array, middles: Array, radii: Array) -> "SlabSet":
        """Return the part of the set inside further slabs (exact)."""
        return replace(
            self,
            rows=np.concatenate([self.rows, rows]),
            middles=np.concatenate([self.middles, middles]),
            radii=np.concatenate([self.radii, radii]),
            hints=self._solver.bases if "_solver" in vars(self) else self.hints,
        )

    def intersect(self, other: "SlabSet") -> "SlabSet":
        """Return the points in both sets, which have the same parent (exact)."""
        slabs = [np.c_[one.rows, one.middles, one.radii] for one in (self, other)]
        both = np.unique(np.concatenate(slabs), axis=0)
        lower, upper = np.maximum(self.lower, other.lower), np.minimum(self.upper, other.upper)
        return SlabSet(lower, upper, both[:, :-2], both[:, -2], both[:, -1], self.parent)

    @cached_property
    def extremes(self) -> tuple[Array, Array, Array]:
        """The corners of the bounding box (outer), and points of the set that touch its sides."""
        lower, upper, points = self._extent(np.eye(len(self.lower)))
        return np.maximum(lower, self.lower), np.minimum(upper, self.upper), points

    def tightened(self) -> "SlabSet":
        """Return the same set, with its bounding box as its box."""
        lower, upper, _ = self.extremes
        same = replace(self, lower=lower, upper=np.maximum(upper, lower), hints=self._solver.bases)
        vars(same)["extremes"] = self.extremes
        return same

    def loosened(self, lower: Array, upper: Array) -> "SlabSet":
        """Return a tightened set in a box that is a hair wider, and is its bounding box (outer)."""
        wider = replace(self, lower=lower, upper=upper)
        if "extremes" in vars(self):
            vars(wider)["extremes"] = lower, upper, self.extremes[2]
        return wider

    def quick_support(self, directions: Array) -> Array:
        """Return outer bounds from two boxes, one of them turned along the set's own axes."""
        axes, middle, radius = self._turned_box
        along = directions @ axes.T
        lower, upper, _ = self.extremes
        straight = (directions @ (upper + lower) + np.abs(directions) @ (upper - lower)) / 2
        return np.minimum(straight, along @ middle + np.abs(along) @ radius)

    def is_cut_by(
        self, rows: Array, middles: Array, radii: Array, depth: float, quick: bool = False
    ) -> NDArray[np.bool_]:
        """Say for each slab whether some point of the set is outside it by more than `depth`.

        The `quick` answer errs towards yes.
        """
        both = np.concatenate([rows, -rows])
        bounds = self.quick_support(both) if quick else self.support(both)[0]
        above, below = bounds[: len(rows)] - middles, bounds[len(rows) :] + middles
        return np.maximum(above, below) > radii + depth

    def pruned(self, most: int) -> tuple["SlabSet", bool]:
        """Drop the slabs that do not touch the set, and then all but `most`; say if it is exact.

        Dropping a slab can only enlarge the set, so the result is outer. It keeps its bounding
        box, and the slabs that are nearest to its extreme points.
        """
        points = self.extremes[2]
        boxed = self.tightened()
        may_touch = boxed.is_cut_by(self.rows, self.middles, self.radii, -_TOUCHING, quick=True)
        smaller = boxed._keeping(np.flatnonzero(may_touch))
        exact = len(smaller.rows) <= _CANDIDATES_FOR_EACH * most
        smaller = smaller._keeping(smaller._nearest_first(points)[: _CANDIDATES_FOR_EACH * most])
        if len(self.lower) <= _LARGEST_TRIMMED:
            ranked = smaller._first_touching(points, most + 1)
        else:
            ranked = smaller._nearest_first(points)
        return smaller._keeping(ranked[:most]), exact and len(ranked) <= most

    def contains(self, point: Array, tol: float) -> bool:
        """Say whether `point` is inside, to `tol`."""
        return bool(
            (point >= self.lower - tol).all()
            and (point <= self.upper + tol).all()
            and (np.abs(self.rows @ point - self.middles) <= self.radii + tol).all()
            and (self.parent is None or self.parent.contains(point, tol))
        )

    def _first_touching(self, points: Array, count: int) -> Indices:
        """Return the slabs that touch the set, nearest to its `points` first, until `count` do.

        Each maximiser shows, at no cost, that all the slabs which meet in it touch.
        """
        ranked = self._nearest_first(points)
        touches = self._room(points) < _TOUCHING
        unknown = ~touches
        while unknown.any():
            asked = ranked[unknown[ranked]]
            if touches[ranked[: np.argmax(unknown[ranked])]].sum() >= count:
                break
            asked = asked[:_ASKED_AT_ONCE]
            directions = np.concatenate([self.rows[asked], -self.rows[asked]])
            sides = np.r_[self.middles[asked], -self.middles[asked]] + np.tile(self.radii[asked], 2)
            bounds, corners = self.support(directions, enough=sides - _TOUCHING)
            reached = bounds > sides - _TOUCHING
            touches[asked] = reached.reshape(2, -1).any(axis=0)
            if reached.any():
                touches |= self._room(corners[reached]) < _TOUCHING
            unknown &= ~touches
            unknown[asked] = False
        return ranked[touches[ranked]]

    def _keeping(self, chosen: Indices) -> "SlabSet":
        if len(chosen) == len(self.rows):
            return self
        kept = np.zeros(len(self.rows), dtype=bool)
        kept[chosen] = True
        hints = self._solver.bases if "_solver" in vars(self) else self.hints
        if hints is not None:
            parent = self.parent
            own = 0 if parent is None else sum(parent.constraint_matrix.shape)
            stays = np.r_[np.ones(len(self.lower) + own, dtype=bool), kept]
            whole = hints[stays[hints.slabs].all(axis=1)]
            renumbered = replace(whole, slabs=(stays.cumsum() - 1)[whole.slabs])
            hints = renumbered if len(whole.points) else None
        rows, middles, radii = self.rows[kept], self.middles[kept], self.radii[kept]
        return replace(self, rows=rows, middles=middles, radii=radii, hints=hints)

    def _room(self, points: Array) -> Array:
        """Return how far each slab's sides are from the nearest of these points."""
        return self.radii - np.abs(self.rows @ points.T - self.middles[:, None]).max(axis=1)

    def _nearest_first(self, points: Array) -> Indices:
        """Rank the slabs by their room, as a share of the points' extent across them."""
        extent = np.ptp(self.rows @ points.T, axis=1) + _OUTWARDS
        return np.argsort(self._room(points) / extent, kind="stable")

    def _extent(self, axes: Array) -> tuple[Array, Array, Array]:
        bounds, points = self.support(np.concatenate([axes, -axes]))
        bounds += _OUTWARDS * (1 + np.abs(points).max())
        return -bounds[len(axes) :], bounds[: len(axes)], points

    @cached_property
    def _turned_box(self) -> tuple[Array, Array, Array]:
        points = self.extremes[2]
        axes = np.linalg.svd(points - points.mean(axis=0), full_matrices=False)[2]
        lower, upper, _ = self._extent(axes)
        return axes, (upper + lower) / 2, (upper - lower) / 2

    @cached_property
    def _solver(self) -> SlabSolver:
        rows = np.concatenate([np.eye(len(self.lower)), self.rows])
        middles = np.concatenate([(self.upper + self.lower) / 2, self.middles])
        radii = np.concatenate([(self.upper - self.lower) / 2, self.radii])
        parent = self.parent
        if parent is not None:  # the unknowns are then the parent's factors
            factors = parent.generators.shape[1]
            own, sides = np.eye(factors), np.zeros(factors)
            if len(parent.constraint_vector):
                equations = parent.constraint_matrix.toarray()
                sizes = np.abs(equations).max(axis=1).clip(1e-300)
                own = np.concatenate([own, equations / sizes[:, None]])
                sides = np.concatenate([sides, parent.constraint_vector / sizes])
            middles = np.concatenate([sides, middles - rows @ parent.center])
            radii = np.concatenate(
                [np.ones(factors), np.full(len(own) - factors, _OUTWARDS), radii]
            )
            rows = np.concatenate([own, rows @ parent.generators])
        return SlabSolver(rows, middles, radii, self.hints)
