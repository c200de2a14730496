"""Gains that promise a large invariant set. This only proposes; `growth` does the proving."""

import warnings
from collections.abc import Callable
from itertools import product

import numpy as np
from scipy import linalg, optimize

from ...arrays import Array
from ...model.model_set import ModelSet
from ...stopping import stop_if_asked
from .exact import INPUT_MARGIN
from .growth import Aim
from .loop import Loop
from .volume import rays

_LONGEST_HORIZON = 2048
_SETTLED = 0.02
_HOPELESS = -1e3
_FEW_ENTRIES = 8


class GainSearch:
    """Scores a gain by the volume of the central model's largest contractive set.

    A share `caution` of the model's uncertainty counts as more noise. A gain with no such set
    scores below zero, by how far it is from having one.
    """

    def __init__(self, loop: Loop, aim: Aim, caution: float) -> None:
        model_set, n = loop.model_set, len(loop.problem.states)
        self._loop, self._caution, self._stride, self._n = loop, caution, aim.stride, n
        self._level = 1 - aim.stride * (1 - aim.level + aim.depth)
        # Rounded, so that the last digits of a log in other units cannot send the search elsewhere.
        transition, effect, self._drift = loop.linear(model_set.centre.round(7))
        self._transition = transition + (aim.stride - 1) * (transition - np.eye(len(transition)))
        self._effect = aim.stride * effect
        self._limits = loop.limits().rows
        rows, room = loop.input_room
        self._commands = rows / (room[:, None] * (1 - INPUT_MARGIN))
        self._rays = rays(len(loop.scale), min(128 * len(loop.scale), 1024))
        self._outer = (self._limits @ self._rays).max(axis=0)
        self._reach = np.abs(loop.limits().vertices).max(axis=0)
        self._errors = _extreme_errors(model_set).round(7)

    def regulators(self) -> list[tuple[float, Array]]:
        """Return the scores and log-weights of a grid of LQR designs, best first."""
        n, m = self._n, self._effect.shape[1]
        # Slow states, which only integrate others, often want a weight apart from the rest.
        driven = np.abs(np.hstack([self._effect, self._transition[:, n:]])[:n]).max(axis=1)
        slow = driven < 0.3 * driven.max()
        grid = [
            np.r_[np.where(slow, tilt, 0.0), np.full(m, effort)]
            for effort, tilt in product(
                np.arange(-6.0, 9, 2), (0.0, -2.5, 2.5)[: 1 + 2 * slow.any()]
            )
        ]
        scored = [(self.score(self.regulator(weights)), weights) for weights in grid]
        return sorted(scored, key=lambda pair: -round(pair[0], 7))

    def best(self, weights: Array) -> Array:
        """Tune these LQR weights, and then the entries of a small gain themselves."""
        tuned = _climb(lambda trial: self.score(self.regulator(trial)), weights, 1.0, 25)
        gain = self.regulator(tuned)
        if gain.size > _FEW_ENTRIES:
            return gain
        size = np.abs(gain) + 0.1 * np.abs(gain).max()
        entries = _climb(
            lambda trial: self.score(gain + size * trial.reshape(gain.shape)),
            np.zeros(gain.size),
            0.2,
            40,
        )
        return gain + size * entries.reshape(gain.shape)

    def regulator(self, weights: Array) -> Array:
        """Return the LQR gain that beats `level` on the central model; zero if there is none."""
        size, m = self._effect.shape
        a, b = self._transition / self._level, self._effect / self._level
        costs = np.exp(np.clip(weights, -14, 14))
        q, r = np.diag(np.r_[costs[: self._n], np.zeros(size - self._n)]), np.diag(costs[self._n :])
        try:
            with warnings.catch_warnings():
                warnings.simplefilter("ignore")
                value = linalg.solve_discrete_are(a, b, q, r)
            return -np.linalg.solve(r + b.T @ value @ b, b.T @ value @ a)
        except (np.linalg.LinAlgError, ValueError):
            return np.zeros((m, size))

    def score(self, gain: Array) -> float:
        """Return the estimated volume as a multiple of the unit cube's."""
        stop_if_asked()
        closed = (self._transition + self._effect @ gain) / self._level
        radius = float(np.abs(np.linalg.eigvals(closed)).max())
        if radius >= 1:
            return _HOPELESS - radius
        ahead, power = np.concatenate([self._limits, self._commands @ gain])[None], closed
        while len(ahead) < _LONGEST_HORIZON and np.abs(power).max() > _SETTLED:
            ahead, power = np.concatenate([ahead, ahead @ power]), power @ power
        normals = ahead[:, :, : self._n]
        noise = self._loop.model_set.push(normals.reshape(-1, self._n)).reshape(ahead.shape[:2])
        noise += ahead @ self._drift
        score, edge = self._volume(ahead, noise)
        if score <= 0 or not self._caution:
            return score
        regressors = self._loop.regressors(edge, edge @ gain.T)
        doubt = self._caution * np.abs(self._errors @ regressors.T).max(axis=(1, 2))
        return self._volume(ahead, noise + np.abs(normals) @ doubt)[0]

    def _volume(self, ahead: Array, noise: Array) -> tuple[float, Array]:
        """Return the volume where every future limit holds, and some points on its edge."""
        pushes = noise * (self._stride / self._level)
        room = 1 - pushes.cumsum(axis=0) + pushes
        least = float((room - pushes).min())
        if least <= 0:
            return max(least, _HOPELESS), np.zeros(0)
        rows = (ahead / room[:, :, None]).reshape(-1, ahead.shape[2])
        rows = rows[np.abs(rows) @ self._reach > 1]
        gauge = np.maximum((rows @ self._rays).max(axis=0, initial=0.0), self._outer)
        return float(np.mean(gauge ** -float(len(self._rays)))), (self._rays / gauge).T[:128]


def _extreme_errors(model_set: ModelSet) -> Array:
    """Return, for each row of θ, how far some extreme models lie from the centre."""
    n, size = model_set.frame.shape
    errors = np.zeros((n, 2 * size * max(len(part.states) for part in model_set.parts), size))
    for part in model_set.parts:
        models = part.models.extremes[2].reshape(-1, len(part.states), size)
        errors[part.states, : len(models)] = (models - model_set.centre[part.states]).swapaxes(0, 1)
    return errors


def _climb(score: Callable[[Array], float], start: Array, step: float, effort: int) -> Array:
    """Nelder and Mead's method only compares scores, so rounding does not change its path."""
    simplex = start + step * np.eye(len(start) + 1, len(start), -1)
    options = {
        "initial_simplex": simplex,
        "maxfev": effort * len(start),
        "xatol": step / 100,
        "fatol": np.inf,
    }
    result = optimize.minimize(
        lambda x: -float(f"{score(x):.6g}"), start, method="Nelder-Mead", options=options
    )
    return np.asarray(result.x)
