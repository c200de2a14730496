"""Whether a plan starts with a nominal command, what to send if none does, and the reason why."""

from operator import mul

import numpy as np

from ...arrays import Array
from ...model.keep_out import zone_name
from .planner import Planner
from .program import Cost, Proposal
from .refusals import Refusals, line_through

# The first QP may not overshoot the nominal command, and is pulled to a point beyond it. So it
# stops exactly on a nominal command that is safe, although it prefers a plan of little effort.
_PULL = 0.05
_SMALL_EFFORT = 1e-5
REACHED = 1e-7

# An intervention prefers a plan whose commands change little.
_EFFORT = 1e-2
_SMOOTHING = 0.5
_EXTRA_MARGIN = 4e-3  # under thinned constraints, so that its plan seldom needs a repair

_CLEARLY = 0.05  # input half-widths: a nominal command so far past a known edge is not tried


_MATTERS = 1e-3  # of the largest multiplier
_LOOK_AHEAD = np.unique(np.geomspace(1, 400, 40).round().astype(int))  # samples


class Reasons:
    """Names the limit behind an intervention. State limits come before later input saturation."""

    def __init__(self, planner: Planner) -> None:
        loop = planner.loop
        self._limits = limits = loop.model.limits
        self._quantity: list[int] = planner.constraints.quantity[planner.working].tolist()
        self._now, self._zones = slice(loop.command.stop), planner.zones

        held = loop.motion[self._now, self._now].copy()  # the motion if the command never changed
        held[loop.command] = np.eye(len(held))[loop.command]
        states = slice(limits.states)
        rows = limits.rows[states] @ loop.present[:, self._now]
        rows[:, loop.known - 1] = -limits.middle[states]
        rows /= limits.half[states, None]
        ahead = []
        for step in range(1, _LOOK_AHEAD[-1] + 1):
            rows = rows @ held
            if step in _LOOK_AHEAD:
                ahead.append(rows)
            if not np.abs(rows).max() < 1e12:  # an unstable machine has long crossed a limit
                break
        self._held = np.array(ahead or [rows])

    def binding(self, multipliers: Array, xi: Array) -> str:
        """Name the limit that restricts the command in ξ, from a QP's constraint multipliers."""
        weights: dict[tuple[int, bool], float] = {}
        for row in multipliers.nonzero()[0].tolist():
            value = multipliers.item(row)
            side = self._quantity[row], value > 0
            weights[side] = weights.get(side, 0.0) + abs(value)
        ranked = sorted(weights, key=weights.__getitem__, reverse=True)
        for quantity, upper in ranked:
            is_state = quantity < self._limits.states
            if is_state and weights[quantity, upper] > _MATTERS * weights[ranked[0]]:
                return self._limits.names[quantity][upper]
        if ranked and ranked[0][0] >= self._limits.hard:
            return self._limits.names[ranked[0][0]][ranked[0][1]]
        return self.first_crossed(xi)

    def first_crossed(self, xi: Array) -> str:
        """Name a zone that the plan in ξ enters, or else the state limit that its command nears."""
        if self._zones is not None and (zone := self._zones.entered(xi)) is not None:
            return zone_name(zone)
        values = self._held @ xi[self._now]
        worst = np.abs(values).max(axis=1)
        step = int(np.minimum(worst, 1.0).argmax())
        quantity = int(np.abs(values[step]).argmax())
        return self._limits.names[quantity][bool(values[step, quantity] > 0)]


class NominalPrograms(Refusals):
    """Proposes plans for scaled nominal commands."""

    def __init__(self, planner: Planner, bounds: Array, reasons: Reasons) -> None:
        loop = planner.loop
        command = np.eye(loop.size)[loop.command]
        self.nearest = planner.program(Cost(command, _SMALL_EFFORT), bounds)
        tighter = bounds - _EXTRA_MARGIN * planner.thinned
        self.smooth = planner.program(Cost(command, _EFFORT, _SMOOTHING), tighter)
        m = len(command)
        self._lowest = self.nearest.lower[:m].tolist()
        self._highest = self.nearest.upper[:m].tolist()
        self._rows, self._bounds = planner.constraints.matrix[planner.working], bounds
        self._reasons, self._command = reasons, loop.command
        self._command_rows = command
        self.reset()

    def reset(self) -> None:
        super().reset()
        self._edge: tuple[Array, list[float], float] | None = None

    def latch(self, nominal: list[float], found: Proposal, xi: Array) -> None:
        """Take the smooth QP's plan for a nominal command that was not passed."""
        in_the_way, multipliers = found.zone, found.multipliers[self.smooth.constraint_places]
        if self.latched and not in_the_way and multipliers.any():
            trial = xi.copy()
            trial[self._command] = nominal
            in_the_way = self._reasons.binding(multipliers, trial)
        self.hold(nominal, in_the_way)

    def along(
        self, xi: Array, target: list[float], rest: list[float], nominal: list[float]
    ) -> Proposal | None:
        """Return the smooth QP's plan with its command on the line from `rest` to the nominal."""
        if (line := line_through(rest, nominal)) is None:
            return None
        return self.smooth.solve_with(line[0] @ self._command_rows, xi, target, line[1])

    def is_clearly_unsafe(self, xi: Array, nominal: list[float]) -> bool:
        """Say whether a nominal command lies far past the edge that refused an earlier one."""
        if self._edge is None:
            return False
        on_state, on_command, side = self._edge
        return sum(map(mul, on_command, nominal), float(on_state.dot(xi))) > side

    def approach(self, xi: Array, nominal: list[float]) -> tuple[Proposal | None, list[float]]:
        """Return the plan whose command gets nearest to a nominal command, and the QP's target."""
        lower, upper, target = self.nearest.lower, self.nearest.upper, []
        pairs = zip(nominal, xi[self._command].tolist(), strict=False)
        for place, (wanted, planned) in enumerate(pairs):
            low, high = self._lowest[place], self._highest[place]
            wanted = min(max(wanted, low), high)
            rising = wanted > planned
            lower[place], upper[place] = (low, wanted) if rising else (wanted, high)
            target.append(wanted + (_PULL if rising else -_PULL))
        self._edge = None
        return self.nearest.solve(xi, target), target

    def refuse(self, found: Proposal, trial: Array) -> None:
        """Record why a nominal command was not reached, and the edge that stopped it.

        The multipliers add some constraints up to one that hardly depends on the rest of the plan.
        """
        if found.zone:  # it has no such edge, as another face may let the command pass
            self.reason = found.zone
            return
        multipliers = found.multipliers[self.nearest.constraint_places]
        self.reason = self._reasons.binding(multipliers, trial)
        used, after = multipliers.nonzero()[0], self._command.stop
        weights = multipliers[used]
        normal = weights.dot(self._rows[used])
        later = found.plan[after - self._command.start :]
        side = np.abs(weights).dot(self._bounds[used]) - normal[after:].dot(later)
        on_command = normal[self._command].tolist()
        normal[self._command.start :] = 0.0
        self._edge = normal, on_command, float(side) + _CLEARLY * sum(map(abs, on_command))
