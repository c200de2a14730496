"""The outline of a set's shadow, for pictures."""

from collections.abc import Callable

import numpy as np

from ..arrays import Array


def shadow(furthest: Callable[[Array], Array]) -> Array:
    """Return the corners of a convex set in a plane, given its furthest point in any direction."""
    found = [furthest(np.array(way)) for way in ((1.0, 0), (0, 1.0), (-1.0, 0), (0, -1.0))]
    area, corners = np.ptp(found, axis=0).prod(), [found.pop()]
    waiting = [corners[0], *found[::-1]]
    while waiting:
        normal = (waiting[-1] - corners[-1])[::-1] * (1, -1)
        point = furthest(normal)
        if normal @ (point - corners[-1]) > 1e-6 * area > 0:
            waiting.append(point)
        else:
            corners.append(waiting.pop())
    return np.array(corners[1:])


def outline(points: Array) -> Array:
    """Return the corners of the convex hull of points in a plane or on a line, in order."""
    from scipy.spatial import ConvexHull

    if points.shape[1] == 1:
        return np.array([points.min(axis=0), points.max(axis=0)])
    # Scaled, as the axes may have very different units, and joggled, as the hull may be flat.
    spread = np.ptp(points, axis=0)
    scaled = (points - points.mean(axis=0)) / np.where(spread > 0, spread, 1.0)
    return points[ConvexHull(scaled, qhull_options="QJ").vertices]
