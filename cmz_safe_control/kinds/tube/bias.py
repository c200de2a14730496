"""A bound on how much of an estimated error lasts. Sensor noise does not, so this is far below ē.

With a `bias` μ, any ℓ errors in a row add up to at most `ℓ μ + BURST (ē - μ)` in size. That is
what a two-sided CUSUM test checks. All values are scaled.
"""

import numpy as np

from ...arrays import Array
from ...model.usable_steps import Mask

BURST = 3  # errors in a row that may all be at their bound
_SHARES = 0.9 ** np.arange(1, 18)  # of the bound; a log cannot show that less than a sixth lasts


def exceeds(errors: Array, bound: Array, bias: Array) -> Mask:
    """Say for each step and state whether a run of errors that ends there adds up to too much.

    Args:
        errors: One step in each row, in order.
        bound: ē, for each state.
        bias: μ, for each state.
    """
    sums = np.cumsum([errors - bias, -errors - bias], axis=1)
    least = np.minimum.accumulate(sums, axis=1).clip(max=0.0)
    return np.asarray((sums - least).max(axis=0) > BURST * (bound - bias))


def least_bias(errors: Array, bound: Array) -> Array:
    """Return the least of some biases with which errors within a bound keep the rule."""
    bias = bound
    for share in _SHARES:
        bias = np.where(exceeds(errors, bound, share * bound).any(axis=0), bias, share * bound)
    return bias


class BiasMonitor:
    """The same test, one step at a time.

    After an alarm no earlier plan is relied on, so the sums may start again. They start from half
    their limit at most, so that an error which goes on raises the next alarm soon.
    """

    def __init__(self, bound: Array, bias: Array) -> None:
        self._bias, self._most = bias, BURST * (bound - bias)
        self.reset()

    def reset(self) -> None:
        """Forget the earlier errors."""
        self._sums = np.zeros((2, len(self._bias)))

    def exceeded(self, error: Array) -> int | None:
        """Take a step's error, and return a state whose errors add up to too much, if any."""
        sums = self._sums + np.array([error, -error]) - self._bias
        if not (is_over := sums > self._most).any():
            self._sums = sums.clip(0.0)
            return None
        self._sums = sums.clip(0.0, self._most / 2)
        return int(is_over.any(axis=0).argmax())
