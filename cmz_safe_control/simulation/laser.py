"""A laser scanner in a world that is an occupancy grid."""

import numpy as np

from ..arrays import Array
from ..model.grid import Grid


def cast(world: Grid, origin: complex, angles: Array, most: float) -> Array:
    """Return the exact distance along each beam to the first cell that is not free, or inf."""
    edges = (world.edges(origin, most) - origin)[:, None, :] / np.exp(1j * angles)[:, None]
    starts, ends = edges
    crosses = (starts.imag > 0) != (ends.imag > 0)
    share = starts.imag / np.where(crosses, starts.imag - ends.imag, 1.0)
    ranges = starts.real + share * (ends.real - starts.real)
    ranges[~crosses | (ranges < 0) | (ranges > most)] = np.inf
    return np.asarray(ranges.min(axis=1, initial=np.inf))
