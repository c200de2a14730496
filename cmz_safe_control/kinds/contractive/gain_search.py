"""Proposing gains that are likely to have a large invariant set. `growth` does the proving."""

from collections.abc import Callable
from itertools import product

import numpy as np

from ...arrays import Array
from ...cancellation import spend
from ...model.model_set import ModelSet
from .aims import Aim
from .exact import INPUT_MARGIN
from .loop import Loop
from .volume import gauges, rays

# An LQR design is named by the logarithms of its weights: each measured state's, then each input's.
_EFFORTS = np.arange(-6.0, 9, 2)  # from nearly deadbeat to nearly idle, for scaled inputs
_TILTS = (0.0, -2.5, 2.5)  # slow states weigh the same as the rest, or 12 times less or more
_SLOW = 0.3  # a state that the inputs move less than this share of the most is slow
_LARGEST_LOG_WEIGHT = 14  # past e¹⁴ the Riccati equation is too ill-conditioned to solve
_MOST_DOUBLINGS = 40  # a horizon of 2⁴⁰ steps; a cost that still grows then has no end
_SETTLED = 1e-6  # what is left of the state at the horizon; the cost's error is about its square

_WEIGHT_STEP, _WEIGHT_TRIALS = 1.0, 25  # half the grid's spacing; scores for each weight
_ENTRY_STEP, _ENTRY_TRIALS = 0.2, 40  # as a share of an entry; scores for each entry
_FEW_ENTRIES = 8  # in more unknowns Nelder and Mead's method gains little for its time
_LEAST_ENTRY = 0.1  # of the largest, so that an entry near zero can move too
_FINEST_STEP = 0.01  # of the first; the score is too rough to follow further

# Scores are compared rounded, so that a log in other units takes the search along the same path.
_GRID_DECIMALS = 7
_CLIMB_DIGITS = 6
_RICCATI_WORK = 400
_MODEL_DECIMALS = 7  # so that the last digits of a log in other units give the same scores
_RAYS_FOR_EACH_STATE, _MOST_RAYS = 128, 1024  # enough to rank gains, if not to measure a set
_EDGE_POINTS = 128  # at which the models' differences are sampled
_LONGEST_HORIZON = 2048  # steps; a slower loop would need too many facets anyway
_DECAYED = 0.02  # once Φᵏ is this small, later limits hardly cut the set
_UNSTABLE = -1e3  # every stable gain scores at least this, and every other one less
_WORK, _WORK_FOR_EACH_LIMIT, _WORK_FOR_EACH_RAY = 150, 0.2, 0.0015


