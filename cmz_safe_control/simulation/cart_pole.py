"""A pole on a cart, with its nonlinear equations, friction and a motor that lags."""

import math
from dataclasses import dataclass, field

import numpy as np

from ..arrays import Array

_GRAVITY = 9.81
_CART_MASS, _POLE_MASS = 1.0, 0.2  # kilograms
_HALF_LENGTH = 0.4  # metres from the pivot to the middle of the pole, which is a uniform rod
_RAIL_DRAG = 0.5  # newtons for each metre a second
_LONGEST_SUBSTEP = 0.005  # seconds; far shorter than the pole's fall

# Newtons for each unit of position, angle, speed, turn rate and the motor's force: an LQR gain.
_BALANCING_GAIN = np.array([6.0, 62.4, 8.4, 13.9, -0.64])
_FARTHEST_AIM = 0.5  # metres; a larger error would tip the pole too far


@dataclass
class CartPole:
    """State (position, angle from upright), input the commanded force.

    Both speeds and the motor's true force are hidden. That force follows the command with the time
    constant `motor_lag`.
    """

    sample_time: float
    motor_lag: float
    hidden: Array = field(default_factory=lambda: np.zeros(3))

    def __call__(self, state: Array, acting: Array) -> Array:
        count = math.ceil(self.sample_time / min(_LONGEST_SUBSTEP, self.motor_lag))
        step, full, command = self.sample_time / count, np.r_[state, self.hidden], float(acting[0])
        for _ in range(count):  # Runge and Kutta's classical method
            first = self.slope(full, command)
            second = self.slope(full + step / 2 * first, command)
            third = self.slope(full + step / 2 * second, command)
            fourth = self.slope(full + step * third, command)
            full = full + step / 6 * (first + 2 * second + 2 * third + fourth)
        self.hidden = full[2:]
        return full[:2]

    def slope(self, full: Array, command: float) -> Array:
        """Return the derivative of (position, angle, speed, turn rate, force)."""
        _, angle, speed, rate, force = full.tolist()
        sine, cosine, mass = math.sin(angle), math.cos(angle), _CART_MASS + _POLE_MASS
        push = (force - _RAIL_DRAG * speed + _POLE_MASS * _HALF_LENGTH * rate**2 * sine) / mass
        inertia = _HALF_LENGTH * (4 / 3 - _POLE_MASS * cosine**2 / mass)
        tipping = (_GRAVITY * sine - cosine * push) / inertia
        acceleration = push - _POLE_MASS * _HALF_LENGTH * tipping * cosine / mass
        return np.array([speed, rate, acceleration, tipping, (command - force) / self.motor_lag])

    def balance(self, state: Array, aim: float) -> Array:
        """Return the command of the machine's own controller, which knows the hidden states."""
        error = np.clip(state[0] - aim, -_FARTHEST_AIM, _FARTHEST_AIM)
        return np.array([_BALANCING_GAIN @ np.r_[error, state[1], self.hidden]])
