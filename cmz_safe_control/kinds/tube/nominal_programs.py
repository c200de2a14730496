"""The two QPs behind a wish: whether some plan starts with it, and what to send if none does."""

from operator import mul

import numpy as np

from ...arrays import Array
from .planner import Planner
from .program import Cost, Proposal
from .reasons import Reasons

# The first QP may not pass the wish, and is pulled to a point beyond it. So it stops exactly on a
# wish that is safe, however it prefers a calm plan.
_PULL = 0.05
_FAINT_CALM = 1e-5
REACHED = 1e-7

# An intervention goes only part of the way from the last command, and prefers a plan whose
# commands change little. Riding the edge of the safe set would chatter, and stir up what the model
# lacks.
_PART_OF_THE_WAY = 0.3
_CALM = 1e-2
_EASE = 0.5
_CUSHION = 4e-3  # under thinned rows, so that its plan seldom needs a repair

_CLEARLY = 0.05  # in half-widths of the input: a wish so far past a known edge is not tried


class NominalPrograms:
    """Proposes plans for scaled wishes. `reason` names the limit that last refused one."""

    def __init__(self, planner: Planner, bounds: Array, reasons: Reasons) -> None:
        loop = planner.loop
        command = np.eye(loop.size)[loop.command]
        self.nearest = planner.program(Cost(command, _FAINT_CALM), bounds)
        self.smooth = planner.program(
            Cost(command, _CALM, _EASE), bounds - _CUSHION * planner.thinned
        )
        m = len(command)
        self._lowest, self._highest = (
            self.nearest.lower[:m].tolist(),
            self.nearest.upper[:m].tolist(),
        )
        self._rows, self._bounds = planner.rows.matrix[planner.working], bounds
        self._reasons, self._command = reasons, loop.command
        self._edge: tuple[Array, list[float], float] | None = None
        self.reason = ""

    def reset(self) -> None:
        """Forget the last refusal."""
        self._edge, self.reason = None, ""

    def is_clearly_unsafe(self, xi: Array, wish: list[float]) -> bool:
        """Say whether a wish lies far past the edge that refused an earlier one."""
        if self._edge is None:
            return False
        on_state, on_command, side = self._edge
        return sum(map(mul, on_command, wish), float(on_state.dot(xi))) > side

    def approach(self, xi: Array, wish: list[float]) -> tuple[Proposal | None, list[float]]:
        """Return the plan whose command gets nearest to a wish, and the QP's target."""
        lower, upper, target = self.nearest.lower, self.nearest.upper, []
        for place, (wanted, planned) in enumerate(
            zip(wish, xi[self._command].tolist(), strict=False)
        ):
            low, high = self._lowest[place], self._highest[place]
            wanted = min(max(wanted, low), high)
            rising = wanted > planned
            lower[place], upper[place] = (low, wanted) if rising else (wanted, high)
            target.append(wanted + (_PULL if rising else -_PULL))
        self._edge = None
        return self.nearest.solve(xi, target), target

    def refuse(self, found: Proposal, wished: Array) -> None:
        """Keep the reason that a wish was not reached, and the edge that stopped it.

        The multipliers add some rows up to one that hardly depends on the rest of the plan.
        """
        multipliers = found.multipliers[self.nearest.row_places]
        self.reason = self._reasons.binding(multipliers, wished)
        used, after = multipliers.nonzero()[0], self._command.stop
        weights = multipliers[used]
        normal = weights.dot(self._rows[used])
        side = np.abs(weights).dot(self._bounds[used]) - normal[after:].dot(
            found.plan[after - self._command.start :]
        )
        on_command = normal[self._command].tolist()
        normal[self._command.start :] = 0.0
        self._edge = normal, on_command, float(side) + _CLEARLY * sum(map(abs, on_command))

    @staticmethod
    def part_way(last: list[float], wish: list[float]) -> list[float]:
        """Return the smooth QP's target."""
        return [old + _PART_OF_THE_WAY * (new - old) for old, new in zip(last, wish, strict=False)]
