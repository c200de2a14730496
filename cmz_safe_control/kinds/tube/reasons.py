"""Naming the limit that is really the reason for a tube's intervention."""

import numpy as np

from ...arrays import Array
from .planner import Planner

_MATTERS = 1e-3  # of the largest multiplier
_LOOK_AHEAD = np.unique(np.geomspace(1, 400, 40).round().astype(int))  # samples


class Reasons:
    """A state limit comes first: a command that would later run short is seldom the point."""

    def __init__(self, planner: Planner) -> None:
        loop = planner.loop
        self._limits = limits = loop.model.limits
        self._quantity: list[int] = planner.rows.quantity[planner.working].tolist()
        self._now = slice(loop.command.stop)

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
        """Name the limit that holds back the command in ξ, from a QP's multipliers on its rows."""
        weights: dict[tuple[int, bool], float] = {}
        for row in multipliers.nonzero()[0].tolist():
            value = multipliers.item(row)
            side = self._quantity[row], value > 0
            weights[side] = weights.get(side, 0.0) + abs(value)
        ranked = sorted(weights, key=weights.__getitem__, reverse=True)
        for quantity, upper in ranked:
            if (
                quantity < self._limits.states
                and weights[quantity, upper] > _MATTERS * weights[ranked[0]]
            ):
                return self._limits.names[quantity][upper]
        if ranked and ranked[0][0] >= self._limits.hard:
            return self._limits.names[ranked[0][0]][ranked[0][1]]
        return self.first_crossed(xi)

    def first_crossed(self, xi: Array) -> str:
        """Name the first state limit that holding the command in ξ would cross, or the nearest."""
        values = self._held @ xi[self._now]
        worst = np.abs(values).max(axis=1)
        step = int(np.minimum(worst, 1.0).argmax())
        quantity = int(np.abs(values[step]).argmax())
        return self._limits.names[quantity][bool(values[step, quantity] > 0)]
