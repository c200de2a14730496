"""Guessing the history that a tube's guard has not seen. Nothing certified rests on it."""

import numpy as np

from ...arrays import Array
from .constraints import Loop

# The typical machine runs under the backup law, with pushes and errors of about these sizes.
_PUSH = 0.3  # half-widths of an input, or the most that it may change if that is less
_ERROR = 0.5  # of the bound
_STEADY_SPREAD = 10.0  # half-widths: it may be anywhere
_DOUBLINGS = 14
_RIDGE = 1e-12


class Guess:
    """Fills in the unseen entries of z with their likeliest values, given the seen ones.

    Two samples then show a speed, which filling in a machine that stood still would hide.
    """

    def __init__(self, loop: Loop) -> None:
        model = loop.model
        self._layout = layout = model.layout
        size, n = layout.size, layout.measured
        push = np.full(layout.inputs, _PUSH)
        if model.changes is not None:
            push = np.minimum(push, model.changes[n:])
        entry = np.c_[model.motion[:, size:] * push, np.eye(size, n) * _ERROR * model.error]
        power = model.motion @ np.vstack([np.eye(size), loop.backup.gain])
        spread = entry @ entry.T
        for _ in range(_DOUBLINGS):
            spread, power = spread + power @ spread @ power.T, power @ power
        anywhere = _STEADY_SPREAD * np.linalg.qr(loop.steady[:size, loop.constant])[0]
        self._covariance = spread + anywhere @ anywhere.T + _RIDGE * np.eye(size)
        self._mean = loop.steady[:size, loop.known - 1]

    def fill(self, z: Array, steps: int) -> None:
        """Change a z of which the last `steps` steps were seen."""
        layout = self._layout
        measurements = layout.measured * min(steps + 1, layout.history)
        unseen = np.r_[measurements : layout.size - steps * layout.inputs]
        seen = np.delete(np.arange(layout.size), unseen)
        weights = np.linalg.solve(self._covariance[np.ix_(seen, seen)], (z - self._mean)[seen])
        z[unseen] = self._mean[unseen] + self._covariance[np.ix_(unseen, seen)] @ weights
