"""The QP on a plan's linearisation. Its answer is a proposal, and proves nothing."""

from functools import partial
from typing import NamedTuple

import daqp
import numpy as np

from ....arrays import Array
from ..face_search import Choice, FaceSearch, faces_behind
from ..program import Proposal
from ..zone_program import NO_BOUND
from . import compiled
from .reach import Reach, Reachability
from .request import Path, Request
from .schedule import Scheduled

# The solver gets every step up to this one, and then ever fewer.
_EVERY_STEP, _THINNING = 12, 1.15
_KNOTS = np.unique(np.r_[:_EVERY_STEP, _EVERY_STEP * _THINNING ** np.arange(40)].astype(np.intp))
# For what its linearisation misses, it aims inside each limit by so many half-widths and by this
# share of the tube. That margin builds up over the first samples.
_SPARE, _SPARE_SHARE, _BUILT_UP = 0.01, 0.08, np.linspace(0, 1, 11)[:, None]
_CHANGE_STEPS = 12  # of a plan, in which nothing changes faster than in the log
_SETTINGS, _TOLERANCE = {"primal_tol": 1e-7, "iter_limit": 300}, 1e-5
_SOFT, _SOFTNESS = 8, 1e-4  # DAQP's flag for a constraint that may be violated, and its price
_NEAREST_ZONES = 4  # that a soft QP heeds
_MATTERS = 1e-3  # of the largest multiplier


class Step(NamedTuple):
    """A plan's new values, about where it comes to rest, and any limit that holds it back."""

    values: Array
    rest: Array
    limit: str


class _Problem(NamedTuple):
    """DAQP's arguments. The sides bound the unknowns first, and then the rows."""

    hessian: Array
    gradient: Array
    rows: Array
    upper: Array
    lower: Array