class VolumeEstimate:
    """Scores a gain by a quick estimate of the volume of its largest contractive set.

    On the central model, with `Φ = (F + G K) / level`, that set is where every limit holds at every
    later step k, with room for the noise of the steps before:

        limit·Φᵏ·s ≤ 1 - Σ_{i<k} noise(limit·Φⁱ) / level

    Here `noise` is its support function. A share `caution` of the models' differences adds to it.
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
        spread = self._caution * np.abs(self._model_errors @ regressors.T).max(axis=(1, 2))
        return self._volume(ahead, noise + np.abs(normals) @ spread)[0]

    def _limits_ahead(self, gain: Array, closed: Array) -> Array:
        """Return `limit·Φᵏ` as steps × limits × size, doubling the steps until Φᵏ has settled."""
        ahead, power = np.concatenate([self._state_limits, self._input_limits @ gain])[None], closed
        while len(ahead) < _LONGEST_HORIZON and np.abs(power).max() > _DECAYED:
            ahead, power = np.concatenate([ahead, ahead @ power]), power @ power
        return ahead

    def _volume(self, ahead: Array, noise: Array) -> tuple[float, Array]:
        """Return the volume where every later limit holds, and some points on its edge."""
        spend(_WORK + _WORK_FOR_EACH_LIMIT * noise.size)
        added = noise * (self._stride / self.level)
        room = 1 - added.cumsum(axis=0) + added
        least = float((room - added).min())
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


class GainSearch:
    """Looks for the gain with the largest estimated volume, among LQR designs and near the best."""

    def __init__(self, loop: Loop, aim: Aim, caution: float) -> None:
        self._estimate = VolumeEstimate(loop, aim, caution)
        self._measured = len(loop.problem.states)
        self.score = self._estimate.score

    @property
    def has_seen_a_set(self) -> bool:
        """Whether any gain so far has had an estimated set on the central model alone."""
        return self._estimate.has_seen_a_set

    def regulators(self) -> list[tuple[float, Array]]:
        """Return the scores and log-weights of a grid of LQR designs, best first."""
        n, transition, effect = self._measured, self._estimate.transition, self._estimate.effect
        # Slow states, which only integrate others, often want a weight apart from the rest.
        driven = np.abs(np.hstack([effect, transition[:, n:]])[:n]).max(axis=1)
        slow = driven < _SLOW * driven.max()
        grid = [
            np.r_[np.where(slow, tilt, 0.0), np.full(effect.shape[1], effort)]
            for effort, tilt in product(_EFFORTS, _TILTS if slow.any() else _TILTS[:1])
        ]
        scored = [(self._score_weights(weights), weights) for weights in grid]
        return sorted(scored, key=lambda pair: -round(pair[0], _GRID_DECIMALS))

    def best(self, weights: Array) -> Array:
        """Tune these LQR weights, and then the entries of a small gain themselves."""
        gain = self.regulator(_climb(self._score_weights, weights, _WEIGHT_STEP, _WEIGHT_TRIALS))
        if gain.size > _FEW_ENTRIES:
            return gain
        sizes = np.abs(gain) + _LEAST_ENTRY * np.abs(gain).max()

        def moved(shares: Array) -> Array:
            return gain + sizes * shares.reshape(gain.shape)

        start = np.zeros(gain.size)
        return moved(_climb(lambda x: self.score(moved(x)), start, _ENTRY_STEP, _ENTRY_TRIALS))

    def regulator(self, weights: Array) -> Array:
        """Return the LQR gain that beats the aim on the central model; zero if there is none."""
        spend(_RICCATI_WORK)
        estimate, n = self._estimate, self._measured
        size, inputs = estimate.effect.shape
        # What is stable for the plant divided by a level contracts the plant by that level.
        a, b = estimate.transition / estimate.level, estimate.effect / estimate.level
        costs = np.exp(np.clip(weights, -_LARGEST_LOG_WEIGHT, _LARGEST_LOG_WEIGHT))
        gain = lqr_gain(a, b, np.concatenate([costs[:n], np.zeros(size - n)]), costs[n:])
        return np.zeros((inputs, size)) if gain is None else gain

    def _score_weights(self, weights: Array) -> float:
        return self.score(self.regulator(weights))


def _climb(score: Callable[[Array], float], start: Array, step: float, trials: int) -> Array:
    """Nelder and Mead's method only compares scores, so rounding does not change its path."""
    from scipy import optimize  # 12 MB, which a problem that needs no search is spared

    options = {
        "initial_simplex": start + step * np.eye(len(start) + 1, len(start), -1),
        "maxfev": trials * len(start),
        "xatol": step * _FINEST_STEP,
        "fatol": np.inf,
    }

    def loss(point: Array) -> float:
        return -float(f"{score(point):.{_CLIMB_DIGITS}g}")

    return np.asarray(optimize.minimize(loss, start, method="Nelder-Mead", options=options).x)


def lqr_gain(a: Array, b: Array, state_costs: Array, input_costs: Array) -> Array | None:
    """Return the K of `u = K x` with the least sum of weighted squares; None if none is stable.

    Each round doubles the horizon. Over it, `value` is the cost from a state, `reach` is how
    cheaply the inputs move the state, and `ahead` is what is left of the state. A search asks
    for thousands of small gains, on which scipy's solver spends four fifths of its time in set-up.
    """
    ahead, reach, value = a, b / input_costs @ b.T, np.diag(state_costs)
    identity = np.eye(len(a))
    try:
        with np.errstate(all="ignore"):
            for _ in range(_MOST_DOUBLINGS):
                eased = np.linalg.inv(identity + reach @ value)
                closed = eased @ ahead
                value = value + ahead.T @ value @ closed
                reach = reach + ahead @ eased @ reach @ ahead.T
                ahead = ahead @ closed
                if np.vdot(ahead, ahead) < _SETTLED**2:
                    return -np.linalg.solve(np.diag(input_costs) + b.T @ value @ b, b.T @ value @ a)
    except np.linalg.LinAlgError:
        pass
    return None
