"""A quick guess at the volume of a gain's largest contractive set. It proves nothing.

On the central model, with `Φ = (F + G K) / level`, that set is where every limit holds at every
later step k, with room for the noise of the steps before:

    limit·Φᵏ·s ≤ 1 - Σ_{i<k} push(limit·Φⁱ) / level
"""

import numpy as np

from ...arrays import Array
from ...cancellation import spend
from ...model.model_set import ModelSet
from .aims import Aim
from .exact import INPUT_MARGIN
from .loop import Loop
from .volume import gauges, rays

_MODEL_DECIMALS = 7  # so that the last digits of a log in other units give the same scores
_RAYS_FOR_EACH_STATE, _MOST_RAYS = 128, 1024  # enough to rank gains, if not to measure a set
_EDGE_POINTS = 128  # at which the models' differences are sampled
_LONGEST_HORIZON = 2048  # steps; a slower loop would need too many facets anyway
_SETTLED = 0.02  # once Φᵏ is this small, later limits hardly cut the set
_UNSTABLE = -1e3  # every stable gain scores at least this, and every other one less
_WORK, _WORK_FOR_EACH_LIMIT, _WORK_FOR_EACH_RAY = 150, 0.2, 0.0015


class Promise:
    """Scores gains. A share `caution` of the models' differences counts as more noise.

    `transition`, `effect` and `level` are F, G and the level to cut at, over one stride of the aim.
    """

    def __init__(self, loop: Loop, aim: Aim, caution: float) -> None:
        self._loop, self._caution, self._stride = loop, caution, aim.stride
        transition, effect, self._drift = loop.linear(loop.model_set.centre.round(_MODEL_DECIMALS))
        self.transition = transition + (aim.stride - 1) * (transition - np.eye(len(transition)))
        self.effect = aim.stride * effect
        self.level = aim.cut_level
        self.has_seen_a_set = False

        limits = loop.search_limits
        rows, room = loop.input_room
        self._state_limits = limits.rows
        self._input_limits = rows / (room[:, None] * (1 - INPUT_MARGIN))
        size = len(loop.scale)
        self._rays = rays(size, min(_RAYS_FOR_EACH_STATE * size, _MOST_RAYS))  # size × rays
        self._gauge_of_limits = (limits.rows @ self._rays).max(axis=0)
        self._farthest = np.abs(limits.vertices).max(axis=0)
        self._model_errors = _extreme_errors(loop.model_set).round(_MODEL_DECIMALS)

    def score(self, gain: Array) -> float:
        """Return the volume as a multiple of the unit cube's.

        A gain with no such set scores below zero, by how far it is from having one.
        """
        spend(_WORK)
        closed = (self.transition + self.effect @ gain) / self.level
        radius = float(np.abs(np.linalg.eigvals(closed)).max())
        if radius >= 1:
            return _UNSTABLE - radius
        ahead = self._limits_ahead(gain, closed)
        n = len(self._loop.problem.states)
        normals = ahead[:, :, :n]
        noise = self._loop.model_set.push(normals.reshape(-1, n)).reshape(ahead.shape[:2])
        noise += ahead @ self._drift
        score, edge = self._volume(ahead, noise)
        self.has_seen_a_set |= score > 0
        if score <= 0 or not self._caution:
            return score
        regressors = self._loop.regressors(edge, edge @ gain.T)
        doubt = self._caution * np.abs(self._model_errors @ regressors.T).max(axis=(1, 2))
        return self._volume(ahead, noise + np.abs(normals) @ doubt)[0]

    def _limits_ahead(self, gain: Array, closed: Array) -> Array:
        """Return `limit·Φᵏ` as steps × limits × size, doubling the steps until Φᵏ has settled."""
        ahead, power = np.concatenate([self._state_limits, self._input_limits @ gain])[None], closed
        while len(ahead) < _LONGEST_HORIZON and np.abs(power).max() > _SETTLED:
            ahead, power = np.concatenate([ahead, ahead @ power]), power @ power
        return ahead

    def _volume(self, ahead: Array, noise: Array) -> tuple[float, Array]:
        """Return the volume where every later limit holds, and some points on its edge."""
        spend(_WORK + _WORK_FOR_EACH_LIMIT * noise.size)
        pushes = noise * (self._stride / self.level)
        room = 1 - pushes.cumsum(axis=0) + pushes
        least = float((room - pushes).min())
        if least <= 0:
            return max(least, _UNSTABLE), np.zeros(0)
        rows = (ahead / room[:, :, None]).reshape(-1, ahead.shape[2])
        rows = rows[np.abs(rows) @ self._farthest > 1]  # the others cut nothing off the limits
        spend(_WORK_FOR_EACH_RAY * len(rows) * self._rays.shape[1])
        gauge = np.maximum(gauges(rows, self._rays), self._gauge_of_limits)
        volume = float(np.mean(gauge ** -float(len(self._rays))))
        return volume, (self._rays / gauge).T[:_EDGE_POINTS]


def _extreme_errors(model_set: ModelSet) -> Array:
    """Return how far some extreme models lie from the centre, as rows of θ × models × columns."""
    n, size = model_set.scaling.shape
    errors = np.zeros((n, 2 * size * max(len(part.states) for part in model_set.parts), size))
    for part in model_set.parts:
        models = part.models.extremes[2].reshape(-1, len(part.states), size)
        errors[part.states, : len(models)] = (models - model_set.centre[part.states]).swapaxes(0, 1)
    return errors
