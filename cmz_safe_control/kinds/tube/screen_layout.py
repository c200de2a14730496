"""Knots and axes under which the screen's bounds are tight. A poor choice costs only time."""

from typing import NamedTuple

import numpy as np

from ...arrays import Array, Indices
from .constraints import Loop, PlanConstraints

_FEW_ENTRIES = 60_000  # multiplying these out costs no more than screening them
_NEAR_STEPS = 16  # before this, a row differs too much from its neighbours
_SPACING = 0.2  # between knots, as a share of their step: only slow motions last
_WIDEST_SPACING = 128  # steps
_PLAN_CHANGE = 0.1  # of an input's half-width: how far a plan commonly moves in a sample
_LEAST_VARIANCE = 1e-8  # of the largest, so that the axes can be inverted
_FAINTEST_AXIS = 1e-8  # of the strongest; what is left out counts as missed


class Layout(NamedTuple):
    """The `rows` to screen, in order, and the places among them of the `knots`.

    A bulge is about `(bulge·onto_axes)·axes`.
    """

    rows: Indices
    knots: Indices
    axes: Array
    onto_axes: Array


def layout_for(rows: PlanConstraints, loop: Loop) -> Layout:
    """Return a layout, which has no rows if screening would not pay."""
    far = np.flatnonzero(rows.step >= _NEAR_STEPS)
    if rows.matrix.size <= _FEW_ENTRIES or len(far) < 2:
        return Layout(far[:0], far[:0], np.zeros((0, loop.size)), np.zeros((loop.size, 0)))
    far = far[np.lexsort((rows.step[far], rows.quantity[far]))]
    steps = [_NEAR_STEPS]
    while steps[-1] < rows.horizon:
        steps.append(steps[-1] + min(int(_SPACING * steps[-1]) + 1, _WIDEST_SPACING))
    is_last = np.diff(rows.quantity[far], append=-1) != 0
    knots = np.flatnonzero(np.isin(rows.step[far], steps) | is_last)
    first, last = rows.matrix[far[knots[:-1]]], rows.matrix[far[knots[1:]]]
    bulges = rows.matrix[far[(knots[:-1] + knots[1:]) // 2]] - (first + last) / 2
    within_a_quantity = ~is_last[knots[:-1]]
    return Layout(far, knots, *_balanced_axes(bulges[within_a_quantity], loop, rows.horizon))


def _balanced_axes(sample: Array, loop: Loop, horizon: int) -> tuple[Array, Array]:
    """Return `axes` and `onto_axes`: ξ's lasting entries, then its departure from their rest.

    The bound takes |η| entry by entry, so it is tight only if the entries' effects seldom cancel.
    Along these axes, neither the usual departures nor the rows are correlated.
    """
    entries = np.eye(loop.size)
    departure = (entries - loop.steady)[loop.fading]
    motion = loop.motion[np.ix_(loop.fading, loop.fading)]
    stirring = np.c_[loop.error_entry * loop.model.error, _PLAN_CHANGE * entries[:, loop.known :]]
    spread = (departure @ stirring) @ (departure @ stirring).T
    for _ in range(horizon.bit_length()):  # each round doubles the steps that are summed
        spread, motion = spread + motion @ spread @ motion.T, motion @ motion
    variances, directions = np.linalg.eigh(spread)
    sizes = np.sqrt(variances.clip(0) + _LEAST_VARIANCE * variances[-1])
    seen = sample[:, loop.fading] @ (directions * sizes)
    _, strengths, turn = np.linalg.svd(seen, full_matrices=False)
    turn = turn[strengths > _FAINTEST_AXIS * strengths.max(initial=0.0)]
    axes = turn @ (directions / sizes).T @ departure
    onto_axes = entries[:, loop.fading] @ (directions * sizes) @ turn.T
    return np.r_[entries[loop.lasting], axes], np.c_[loop.steady[:, loop.lasting], onto_axes]
