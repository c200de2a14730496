"""Many small linear programs over one set of slabs, pivoted side by side.

A call into HiGHS costs about as much as twenty of these programs, and a certificate needs
thousands. Nothing here is trusted: `slab_solver.py` turns a basis into a proof, and asks HiGHS
whenever the proof is not tight.
"""

from dataclasses import dataclass

import numpy as np
from numpy.typing import NDArray

from ..arrays import Array, Indices
from ..cancellation import spend

_FEASIBILITY = 1e-10  # a hundredth of the gap that the caller accepts
_SMALLEST_PIVOT = 1e-11  # a smaller one is rounding, and would ruin the inverse
_WORK_FOR_A_PIVOT, _WORK_FOR_EACH_ENTRY = 80, 0.006


@dataclass(frozen=True)
class Bases:
    """For each program: the slabs that pin its vertex, the inverse of their rows, the vertex."""

    slabs: Indices
    inverses: Array
    points: Array

    def __getitem__(self, which: slice | Indices | NDArray[np.bool_]) -> "Bases":
        return Bases(self.slabs[which], self.inverses[which], self.points[which])


def pivot_to_optima(
    rows: Array, middles: Array, radii: Array, costs: Array, start: Bases, enough: Array
) -> tuple[Bases, NDArray[np.bool_]]:
    """Maximise each cost over `|rows·x - middles| ≤ radii`; also say which programs finished.

    This is the dual simplex method with bound flipping. As every slab has two sides, any basis
    is dual feasible once its sides follow the multipliers' signs, so any basis can be the start.
    The cost at a basis's vertex only falls, and a program also finishes once that is `enough`.
    """
    count, size = costs.shape
    result = Bases(start.slabs.copy(), start.inverses.copy(), start.points.copy())
    finished = np.zeros(count, dtype=bool)
    slabs, inverses, costs = start.slabs.copy(), start.inverses.copy(), costs[:, None, :]
    running = each = np.arange(count)
    columns = np.ascontiguousarray(rows.T)
    loosened = radii + _FEASIBILITY
    urgency = 1 / (radii + 1e-6)  # a narrow slab that is violated most likely ends in the basis
    may_stop_early = enough.max() > -np.inf
    for _ in range(30 + 12 * size):
        spend(_WORK_FOR_A_PIVOT + _WORK_FOR_EACH_ENTRY * len(running) * (len(rows) + size**2))
        multipliers = (costs @ inverses)[:, 0]
        reach = np.copysign(radii[slabs], multipliers)
        points = (inverses @ (middles[slabs] + reach)[:, :, None])[:, :, 0]
        offsets = points @ columns
        offsets -= middles
        excess = np.abs(offsets)
        excess -= loosened
        excess *= urgency
        entering = excess.argmax(axis=1)
        side = offsets[each, entering]
        worst = np.abs(side) - radii[entering]

        done = worst <= _FEASIBILITY
        if may_stop_early:
            done |= (costs[:, 0] * points).sum(axis=1) <= enough[running]
        if done.any():
            ended = running[done]
            result.slabs[ended], result.inverses[ended] = slabs[done], inverses[done]
            result.points[ended], finished[ended] = points[done], True
            if len(ended) == len(running):
                break
            left = np.flatnonzero(~done)
            running, slabs = running[left], slabs[left]
            inverses, costs = inverses[left], costs[left]
            multipliers, reach, entering = multipliers[left], reach[left], entering[left]
            worst, side, each = worst[left], side[left], each[: len(left)]

        weights = (rows[entering][:, None, :] @ inverses)[:, 0]
        rates = weights * np.copysign(1.0, multipliers * side[:, None])
        blocking = rates > _SMALLEST_PIVOT
        steps = np.where(blocking, np.abs(multipliers) / np.maximum(rates, _SMALLEST_PIVOT), np.inf)
        order = steps.argsort(axis=1)
        # Flip past each slab whose other side still leaves the entering one violated.
        relief = (np.abs(reach * rates) * blocking)[each[:, None], order].cumsum(axis=1)
        relieved = relief >= (worst[:, None] - _FEASIBILITY) / 2
        if not relieved[:, -1].all():
            break  # the set seems empty, which is for HiGHS to say
        leaving = order[each, relieved.argmax(axis=1)]

        column = inverses[each, :, leaving] / weights[each, leaving][:, None]
        weights[each, leaving] -= 1.0
        inverses -= column[:, :, None] * weights[:, None, :]
        slabs[each, leaving] = entering
    return result, finished
