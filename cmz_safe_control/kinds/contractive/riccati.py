"""LQR gains by the doubling algorithm. They only propose.

A search asks for thousands, of a few states each, where scipy's solver spends four fifths of its
time on checks and set-up.
"""

import numpy as np

from ...arrays import Array

_MOST_DOUBLINGS = 40  # a horizon of 2⁴⁰ steps; a cost that still grows then has no end
_SETTLED = 1e-6  # what is left of the state at the horizon; the cost's error is about its square


def lqr_gain(a: Array, b: Array, state_costs: Array, input_costs: Array) -> Array | None:
    """Return the K of `u = K x` with the least sum of weighted squares; None if none is stable.

    Each round doubles the horizon. Over it, `value` is the cost from a state, `reach` is how
    cheaply the inputs move the state, and `ahead` is what is left of the state.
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
