"""One small QP in the plan. Its answer is a proposal, and proves nothing."""

from typing import Any, NamedTuple

import daqp
import numpy as np

from ...arrays import Array
from .constraints import Loop

# The solver aims this far inside each constraint, so that rounding cannot put a plan outside.
MARGIN = 1e-6
_SETTINGS = {"primal_tol": 1e-8, "iter_limit": 400}
_CONSTANT_WEIGHT = 0.03  # on a change of the plan's constant, beside that on its decaying inputs
_SMOOTHED_STEPS = 6
_RAMP_ROOM = 1.001  # lets a command on its limit through a ramp; it is clipped before the check

Sides = tuple[Array | float, Array | float]  # lower and upper
Terms = tuple[Array, Array, Array]  # the arguments of `WarmSolver.solve`


class Cost(NamedTuple):
    """`|rows·ξ - target|² + effort·|decaying inputs|² + smoothing·|next changes of command|²`.

    A faint pull to the last constant is added.
    """

    rows: Array
    effort: float
    smoothing: float = 0.0


class Proposal(NamedTuple):
    """A plan, its cost, and the signed multipliers of its own bounds and then of the constraints.

    `zone` names a keep-out zone that holds it back.
    """

    plan: Array
    multipliers: Array
    cost: float = 0.0
    zone: str = ""


class WarmSolver:
    """DAQP for one Hessian and one matrix of constraints. Each solve starts from the last."""

    def __init__(self, hessian: Array, rows: Array) -> None:
        self._hessian, self._rows = hessian, np.ascontiguousarray(rows)
        self._model: Any = None

    def extended(self, rows: Array) -> "WarmSolver":
        """Return a new solver with some more constraints."""
        return WarmSolver(self._hessian, np.concatenate((self._rows, rows)))

    def solve(self, gradient: Array, upper: Array, lower: Array) -> Proposal | None:
        """Return the optimum, or None. The sides bound the unknowns first, and then the rows."""
        model, self._model = self._model, None  # a failure may leave a poor start behind
        if model is None:
            model = daqp.Model()
            model.settings = _SETTINGS
            status = model.setup(self._hessian, gradient, self._rows, upper, lower)[0]
        else:
            status = model.update(None, gradient, None, upper, lower)
        if status < 0:
            return None
        plan, cost, status, details = model.solve()
        if status <= 0:
            return None
        self._model = model
        return Proposal(plan, details["lam"], cost)

    def __getstate__(self) -> dict[str, Any]:
        return {**vars(self), "_model": None}


class Program:
    """The plan of least cost with `|rows·ξ| ≤ bounds`. It is set up once, and starts warm.

    `lower` and `upper` hold the plan's own bounds, and then the constraints'. The first entries
    bound the command, and may be changed between solves.
    """

    def __init__(self, loop: Loop, rows: Array, bounds: Array, cost: Cost) -> None:
        known, limits, m = loop.known, loop.model.limits, loop.model.layout.inputs
        axes, facets = np.split(np.arange(limits.states, limits.hard), [m])
        slanted = limits.rows[facets] @ loop.present
        slanted[:, known - 1] = -limits.middle[facets]
        rows = np.vstack([rows, slanted / limits.half[facets, None]])
        count = loop.size - known
        self._known, self.constraint_places = known, slice(count, count + len(bounds))
        sides = np.where(facets < limits.hard - limits.through_ramp, 1 - MARGIN, _RAMP_ROOM)
        ends = np.r_[(1 - MARGIN) * loop.box[known:], bounds, sides]
        self.upper, self.lower = ends, -ends
        self.upper[:m] = (limits.middle + limits.half)[axes]
        self.lower[:m] = (limits.middle - limits.half)[axes]
        self._on_state = np.asfortranarray(np.r_[np.zeros((count, known)), rows[:, :known]])

        scale = np.abs(cost.rows[:, known:]).max() or 1.0
        constant = _CONSTANT_WEIGHT * np.eye(loop.size)[loop.constant]
        effort = np.vstack([_decaying_inputs(loop), constant])
        changes = np.sqrt(cost.smoothing) * _changes_of_command(loop)
        terms = np.vstack([cost.rows / scale, changes, np.sqrt(cost.effort) * effort])
        slopes = terms[:, known:].T
        # The terms at a plan of zero. The constant that ξ holds is the one to stay near.
        offsets = np.c_[terms[:, :known], 0 * terms[:, known:]]
        offsets[-m:] = -terms[-m:]
        self._to_gradient = np.c_[slopes @ offsets, -slopes[:, : len(cost.rows)] / scale]
        self._given = np.zeros(loop.size + len(cost.rows))  # [ξ; target]
        self._solver = WarmSolver(slopes @ slopes.T, rows[:, known:])

    def relax(self, bounds: Array, tube_share: float = 1.0, overshoot: float = 0.0) -> None:
        """Replace the constraints' bounds. The other arguments say how they were relaxed."""
        self.upper[self.constraint_places], self.lower[self.constraint_places] = bounds, -bounds

    def solve(self, xi: Array, target: Array | list[float]) -> Proposal | None:
        """Return the best plan for the state in ξ, or None if the solver found none."""
        return self._solver.solve(*self._terms(xi, target))

    def solve_with(
        self,
        rows: Array,
        xi: Array,
        target: Array | list[float],
        sides: Sides = (MARGIN - 1, 1 - MARGIN),
    ) -> Proposal | None:
        """Return the best plan that also keeps `rows·ξ` between `sides`. This starts cold."""
        solver = self._solver.extended(rows[:, self._known :])
        return solver.solve(*self._terms_with(rows, sides, xi, self._terms(xi, target)))

    def _terms_with(self, rows: Array, sides: Sides, xi: Array, terms: Terms) -> Terms:
        """Add the room that z leaves under some more rows."""
        gradient, upper, lower = terms
        used = rows[:, : self._known].dot(xi[: self._known])
        return (
            gradient,
            np.concatenate((upper, sides[1] - used)),
            np.concatenate((lower, sides[0] - used)),
        )

    def _terms(self, xi: Array, target: Array | list[float]) -> Terms:
        """Return the cost's gradient at a plan of zero, and the room that z leaves on each side."""
        given, size = self._given, len(xi)
        given[:size], given[size:] = xi, target
        used = self._on_state.dot(xi[: self._known])
        return self._to_gradient.dot(given), self.upper - used, self.lower - used


def _changes_of_command(loop: Loop) -> Array:
    """Return rows that give each change of a plan's command over the next few samples."""
    commands = [np.eye(loop.size)[loop.command]]
    for _ in range(_SMOOTHED_STEPS):
        commands.append(commands[-1] @ loop.motion)
    return np.diff(commands, axis=0).reshape(-1, loop.size)


def _decaying_inputs(loop: Loop) -> Array:
    """Return rows that are all zero when a plan is the backup law with its constant alone."""
    m, entries = loop.model.layout.inputs, np.eye(loop.size)
    decaying = entries[loop.constant.stop :] / np.repeat(loop.backup.decays, m)[:, None]
    law = loop.backup.gain @ entries[: loop.known - 1] + entries[loop.constant]
    now = entries[loop.command] - law - decaying.reshape(-1, m, loop.size).sum(axis=0)
    return np.vstack([now, decaying])
