"""The steady states of a nonlinear model, by Newton's method. They are estimates."""

import numpy as np

from ....arrays import Array
from ..gain import central_rest
from ..model import TubeModel

_ROUNDS, _LONGEST_MOVE, _CONVERGED = 12, 0.5, 1e-4  # the last two in half-widths
_COMMAND_WEIGHT = 0.03  # on a command's distance from its aim, beside a state's


def nearest_rest(model: TubeModel, aim: Array, weights: Array | None = None) -> Array | None:
    """Return the steady `[y; u]` that is about nearest to an aim, or None if none is found."""
    n, point = model.layout.measured, aim
    if weights is None:
        weights = np.r_[np.ones(n), np.full(model.layout.inputs, _COMMAND_WEIGHT)]
    for _ in range(_ROUNDS):
        drift = model.at(point).drift
        basis, sizes, axes = np.linalg.svd(drift[:, :-1])
        move = axes[:n].T @ (basis.T @ (-drift @ np.r_[point, 1.0]) / sizes.clip(1e-12))
        along = axes[n:].T
        wanted = weights * (aim - point - move)
        move += along @ np.linalg.lstsq(weights[:, None] * along, wanted, rcond=None)[0]
        longest = np.abs(move).max()
        if not np.isfinite(longest):
            return None
        point = point + move * _LONGEST_MOVE / max(longest, _LONGEST_MOVE)
        if longest < _CONVERGED:
            break
    return point if longest < _LONGEST_MOVE / 10 else None


def middle_rest(model: TubeModel) -> Array | None:
    """Return a steady `[y; u]` that lies deep inside the limits, or None if none is found."""
    point: Array | None = np.zeros(model.layout.measured + model.layout.inputs)
    for _ in range(_ROUNDS // 3):
        if point is None or (central := central_rest(model.at(point))) is None:
            break
        point = nearest_rest(model, (point + central) / 2)
    point = None if point is None else nearest_rest(model, point)
    if point is None:
        return None
    limits = model.limits
    is_inside = np.abs(limits.rows @ model.standing @ point - limits.middle) < limits.half
    return point if is_inside.all() else None
