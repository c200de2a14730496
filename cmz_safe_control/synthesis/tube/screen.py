"""Holding ξ against every row, without multiplying out the rows that cannot be broken.

Rows of one quantity at neighbouring steps are nearly alike. So an interval around each block of
them bounds all its values at once (outer), and only a block whose bound passes 1 is multiplied out.
"""

import numpy as np

from ...arrays import Array, Indices
from .rows import PlanRows

_FEW_ENTRIES = 60_000  # multiplying these out costs no more than screening them
# Rows differ too much from their neighbours for this many steps, and this many histories.
_NEAR_STEPS, _NEAR_HISTORIES = 16, 3
_BLOCK = 32
_FAINTEST_AXIS = 1e-15  # of the strongest, squared; what is left out counts as `missed`
_EPSILON = float(np.finfo(float).eps)


class Screen:
    """Says whether `|ξ| ≤ box` and `|rows·ξ| ≤ 1`. It never says yes wrongly."""

    def __init__(self, rows: PlanRows, box: Array, history: int = 1) -> None:
        near = max(_NEAR_STEPS, _NEAR_HISTORIES * history)
        far = (rows.step >= near) & (rows.matrix.size > _FEW_ENTRIES)
        inside_box = np.diag((1 + 4 * _EPSILON) / box)
        self._direct = np.asfortranarray(np.vstack([inside_box, rows.matrix[~far]]))
        self._direct_rows = np.flatnonzero(~far)
        self._blocks = None
        if not far.any():
            return
        runs = (
            np.flatnonzero(far & (rows.quantity == one)) for one in np.unique(rows.quantity[far])
        )
        padded = [np.pad(run, (0, -len(run) % _BLOCK), "edge") for run in runs]
        self._block_rows = np.concatenate(padded).reshape(-1, _BLOCK)
        self._blocks = blocks = rows.matrix[self._block_rows]

        # Intervals are tight only along the axes that the rows themselves use: η = axes·ξ.
        sample = blocks[:, :: _BLOCK // 2].reshape(-1, len(box))
        weights, axes = np.linalg.eigh(sample.T @ sample)
        axes = axes.T[weights > _FAINTEST_AXIS * weights[-1]]
        turned = blocks @ axes.T
        lower, upper = turned.min(axis=1), turned.max(axis=1)
        # A row is turned·axes, but for `missed`. With ξ in its box, that and rounding are bounded.
        missed = (np.abs(blocks - turned @ axes) @ box).max(axis=1)
        sizes = np.maximum(-lower, upper) @ (np.abs(axes) @ box)
        self._allowed = 1 - missed - 16 * (len(box) + 4) * _EPSILON * (sizes + 1)
        self._axes = np.ascontiguousarray(axes)
        self._middle = np.asfortranarray((upper + lower) / 2)
        self._radius = np.asfortranarray((upper - lower) / 2)

    def passes(self, xi: Array) -> bool:
        """Say whether ξ keeps its box and every row. A NaN does not."""
        values = np.abs(self._direct.dot(xi))
        if not values.item(values.argmax()) <= 1.0:
            return False
        if self._blocks is None:
            return True
        doubtful = self._doubtful(xi)
        if not len(doubtful):
            return True
        values = np.abs(self._blocks.take(doubtful, axis=0).reshape(-1, len(xi)).dot(xi))
        return bool(values.item(values.argmax()) <= 1.0)

    def tight_rows(self, xi: Array) -> tuple[Indices, Array]:
        """Return some rows and their values' sizes. Among them are all rows that ξ breaks."""
        rows, values = self._direct_rows, self._direct.dot(xi)[len(xi) :]
        if self._blocks is not None:
            doubtful = self._doubtful(xi)
            rows = np.concatenate([rows, self._block_rows[doubtful].ravel()])
            values = np.concatenate([values, (self._blocks[doubtful] @ xi).ravel()])
        return rows, np.abs(values)

    def _doubtful(self, xi: Array) -> Indices:
        """Return the blocks whose bound does not clear them, for a ξ inside its box."""
        along = self._axes.dot(xi)
        bounds = np.abs(self._middle.dot(along))
        bounds += self._radius.dot(np.abs(along))
        return (bounds > self._allowed).nonzero()[0]
