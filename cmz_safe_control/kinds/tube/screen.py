"""Checking ξ against every constraint, without multiplying out rows that cannot be violated.

A quantity's far rows change smoothly from step to step, so some are taken as knots. A row between
two knots a and b is a point on their chord, a bulge along some axes, and whatever those miss:

    row = (1 - t) a + t b + bulge·axes + missed,        0 ≤ t ≤ 1.

With η = axes·ξ and |ξ| ≤ box, that gives (outer)

    |row·ξ| ≤ max(|a·ξ|, |b·ξ|) + |bulge|·|η| + |missed|·box.

So each knot k is tested with the largest bulge and miss on either side of it,

    |k·ξ| + bulgeₖ·|η| ≤ 1 - missedₖ,

and only the rows around a knot that fails are multiplied out. This holds for any knots and any
axes, so `screen_layout`, which chooses them, bears on speed alone.
"""

from itertools import pairwise

import numpy as np

from ...arrays import Array, Indices
from .screen_layout import Layout

_EPSILON = float(np.finfo(float).eps)


class Screen:
    """Says whether `|ξ| ≤ box` and `|matrix·ξ| ≤ 1`. It never says yes wrongly.

    Args:
        matrix: One constraint in each row.
        box: The largest size of each entry of ξ.
        layout: The far rows, their knots, and the axes.
    """

    def __init__(self, matrix: Array, box: Array, layout: Layout) -> None:
        self._far_rows, self._far = layout.rows, matrix[layout.rows]
        self._near_rows = np.delete(np.arange(len(matrix)), layout.rows)
        near, last = matrix[self._near_rows], len(self._far) - 1
        knots = sorted({0, *layout.knots.tolist(), last}) if len(self._far) else []
        bulges, missed = _departures_from_chords(self._far, knots, box, layout)
        self._around = [
            slice(knots[max(k - 1, 0)], knots[min(k + 1, len(knots) - 1)] + 1)
            for k in range(len(knots))
        ]
        # The tested values are, in order: ξ itself, the near rows, the knots, and η.
        self._products = np.asfortranarray(np.vstack([near, self._far[knots], layout.axes]))
        self._limits = np.r_[box, np.ones(len(near)), 1 - missed, [np.inf] * len(layout.axes)]
        self._knots = slice(len(box) + len(near), len(box) + len(near) + len(knots))
        self._eta = slice(self._knots.stop, None)
        self._bulges = np.asfortranarray(bulges) if knots else None

    def accepts(self, xi: Array) -> bool:
        """Say whether the scaled `xi` satisfies its box and every constraint. A NaN does not."""
        excess = self._excess(xi)
        if excess.item(excess.argmax()) <= 0.0:
            return True
        failed, knots = _failed(excess), self._knots
        if failed[0] < knots.start or failed[-1] >= knots.stop:
            return False
        doubtful = [self._far[self._around[place - knots.start]].dot(xi) for place in failed]
        sizes = abs(np.concatenate(doubtful))
        return bool(sizes.item(sizes.argmax()) <= 1.0)

    def tight_rows(self, xi: Array) -> tuple[Indices, Array]:
        """Return some rows and their sizes. They include all that `xi` violates, if in its box."""
        excess, doubtful = self._excess(xi), np.zeros(len(self._far), dtype=bool)
        for knot in _failed(excess[self._knots]):
            doubtful[self._around[knot]] = True
        far = doubtful.nonzero()[0]
        return (
            np.concatenate([self._near_rows, self._far_rows[far]]),
            np.concatenate([excess[len(xi) : self._knots.start] + 1, abs(self._far[far].dot(xi))]),
        )

    def _excess(self, xi: Array) -> Array:
        """Return by how much each tested value exceeds its limit."""
        sizes = abs(np.concatenate((xi, self._products.dot(xi))))
        if self._bulges is not None:
            at_knots = sizes[self._knots]
            at_knots += self._bulges.dot(sizes[self._eta])
        return sizes - self._limits


def _failed(excess: Array) -> list[int]:
    """Return the places that are over their limit, or NaN."""
    return [*(~(excess <= 0.0)).nonzero()[0].tolist()]


def _departures_from_chords(
    far: Array, knots: list[int], box: Array, layout: Layout
) -> tuple[Array, Array]:
    """Return bulgeₖ (knots × axes) and missedₖ, which also covers all rounding."""
    axes, count = layout.axes, len(knots)
    largest_eta, rounding = np.abs(axes) @ box, 4 * (len(box) + len(axes) + 4) * _EPSILON
    bulges, missed = np.zeros((count, len(axes))), np.zeros(count)
    for k, (a, b) in enumerate(pairwise(knots)):
        rows, t = far[a : b + 1], np.arange(b - a + 1)[:, None] / (b - a)
        off_chord = rows - (1 - t) * rows[0] - t * rows[-1]
        bulge = off_chord @ layout.onto_axes  # rows × axes
        largest_bulge = np.abs(bulge).max(axis=0)
        # The terms of any sum, here or in the test, add up to no more than thrice this.
        terms = (np.abs(rows) @ box).max() + largest_bulge @ largest_eta + 1
        miss = (np.abs(off_chord - bulge @ axes) @ box).max() + rounding * terms
        bulges[k : k + 2] = np.maximum(bulges[k : k + 2], largest_bulge)
        missed[k : k + 2] = np.maximum(missed[k : k + 2], miss)
    return bulges, missed
