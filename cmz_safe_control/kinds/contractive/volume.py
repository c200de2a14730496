"""Volumes of polytopes around the origin, by casting rays. They prove nothing."""

from functools import cache

import numpy as np

from ...arrays import Array
from ...cancellation import spend

_WORK_FOR_EACH_RAY = 0.002  # and facet
_ENTRIES_AT_ONCE = 64_000  # stays in the processor's cache


@cache
def rays(dimension: int, count: int) -> Array:
    """Return fixed, evenly spread points on the surface of the unit cube, as columns."""
    root = 2.0
    for _ in range(60):  # the generalised golden ratio gives a low-discrepancy sequence
        root = (1 + root) ** (1 / (dimension + 1))
    steps = root ** -np.arange(1.0, dimension + 1)
    points = 2 * ((0.5 + steps[:, None] * np.arange(1, count + 1)) % 1) - 1
    return points / np.abs(points).max(axis=0)


def volume(rows: Array, count: int = 20_000) -> float:
    """Return the volume of `{rows·s ≤ 1}` as a multiple of the unit cube's, to about 1 %."""
    spend(_WORK_FOR_EACH_RAY * len(rows) * count)
    dimension = rows.shape[1]
    return float(np.mean(gauges(rows, rays(dimension, count)) ** -float(dimension)))


def gauges(rows: Array, points: Array) -> Array:
    """Return the largest `row·point` for each column of `points`, or 0 if that is larger."""
    step = max(_ENTRIES_AT_ONCE // max(len(rows), 1), 1)
    parts = (rows @ points[:, first : first + step] for first in range(0, points.shape[1], step))
    return np.concatenate([part.max(axis=0, initial=0.0) for part in parts])
