"""The trial guard's ARX model, backup gain and constraint tightening.

States and inputs are scaled so that their limits are at ±1.
"""

import numpy as np

from cmz_safe_control.arrays import Array

_HISTORIES = (1, 2, 3, 4, 6, 8, 12, 16, 24)
_MOST_REGRESSORS = 100


class Design:
    """The model `z⁺ = A z + B u`, on the recent outputs and inputs `z`, with a backup gain.

    The limited quantities are `C z + D u`, within `±limits`. The first `hard` of them are the
    outputs and inputs. The rest are their changes, which are kept to the range of the log.
    """

    def __init__(
        self, outputs: Array, inputs: Array, history: int, output_limits: Array, margin: float
    ) -> None:
        n, m = outputs.shape[1], inputs.shape[1]
        size = n * history + m * (history - 1)
        self.history, self.n, self.m, self.size, self.hard = history, n, m, size, n + m
        self.model, residuals = _least_squares(outputs, inputs, history)
        self.error_bound = margin * np.abs(residuals).max(axis=0)

        self.A, self.B = np.zeros((size, size)), np.zeros((size, m))
        self.A[:n], self.B[:n] = self.model[:, :size], self.model[:, size:-1]
        self.C = np.vstack([np.eye(n, size), np.zeros((m, size))])
        self.D = np.vstack([np.zeros((n, m)), np.eye(m)])
        self.limits = np.r_[output_limits, np.ones(m)]
        if history > 1:
            split = n * history  # where the inputs begin in z
            self.A[n:split, : split - n] = np.eye(split - n)
            self.A[split + m :, split : size - m] = np.eye(m * (history - 2))
            self.B[split : split + m] = np.eye(m)
            earlier = np.vstack([np.eye(n, size, n), np.eye(m, size, split)])
            self.C, self.D = np.vstack([self.C, self.C - earlier]), np.vstack([self.D, self.D])
            changes = np.abs(np.diff(np.c_[outputs, inputs], axis=0)).max(axis=0)
            self.limits = np.r_[self.limits, changes]
        self.worst_share, self.gain, self.tightening = self._tune()

    def _tune(self) -> tuple[float, Array, Array]:
        """Repeat LQR, with more weight on the limits that are tightened most, and keep the best."""
        weights, hard, tried = np.ones(len(self.limits)), self.hard, []
        for _ in range(14):
            weights[hard:] = 1e-3 * weights[:hard].min()
            scale = (np.sqrt(weights) / self.limits)[:, None]
            gain = _lqr(self.A, self.B, self.C * scale, self.D * scale)
            tightening = self._tightening(gain)
            shares = (tightening[-1] / self.limits)[:hard]
            tried.append((shares.max(), gain, tightening))
            weights[:hard] *= np.clip(shares / shares.max(), 0.3, 1) ** 1.5
            weights[:hard] /= weights[:hard].max()
        return min(tried, key=lambda result: np.nan_to_num(result[0], nan=np.inf))

    def _tightening(self, gain: Array) -> Array:
        """Return in row k how far k steps of errors can move each limited quantity."""
        closed_loop, limited = self.A + self.B @ gain, self.C + self.D @ gain
        spread, rows = np.eye(self.size, self.n) * self.error_bound, [np.zeros(len(limited))]
        negligible = 1e-2 * self.error_bound.min()
        while len(rows) < 30 or (len(rows) < 3000 and np.abs(spread).max() > negligible):
            rows.append(rows[-1] + np.abs(limited @ spread).sum(axis=1))
            spread = closed_loop @ spread
        return np.array(rows)


def best_design(outputs: Array, inputs: Array, output_limits: Array, margin: float) -> Design:
    """Return the design with the least tightening. A longer history must gain a tenth."""
    width = outputs.shape[1] + inputs.shape[1]
    best, *others = (
        Design(outputs, inputs, history, output_limits, margin)
        for history in _HISTORIES
        if history * width <= _MOST_REGRESSORS
    )
    for design in others:
        if design.worst_share < 0.9 * best.worst_share:
            best = design
    if best.worst_share >= 1:
        raise ValueError(f"the constraint tightening is {best.worst_share:.2f} of a limit")
    return best


def _least_squares(outputs: Array, inputs: Array, history: int) -> tuple[Array, Array]:
    """Return the map from `[z, u, 1]` to the next output, and its residuals."""
    now = np.arange(history - 1, len(outputs) - 1)
    past = [outputs[now - lag] for lag in range(history)]
    past += [inputs[now - lag] for lag in range(1, history)]
    regressors = np.hstack([*past, inputs[now], np.ones((len(now), 1))])
    fit = np.linalg.lstsq(regressors, outputs[now + 1], rcond=None)[0]
    return fit.T, outputs[now + 1] - regressors @ fit


def _lqr(A: Array, B: Array, C: Array, D: Array) -> Array:
    """Return the gain for the cost `|C z + D u|²`, by the doubling algorithm.

    scipy's Schur method gives up on some of these companion matrices.
    """
    size = len(A)
    Q, R, S = C.T @ C + 1e-9 * np.eye(size), D.T @ D, C.T @ D
    cross = np.linalg.solve(R, S.T)
    F, G, P = A - B @ cross, B @ np.linalg.solve(R, B.T), Q - S @ cross
    for _ in range(14):
        left, right = np.hsplit(np.linalg.solve(np.eye(size) + G @ P, np.hstack([F, G])), 2)
        F, G, P = F @ left, G + F @ right @ F.T, P + F.T @ P @ left
    return -np.linalg.solve(R + B.T @ P @ B, B.T @ P @ A + S.T)
