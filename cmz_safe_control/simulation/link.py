"""A link that a lagging motor swings against gravity."""

import math
from dataclasses import dataclass

import numpy as np

from ..arrays import Array

_INERTIA = 1 / 3  # kilogram square metres: a rod of 1 kg and 1 m, about its end
_WEIGHT = 4.9  # newton metres, when it is level
_FRICTION = 0.05  # newton metre seconds
_SUBSTEPS = 25
# Its own controller: the rate for each radian of error, the most of that, and the torque for it.
_TO_RATE, _FASTEST, _TO_TORQUE = 3.0, 4.0, 2.0


@dataclass
class Link:
    """State (angle from hanging, rate), input the commanded torque. The true torque is hidden."""

    sample_time: float
    motor_lag: float
    torque: float = 0.0

    def __call__(self, state: Array, acting: Array) -> Array:
        (angle, rate), step = state.tolist(), self.sample_time / _SUBSTEPS
        for _ in range(_SUBSTEPS):
            self.torque -= math.expm1(-step / self.motor_lag) * (float(acting[0]) - self.torque)
            rate += step * (self.torque - _WEIGHT * math.sin(angle) - _FRICTION * rate) / _INERTIA
            angle += step * rate
        return np.array([angle, rate])

    def balance(self, state: Array, aim: float) -> Array:
        """Return the command of the machine's own controller, which cancels gravity."""
        rate = np.clip(_TO_RATE * (aim - state[0]), -_FASTEST, _FASTEST)
        return np.array([_WEIGHT * math.sin(state[0]) + _TO_TORQUE * (rate - state[1])])
