"""Finding safe plans. A QP on some constraints proposes, and `is_safe` checks all of them."""

from collections.abc import Iterator

import numpy as np

from ...arrays import Array, Indices
from .constraints import Loop, PlanConstraints
from .program import MARGIN, Cost, Program
from .screen import Screen
from .screen_layout import layout_for
from .zone_program import ZoneProgram
from .zones import ZoneConstraints

# The solver gets every constraint up to this far past the delay, and then ever fewer.
_EVERY_STEP = 8
_THINNING = 1.25
_CHANGE_STEPS = 8  # more, after which a limit on a change seldom binds
_THINNING_MARGIN = 2e-3  # kept free under thinned constraints, for the bulge between two
_ROUNDS = 8  # of adding the constraints that a proposal violated
_ADDED_EACH_ROUND = 200


class Planner:
    """The safe plans of one certificate. `working` indexes a QP's initial constraints."""

    def __init__(
        self, loop: Loop, constraints: PlanConstraints, zones: ZoneConstraints | None = None
    ) -> None:
        self.loop, self.constraints, self.zones = loop, constraints, zones
        matrix, step = constraints.matrix, constraints.step
        self._screen = Screen(matrix, loop.box, layout_for(constraints, loop))
        near = _EVERY_STEP + loop.model.layout.delay
        knots = np.r_[-1, :near, np.ceil(near * _THINNING ** np.arange(60))]
        self._movable = np.abs(matrix[:, loop.known :]).max(axis=1) > 0
        is_change = constraints.quantity >= loop.model.limits.hard
        idle = is_change & ((step < 0) | (step > near + _CHANGE_STEPS))
        self.working: Indices = np.flatnonzero(np.isin(step, knots) & self._movable & ~idle)
        self.thinned = step[self.working] >= near
        self.bounds: Array = 1 - MARGIN - _THINNING_MARGIN * self.thinned

    def is_safe(self, xi: Array) -> bool:
        """Check ξ against the box and every constraint, but not the command's own limits."""
        return self._screen.accepts(xi) and (self.zones is None or self.zones.entered(xi) is None)

    def program(self, cost: Cost, bounds: Array | None = None) -> Program:
        """Return a QP on the working constraints. Without `bounds` it excludes no safe plan."""
        if bounds is None:
            bounds = np.full(len(self.working), 1 - MARGIN)
        rows = self.constraints.matrix[self.working]
        if self.zones is None:
            return Program(self.loop, rows, bounds, cost)
        return ZoneProgram(self.loop, rows, bounds, cost, self.zones)

    def repairs(
        self, program: Program, xi: Array, target: Array | list[float], plan: Array
    ) -> Iterator[Array]:
        """Yield plans in place of an unsafe one, each adding the constraints last violated."""
        known, added = self.loop.known, np.zeros(0, dtype=np.intp)
        for _ in range(_ROUNDS):
            rows, values = self._screen.tight_rows(np.concatenate([xi[:known], plan]))
            movable = self._movable[rows]
            if (values[~movable] > 1).any():
                return
            violated = np.flatnonzero((values > 1 - MARGIN / 2) & movable)
            worst = rows[violated[np.argsort(-values[violated])[:_ADDED_EACH_ROUND]]]
            before, added = added, np.union1d(added, worst)
            if len(added) == len(before):
                return
            found = program.solve_with(self.constraints.matrix[added], xi, target)
            if found is None:
                return
            plan = found.plan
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
