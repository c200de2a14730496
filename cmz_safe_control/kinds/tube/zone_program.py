"""A QP whose plan also stays out of the keep-out zones. Its answer is a proposal."""

from collections.abc import Callable

import numpy as np

from ...arrays import Array
from .constraints import Loop
from .face_search import Choice, FaceSearch, faces_behind
from .program import MARGIN, Cost, Program, Proposal, Sides, Terms, WarmSolver
from .zones import ZoneConstraints

# The solver gets a face's constraint at every step up to this one, and then at ever fewer.
_EVERY_STEP, _THINNING = 40, 1.07
_THINNING_MARGIN = 2e-3  # half-widths, for the bulge between two of those
_KEPT_SOLVERS = 32
NO_BOUND = 1e30


class ZoneProgram(Program):
    """Solves the plain QP with a few faces' rows added, and keeps a solver for each choice."""

    def __init__(
        self, loop: Loop, rows: Array, bounds: Array, cost: Cost, zones: ZoneConstraints
    ) -> None:
        super().__init__(loop, rows, bounds, cost)
        self._strict = self._zones = zones
        count = zones.needed.shape[1]
        knots = np.r_[:_EVERY_STEP, np.ceil(_EVERY_STEP * _THINNING ** np.arange(100)), count - 1]
        steps = np.unique(knots.clip(max=count - 1)).astype(np.intp)
        self._steps = steps[zones.rows[:, steps, loop.known :].any(axis=(0, 2))]
        self._margins = MARGIN + _THINNING_MARGIN * (self._steps >= min(_EVERY_STEP, count - 1))
        self._solvers: dict[Choice, tuple[WarmSolver, Array]] = {}
        self._binding: Choice = ()

    def relax(self, bounds: Array, tube_share: float = 1.0, overshoot: float = 0.0) -> None:
        super().relax(bounds)
        is_strict = tube_share == 1 and not overshoot
        self._zones = self._strict if is_strict else self._strict.relaxed(tube_share, overshoot)

    def solve(self, xi: Array, target: Array | list[float]) -> Proposal | None:
        return self._search(xi, self._terms(xi, target), self._kept_solver)

    def solve_with(
        self,
        rows: Array,
        xi: Array,
        target: Array | list[float],
        sides: Sides = (MARGIN - 1, 1 - MARGIN),
    ) -> Proposal | None:
        solver = self._solver.extended(rows[:, self._known :])
        terms = self._terms_with(rows, sides, xi, self._terms(xi, target))
        return self._search(xi, terms, lambda choice: self._beyond(solver, choice))

    def _search(
        self, xi: Array, terms: Terms, solver_for: Callable[[Choice], tuple[WarmSolver, Array]]
    ) -> Proposal | None:
        zones, faces, trial = self._zones, self._zones.faces, xi.copy()
        gaps = faces.normals.dot(xi[faces.states]) - faces.sides
        is_relaxed = zones is not self._strict

        def solve(choice: Choice) -> Proposal | None:
            solver, rows = solver_for(choice)
            if not choice:
                return solver.solve(*terms)
            needed = np.concatenate([zones.needed[f][self._steps] + self._margins for f in choice])
            return solver.solve(*self._terms_with(rows, (needed, NO_BOUND), xi, terms))

        def entered(plan: Array) -> int | None:
            trial[self._known :] = plan
            return zones.entered(trial)

        search = FaceSearch(
            faces, solve, entered, lambda z: faces_behind(faces, gaps, z, is_relaxed)
        )
        start = tuple(face for face in self._binding if gaps.item(face) >= 0.0)
        found, self._binding = search.best(start, len(self._steps))
        return found

    def _kept_solver(self, choice: Choice) -> tuple[WarmSolver, Array]:
        if choice not in self._solvers:
            if len(self._solvers) >= _KEPT_SOLVERS:
                del self._solvers[next(iter(self._solvers))]
            self._solvers[choice] = self._beyond(self._solver, choice)
        return self._solvers[choice]

    def _beyond(self, solver: WarmSolver, choice: Choice) -> tuple[WarmSolver, Array]:
        """Return a solver that has these faces' rows too, and those rows."""
        zones = self._strict
        rows = np.tensordot(zones.faces.normals[list(choice)], zones.rows[:, self._steps], 1)
        rows = rows.reshape(-1, zones.rows.shape[-1])
        return solver.extended(rows[:, self._known :]), rows