class LocalProgram:
    """The limited quantities at some knots of one plan, to first order in that plan's values.

    `changes`, if given, are the most by which each state and input should change in a sample.
    """

    def __init__(
        self, reachability: Reachability, scheduled: Scheduled, reach: Reach, changes: Array | None
    ) -> None:
        self._reachability, self.reach, self._most_changes = reachability, reach, changes
        dynamics, response = reachability.dynamics, scheduled.law.response
        self._limits, self._axes, m = reachability.model.limits, dynamics.axes, len(response.gain)
        slopes, at_end = compiled.sensitivities(dynamics, response, reach.slopes)
        first = min(reach.steps, _CHANGE_STEPS) + 1
        self._changes = Path(reach.middles[:first, self._axes], slopes[:first]).changes()

        steps, last = _KNOTS[: _KNOTS.searchsorted(reach.steps)], len(reach.middles) - 1
        blocks = scheduled.blocks[: scheduled.blocks.searchsorted(last - reach.steps - 1)]
        steady = np.zeros((1, self._limits.hard, at_end.shape[1]))
        steady[0, :, m : 2 * m] = response.block[: self._limits.hard] @ scheduled.steady
        at_end[:, m : 2 * m] -= scheduled.steady
        tail = scheduled.rows[: len(blocks)] @ at_end + steady
        self._slopes = np.concatenate([dynamics.limits @ slopes[steps], tail, steady])
        knots = np.concatenate([steps, reach.steps + 1 + blocks, [last]])
        self._middles, radii = reach.middles[knots], reach.radii[knots]
        shares = _BUILT_UP.take(knots, axis=0, mode="clip")
        self._radii = radii + shares * (_SPARE + _SPARE_SHARE * radii)
        self._free = np.array([NO_BOUND] * (at_end.shape[1] - m))
        self._knots = Path(self._middles[:, self._axes], self._slopes[:, self._axes])

    def solve(self, request: Request, is_soft: bool = False) -> Step | None:
        """Return the best plan. A soft QP gives the one that exceeds the limits least."""
        (law, values), faces = self.reach.plan, self._reachability.faces
        cost = request.cost(values, self._changes, self._knots, law.costs)
        solve = partial(self._solve, _Problem(*cost, *self._constraints(request)), is_soft)
        if faces is None:
            found = solve(())
        else:
            gaps = faces.normals @ self._middles[0, faces.states] - faces.sides
            behind = partial(faces_behind, faces, gaps)
            if is_soft:
                near = (behind(zone, True)[0] for zone in range(len(faces.starts)))
                found = solve(tuple(sorted(near, key=gaps.item)[:_NEAREST_ZONES]))
            else:
                found = FaceSearch(faces, solve, self._entered, behind).best(
                    (), len(self._radii) - 1
                )[0]
        if found is None or not np.isfinite(found.plan).all():
            return None
        values = values + found.plan
        rest = self._knots.values[-1] + self._knots.slopes[-1] @ found.plan
        if request.is_pinned:
            values[: len(request.command)] = request.command
            return Step(values, rest, "")
        return Step(values, rest, found.zone or self._binding(found))

    def _solve(self, problem: _Problem, is_soft: bool, choice: Choice) -> Proposal | None:
        if choice:
            faces = self._reachability.faces
            assert faces is not None
            normals, later = faces.normals[list(choice)], np.s_[1:, faces.states]
            least = normals @ self._middles[later].T - np.abs(normals) @ self._radii[later].T
            problem = problem._replace(
                rows=np.vstack([problem.rows, *(normals @ self._slopes[later]).swapaxes(0, 1)]),
                upper=np.r_[problem.upper, np.full(least.size, NO_BOUND)],
                lower=np.r_[problem.lower, (faces.sides[list(choice), None] - least).ravel()],
            )
        sense = np.zeros(len(problem.upper), dtype=np.intc)
        sense[len(problem.gradient) :] = _SOFT * is_soft
        change, cost, status, details = daqp.solve(*problem, sense, rho_soft=_SOFTNESS, **_SETTINGS)
        return Proposal(change, details["lam"], cost) if status > 0 else None

    def _entered(self, change: Array) -> int | None:
        middles = self._middles + self._slopes @ change
        return self._reachability.entered(middles, (self._radii - _TOLERANCE).clip(0))

    def _constraints(self, request: Request) -> tuple[Array, Array, Array]:
        limits, values = self._limits, self.reach.plan.values
        m, n, size = len(request.command), len(request.rest), len(values)
        half = limits.half[: limits.hard]
        room = np.maximum(half - self._radii, 0.0)
        room[0] = half
        off = self._middles - limits.middle[: limits.hard]
        upper, lower = room - off, -room - off
        # The stride gives way where the rest is outside its limits.
        above, below = upper[-1, :n], lower[-1, :n]
        np.minimum(above, np.maximum(request.stride, below + 1e-6), out=above)
        np.maximum(below, np.minimum(-request.stride, above - 1e-6), out=below)
        if request.is_pinned:
            most = least = request.command - values[:m]
            upper[0], lower[0] = NO_BOUND, -NO_BOUND
        else:
            inputs = slice(limits.states, limits.states + m)
            most, least = upper[0, inputs], lower[0, inputs]
            upper[0, : limits.states], lower[0, : limits.states] = NO_BOUND, -NO_BOUND
        rows = [self._slopes.reshape(-1, size)]
        uppers, lowers = [most, self._free, upper], [least, -self._free, lower]
        if self._most_changes is not None:
            moves, slopes = self._changes
            allowed = np.maximum(self._most_changes, 1.001 * np.abs(moves))
            rows.append(slopes.reshape(-1, size))
            uppers.append(allowed - moves)
            lowers.append(-allowed - moves)
        if request.line is not None:
            normals, sides = request.line
            rows.append(normals @ np.eye(m, size))
            lowers.append(sides[0] - normals @ values[:m])
            uppers.append(sides[1] - normals @ values[:m])
        return np.concatenate(rows), np.concatenate(uppers, None), np.concatenate(lowers, None)

    def _binding(self, found: Proposal) -> str:
        """Name the limit with the largest multipliers. A state's comes before an input's."""
        limits, first = self._limits, len(found.plan)
        multipliers = found.multipliers[first : first + self._middles.size].reshape(-1, limits.hard)
        if not multipliers.any():
            return ""
        ends = self._middles + self._slopes @ found.plan - limits.middle[: limits.hard]
        is_at_limit = np.abs(ends) + self._radii > limits.half[: limits.hard] - _TOLERANCE
        sums = (multipliers * is_at_limit)[1:].sum(axis=0)
        if not (sizes := np.abs(sums)).any():
            return ""
        if sizes[: limits.states].max() > _MATTERS * sizes.max():
            sizes = sizes[: limits.states]
        return limits.names[quantity := int(sizes.argmax())][bool(sums[quantity] > 0)]
