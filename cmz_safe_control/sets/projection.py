"""The nearest point of a polyhedron."""

import numpy as np
from scipy.optimize import nnls

from ..arrays import Array


def nearest_point(rows: Array, sides: Array, target: Array) -> Array | None:
    """Return the point of `{rows·x ≤ sides}` nearest to `target`, or None if none is found.

    This is Lawson and Hanson's reduction to non-negative least squares. The result may miss a row
    by a rounding error, so a caller that needs the guarantee checks it.
    """
    lengths = np.sqrt((rows * rows).sum(axis=1))
    lengths[lengths == 0] = 1.0
    excess = (rows @ target - sides) / lengths
    distance = excess.max(initial=0.0)
    if distance <= 0:
        return target
    system = np.vstack([-rows.T / lengths, excess / distance])
    wanted = np.zeros(len(system))
    wanted[-1] = 1.0
    try:
        residual = system @ nnls(system, wanted)[0] - wanted
    except (RuntimeError, ValueError):
        return None
    if residual[-1] > -1e-14:
        return None
    return target - residual[:-1] * (distance / residual[-1])
