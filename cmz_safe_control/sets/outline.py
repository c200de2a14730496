"""The outline of a set's shadow, for pictures."""

import numpy as np

from ..arrays import Array


def outline(points: Array) -> Array:
    """Return the corners of the convex hull of points in a plane or on a line, in order."""
    from scipy.spatial import ConvexHull

    if points.shape[1] == 1:
        return np.array([points.min(axis=0), points.max(axis=0)])
    # Scaled, as the axes may have very different units, and joggled, as the hull may be flat.
    spread = np.ptp(points, axis=0)
    scaled = (points - points.mean(axis=0)) / np.where(spread > 0, spread, 1.0)
    return points[ConvexHull(scaled, qhull_options="QJ").vertices]
