"""Proved support values of an intersection of slabs."""

import numpy as np

from ..arrays import Array, Indices
from ..errors import ContradictionError
from .batch_simplex import Bases, pivot_to_optima
from .linear_program import LinearProgram

_LARGEST_BATCHED = 120  # unknowns; above this HiGHS is the faster
_BATCH_ENTRIES = 400_000  # keeps a batch's arrays in the processor's cache
_FEW_COSTS = 32  # a batch this small takes as long as a single cost
_REMEMBERED = 96  # bases, from which the next costs pick their starts
_TIGHT = 1e-8  # the gap between a proved bound and its point, past which HiGHS is asked
_TIE_BREAK = 1e-11  # far below that gap, and far above rounding
_EPSILON = float(np.finfo(float).eps)


class SlabSolver:
    """Maximises over `|rows·x - middles| ≤ radii`, whose first rows are the identity (a box).

    `bases` remembers recent optima as starting points. They stay usable when slabs are appended.
    """

    def __init__(self, rows: Array, middles: Array, radii: Array, bases: Bases | None) -> None:
        self.rows, self.middles, self.radii, self.bases = rows, middles, radii, bases
        self._size = size = rows.shape[1]
        self._largest = np.abs(middles[:size]) + radii[:size]
        self._magnitudes = np.abs(middles) + radii + np.abs(rows) @ self._largest
        self._program: LinearProgram | None = None

    def maximise(self, costs: Array, enough: Array | float = -np.inf) -> tuple[Array, Array]:
        """Return a proved upper bound of `cost·x` over the set, and a maximiser, for each cost.

        Args:
            costs: One cost in each row.
            enough: A bound that is at most this need not be tight, nor its point in the set.

        Raises:
            ContradictionError: The set is empty.
        """
        sizes = np.abs(costs).max(axis=1)
        divisors = np.where(sizes > 0, sizes, 1.0)
        units, goals = costs / divisors[:, None], enough / divisors
        if len(costs) > _FEW_COSTS and not sizes.all():
            # A facet along an axis gives most parts of a model set no cost. One answer serves all.
            first_zero = int(sizes.argmin())
            asked, place = np.unique(
                np.where(sizes == 0, first_zero, np.arange(len(costs))), return_inverse=True
            )
            bounds, points = self._maximise_units(units[asked], goals[asked])
            return bounds[place] * sizes, points[place]
        bounds, points = self._maximise_units(units, goals)
        return bounds * sizes, points

    def _maximise_units(self, costs: Array, enough: Array) -> tuple[Array, Array]:
        bounds, points = np.full(len(costs), np.inf), np.zeros(costs.shape)
        solved = np.zeros(len(costs), dtype=bool)
        if self._size <= _LARGEST_BATCHED:
            step = max(_BATCH_ENTRIES // (len(self.rows) + self._size**2), 1)
            for first in range(0, len(costs), step):
                part = slice(first, first + step)
                bounds[part], points[part], solved[part] = self._pivot(costs[part], enough[part])
        for k in np.flatnonzero(~solved):
            bounds[k], points[k] = self._ask_highs(costs[k])
        return bounds, points

    def proved_bounds(self, costs: Array, slabs: Indices, multipliers: Array) -> Array:
        """Bound each `cost·x` from above, whatever the multipliers on its slabs are.

        `cost·x = Σ μₖ rowₖ·x + residual·x`. The slabs bound the sum and the box bounds the rest,
        and an allowance covers the rounding of this very arithmetic.

        Args:
            costs: One cost in each row.
            slabs: For each cost, the indices of some slabs.
            multipliers: The μ of each of those slabs.
        """
        size = self._size
        residuals = costs - (multipliers[:, None, :] @ self.rows[slabs])[:, 0]
        rounding = 4 * (size + slabs.shape[1] + 4) * _EPSILON
        reach = (self.radii + rounding * self._magnitudes)[slabs]
        bounds = (multipliers * self.middles[slabs] + np.abs(multipliers) * reach).sum(axis=1)
        bounds += residuals @ self.middles[:size] + np.abs(residuals) @ self.radii[:size]
        bounds += rounding * (np.abs(costs) @ self._largest)
        return np.where(np.isfinite(bounds), bounds, np.inf)

    def _pivot(self, costs: Array, enough: Array) -> tuple[Array, Array, Array]:
        size = self._size
        known = self.bases or Bases(np.arange(size)[None], np.eye(size)[None], np.zeros((1, size)))
        # A small fixed tilt keeps the multipliers off zero, where the method could cycle.
        tilted = costs + _TIE_BREAK * (1.5 + np.sin(np.arange(1.0, size + 1) ** 2))
        start = known[(tilted @ known.points.T).argmax(axis=1)]
        with np.errstate(all="ignore"):
            found, finished = pivot_to_optima(
                self.rows, self.middles, self.radii, tilted, start, enough - _TIGHT
            )
            multipliers = (tilted[:, None, :] @ found.inverses)[:, 0]
            bounds = self.proved_bounds(costs, found.slabs, multipliers)
        solved = finished & (np.abs(bounds - (costs * found.points).sum(axis=1)) <= _TIGHT)
        good = np.flatnonzero(solved & (bounds > enough))
        self._remember(found[good[:: len(good) // _REMEMBERED + 1]], keep_old=bool(solved.all()))
        return bounds, found.points, solved

    def _remember(self, new: Bases, keep_old: bool) -> None:
        if keep_old and self.bases is not None:
            old = self.bases[: _REMEMBERED - len(new.points)]
            new = Bases(
                np.concatenate([new.slabs, old.slabs]),
                np.concatenate([new.inverses, old.inverses]),
                np.concatenate([new.points, old.points]),
            )
        self.bases = new if len(new.points) else None

    def _ask_highs(self, cost: Array) -> tuple[float, Array]:
        size = self._size
        if self._program is None:
            lower, upper = self.middles - self.radii, self.middles + self.radii
            program = LinearProgram(lower[:size], upper[:size])
            program.add_rows(self.rows[size:], lower[size:], upper[size:])
            self._program = program
        optimum = self._program.maximise(cost)
        if not np.isfinite(optimum.value):
            raise ContradictionError("no model fits all of the constraints")
        used = np.flatnonzero(optimum.multipliers)
        bound = self.proved_bounds(cost[None], used[None] + size, optimum.multipliers[None, used])
        return float(bound[0]), optimum.point

    def __getstate__(self) -> dict[str, object]:
        return {**vars(self), "_program": None}
