"""Limits with many facets, such as a circle, made simpler so that a search has room for cuts."""

import numpy as np

from ...arrays import Array, Indices
from ...errors import SolverError
from ...sets.vertices import enclosing_vertices, most_facets
from .volume import rays

MANY_FACETS = 100
_LOSS = 0.002  # of the limits' width in any direction, which a search's own cuts lose anyway
_SHARE_FOR_LIMITS = 0.75  # of the facets that can be checked; the rest are left for the cuts
_RAYS = 4096


def fewer_facets(rows: Array) -> tuple[Indices, float]:
    """Return some constraints, and a factor with which they lie inside `{rows·s ≤ 1}` (inner).

    More than a sliver is given up only where all the constraints would leave no room for cuts.
    """
    count, size = rows.shape
    most = int(_SHARE_FOR_LIMITS * most_facets(size))
    everything = np.arange(count), 1.0
    if count <= MANY_FACETS:
        return everything
    kept = _most_binding(rows, most)
    try:
        factor = max(float((rows @ enclosing_vertices(rows[kept]).T).max()), 1.0)
    except SolverError:
        return everything
    # The rays may have missed the worst direction, so the loss is allowed to be twice as large.
    return (kept, factor) if factor <= 1 + 2 * _LOSS or count > most else everything


def _most_binding(rows: Array, most: int) -> Indices:
    """Repeatedly add the constraint that ends the ray on which those so far are furthest out."""
    gauges = rows @ rays(rows.shape[1], _RAYS)  # rows × rays
    shares = gauges / gauges.max(axis=0)
    reached = np.full(_RAYS, -np.inf)
    kept: list[int] = []
    while len(kept) < most and reached.min() < 1 - _LOSS:
        kept.append(int(shares[:, reached.argmin()].argmax()))
        reached = np.maximum(reached, shares[kept[-1]])
    return np.sort(kept)
