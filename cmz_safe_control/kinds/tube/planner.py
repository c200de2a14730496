"""Finding safe plans. A QP on some of the rows proposes, and `is_safe` decides on all of them."""

from collections.abc import Iterator

import numpy as np

from ...arrays import Array, Indices
from .constraints import Loop, PlanConstraints
from .program import MARGIN, Cost, Program
from .screen import Screen
from .screen_layout import layout_for

# The solver gets every row up to this far past the delay, and then ever fewer.
_EVERY_STEP = 8
_THINNING = 1.25
_CHANGE_STEPS = 8  # more, after which a limit on a change seldom binds
_BETWEEN_ROWS = 2e-3  # kept free under thinned rows, for the bulge between two of them
_ROUNDS = 8  # of adding the rows that a proposal broke
_ADDED_EACH_ROUND = 200


class Planner:
    """The safe plans of one certificate. `working` indexes the rows that a QP starts with."""

    def __init__(self, loop: Loop, rows: PlanConstraints) -> None:
        self.loop, self.rows = loop, rows
        self._screen = Screen(rows.matrix, loop.box, layout_for(rows, loop))
        near = _EVERY_STEP + loop.model.layout.delay
        knots = np.r_[-1, :near, np.ceil(near * _THINNING ** np.arange(60))]
        self._movable = np.abs(rows.matrix[:, loop.known :]).max(axis=1) > 0
        is_change = rows.quantity >= loop.model.limits.hard
        idle = is_change & ((rows.step < 0) | (rows.step > near + _CHANGE_STEPS))
        self.working: Indices = np.flatnonzero(np.isin(rows.step, knots) & self._movable & ~idle)
        self.thinned = rows.step[self.working] >= near
        self.bounds: Array = 1 - MARGIN - _BETWEEN_ROWS * self.thinned

    def is_safe(self, xi: Array) -> bool:
        """Hold a state and plan against the box and every row, but not the command's own limits."""
        return self._screen.passes(xi)

    def program(self, cost: Cost, bounds: Array | None = None) -> Program:
        """Return a QP on the working rows. Without `bounds` it shuts out no safe plan."""
        if bounds is None:
            bounds = np.full(len(self.working), 1 - MARGIN)
        return Program(self.loop, self.rows.matrix[self.working], bounds, cost)

    def repairs(
        self, program: Program, xi: Array, target: Array | list[float], plan: Array
    ) -> Iterator[Array]:
        """Yield plans in place of one that broke rows, each keeping those that the last broke."""
        matrix, known, added = self.rows.matrix, self.loop.known, np.zeros(0, dtype=np.intp)
        for _ in range(_ROUNDS):
            rows, values = self._screen.tight_rows(np.concatenate([xi[:known], plan]))
            movable = self._movable[rows]
            if (values[~movable] > 1).any():
                return
            broken = np.flatnonzero((values > 1 - MARGIN / 2) & movable)
            worst = rows[broken[np.argsort(-values[broken])[:_ADDED_EACH_ROUND]]]
            before, added = added, np.union1d(added, worst)
            if len(added) == len(before):
                return
            found = program.solve_with(matrix[added], xi, target)
            if found is None:
                return
            plan = found
            yield plan

    def search(self, program: Program, xi: Array, target: Array | list[float]) -> Array | None:
        """Return ξ with the program's best safe plan, or None."""
        first = program.solve(xi, target)
        if first is None:
            return None
        candidate = np.r_[xi[: self.loop.known], first.plan]
        repairs = self.repairs(program, xi, target, first.plan)
        while not self.is_safe(candidate):
            plan = next(repairs, None)
            if plan is None:
                return None
            candidate[self.loop.known :] = plan
        return candidate
