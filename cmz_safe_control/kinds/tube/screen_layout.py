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
_WEAKEST_AXIS = 1e-8  # of the strongest; what is left out counts as missed


class Layout(NamedTuple):
    """The `rows` to screen, in order, and the places among them of the `knots`.

    A bulge is about `(bulge·onto_axes)·axes`.
    """

    rows: Indices
    knots: Indices
    axes: Array
    onto_axes: Array


def layout_for(constraints: PlanConstraints, loop: Loop) -> Layout:
    """Return a layout, which has no rows if screening would not pay."""
    matrix, step, quantity = constraints.matrix, constraints.step, constraints.quantity
    far = np.flatnonzero(step >= _NEAR_STEPS)
    if matrix.size <= _FEW_ENTRIES or len(far) < 2:
        return Layout(far[:0], far[:0], np.zeros((0, loop.size)), np.zeros((loop.size, 0)))
    far = far[np.lexsort((step[far], quantity[far]))]
    steps = [_NEAR_STEPS]
    while steps[-1] < constraints.horizon:
        steps.append(steps[-1] + min(int(_SPACING * steps[-1]) + 1, _WIDEST_SPACING))
    is_last = np.diff(quantity[far], append=-1) != 0
    knots = np.flatnonzero(np.isin(step[far], steps) | is_last)
    first, last = matrix[far[knots[:-1]]], matrix[far[knots[1:]]]
    bulges = matrix[far[(knots[:-1] + knots[1:]) // 2]] - (first + last) / 2
    sample = bulges[~is_last[knots[:-1]]]  # those within one quantity
    return Layout(far, knots, *_balanced_axes(sample, loop, constraints.horizon))


def _balanced_axes(sample: Array, loop: Loop, horizon: int) -> tuple[Array, Array]:
    """Return `axes` and `onto_axes`: ξ's fixed entries, then its departure from steady state.

    The bound takes |η| entry by entry, so it is tight only if the entries' effects seldom cancel.
    Along these axes, neither the usual departures nor the rows are correlated.
    """
    entries = np.eye(loop.size)
    departure = (entries - loop.steady)[loop.transient]
    motion = loop.motion[np.ix_(loop.transient, loop.transient)]
    inputs = np.c_[loop.error_entry * loop.model.error, _PLAN_CHANGE * entries[:, loop.known :]]
    covariance = (departure @ inputs) @ (departure @ inputs).T
    for _ in range(horizon.bit_length()):  # each round doubles the steps that are summed
        covariance, motion = covariance + motion @ covariance @ motion.T, motion @ motion
    variances, directions = np.linalg.eigh(covariance)
    sizes = np.sqrt(variances.clip(0) + _LEAST_VARIANCE * variances[-1])
    seen = sample[:, loop.transient] @ (directions * sizes)
    _, strengths, turn = np.linalg.svd(seen, full_matrices=False)
    turn = turn[strengths > _WEAKEST_AXIS * strengths.max(initial=0.0)]
    axes = turn @ (directions / sizes).T @ departure
    onto_axes = entries[:, loop.transient] @ (directions * sizes) @ turn.T
    return np.r_[entries[loop.fixed], axes], np.c_[loop.steady[:, loop.fixed], onto_axes]
