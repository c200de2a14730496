"""Gains that promise a large invariant set. This only proposes; `growth` does the proving."""

from collections.abc import Callable
from itertools import product

import numpy as np

from ...arrays import Array
from ...cancellation import spend
from .aims import Aim
from .loop import Loop
from .promise import Promise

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


class GainSearch:
    """Looks for the gain with the highest `Promise`, among LQR designs and near the best one."""

    def __init__(self, loop: Loop, aim: Aim, caution: float) -> None:
        self._promise = Promise(loop, aim, caution)
        self._measured = len(loop.problem.states)
        self.score = self._promise.score

    @property
    def has_hope(self) -> bool:
        """Whether any gain so far has promised a set on the central model alone."""
        return self._promise.has_seen_a_set

    def regulators(self) -> list[tuple[float, Array]]:
        """Return the scores and log-weights of a grid of LQR designs, best first."""
        n, transition, effect = self._measured, self._promise.transition, self._promise.effect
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
        promise, n = self._promise, self._measured
        size, inputs = promise.effect.shape
        # What is stable for the plant divided by a level contracts the plant by that level.
        a, b = promise.transition / promise.level, promise.effect / promise.level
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
