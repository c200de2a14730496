"""Vertices of a polytope around the origin, with a proof that none is missing.

Qhull proposes points, each with n facets that meet there. If those groups of facets close up into
a surface that wraps the origin, every direction c is a non-negative mix of the normals in one
group, so `c·x` is largest at that group's point. We check the closing, the wrapping and the
meeting ourselves, and so take no vertex list on trust.
"""

from functools import cache
from math import comb

import numpy as np
from scipy.spatial import ConvexHull, QhullError

from .. import capacity
from ..arrays import Array, Indices
from ..cancellation import spend, stop_if_asked
from ..errors import Cause, NoCertificateError, SolverError

_MOST_CONCEIVABLE_VERTICES = 1_500_000  # Qhull then stays within about a gigabyte
_LOOSEST_MEETING = 1e-6  # a point that misses its own facets by more is not worth moving outwards
_ROUNDING = 1e-13  # of a product of two rows, with a wide allowance
_FLAT_CONE = 1e-30  # a determinant this small is a group that covers no direction
_QHULL_OPTIONS = ("Qt", "QJ")  # triangulate; if that fails, shake the rows
_WORK_FOR_EACH_CORNER = 0.25  # and each entry of its normals


def worst_vertex_count(facets: int, dimension: int) -> int:
    """Return the most vertices of so many `facets` in a `dimension`, by McMullen's upper bound."""
    half = dimension // 2
    return comb(facets - dimension + half, half) + comb(facets - half - 1, dimension - half - 1)


@cache
def most_facets(dimension: int) -> int:
    """Return how many facets a `dimension` allows, so that the worst shape stays within memory."""
    facets = capacity.MAX_FACETS
    while worst_vertex_count(facets, dimension) > _MOST_CONCEIVABLE_VERTICES:
        facets -= 1
    return facets


def enclosing_vertices(rows: Array) -> Array:
    """Return points whose hull contains the bounded set `{rows·x ≤ 1}` (outer, by rounding).

    Raises:
        SolverError: The list could not be proved complete, as for an unbounded or very thin set.
    """
    if rows.shape[1] == 1:
        return _interval_ends(rows)
    for options in _QHULL_OPTIONS:
        try:
            points, groups = _propose(rows, options)
        except QhullError:
            continue
        meeting = float(np.einsum("gkn,gn->gk", rows[groups], points).min())
        if meeting > 1 - _LOOSEST_MEETING and wraps_origin(rows, groups):
            return _distinct(points) * ((1 + _ROUNDING) / min(meeting, 1.0))
    raise SolverError(
        "the corners of the set could not be confirmed; it may be unbounded or very thin"
    )


def proposed_vertices(rows: Array) -> tuple[Array, Indices]:
    """Return unproved vertices of `{rows·x ≤ 1}`, for searching, and the rows that are facets."""
    if rows.shape[1] == 1:
        return _interval_ends(rows), np.unique([rows.argmin(), rows.argmax()])
    for options in _QHULL_OPTIONS:
        try:
            points, groups = _propose(rows, options)
        except QhullError:
            continue
        return points, np.unique(groups)
    raise SolverError("the corners of the set could not be found; it may be very thin")


def wraps_origin(rows: Array, groups: Indices) -> bool:
    """Say whether the cones spanned by each group of rows cover every direction.

    Where each ridge belongs to an even number of groups, the parity of the number of cones around
    a direction is the same for almost all directions. One odd count then proves the cover.

    Args:
        rows: The facets' normals.
        groups: For each proposed vertex, the indices of the n rows that meet there.
    """
    dimension = rows.shape[1]
    ordered = np.sort(groups, axis=1).astype(np.uint16)
    ridges = np.concatenate([np.delete(ordered, k, axis=1) for k in range(dimension)])
    packed = np.sort(np.ascontiguousarray(ridges).view(f"S{2 * (dimension - 1)}").ravel())
    if len(packed) % 2 or (packed[::2] != packed[1::2]).any():
        return False
    cones = (rows / np.linalg.norm(rows, axis=1, keepdims=True).clip(1e-300))[groups]
    cones = cones.transpose(0, 2, 1)  # first, so that det and solve meet the same pivots
    solid = cones[np.abs(np.linalg.det(cones)) > _FLAT_CONE]
    probes = np.sin(np.arange(1.0, 2 * dimension + 1) ** 2).reshape(dimension, 2)
    weights = np.linalg.solve(solid, np.broadcast_to(probes, (len(solid), dimension, 2)))
    return bool(((weights > 0).all(axis=1).sum(axis=0) % 2).all())


def _propose(rows: Array, options: str) -> tuple[Array, Indices]:
    stop_if_asked()
    count, dimension = rows.shape
    if count > 2 * dimension and count > most_facets(dimension):
        raise _too_large(f"{count} facets; the limit is {most_facets(dimension)}", dimension)
    hull = ConvexHull(rows, qhull_options=options)
    if len(hull.simplices) > capacity.MAX_VERTICES:
        raise _too_large(f"more than {capacity.MAX_VERTICES} vertices", dimension)
    spend(_WORK_FOR_EACH_CORNER * hull.simplices.size * dimension)
    distances = -hull.equations[:, -1:]
    if distances.min() <= 0:
        raise SolverError("the set is unbounded, so it has no corners to check")
    return hull.equations[:, :-1] / distances, hull.simplices


def _too_large(what: str, dimension: int) -> NoCertificateError:
    return NoCertificateError(
        f"a set in {dimension} dimensions has {what}. Use limits of a simpler shape, or split "
        "the machine into parts that do not interact",
        Cause.SIZE,
    )


def _interval_ends(rows: Array) -> Array:
    if not rows.min() < 0 < rows.max():
        raise SolverError("the set is unbounded, so it has no corners to check")
    return np.array([[1 / rows.min()], [1 / rows.max()]]) * (1 + _ROUNDING)


def _distinct(points: Array) -> Array:
    """Sort, so that ties break alike in any unit, and drop exact repeats."""
    ordered = points[np.lexsort(points.round(7).T)]
    return ordered[np.r_[True, (ordered[1:] != ordered[:-1]).any(axis=1)]]
