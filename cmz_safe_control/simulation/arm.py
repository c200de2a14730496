"""A two-link arm under position servos, with nonlinear dynamics, friction and limited torque."""

import math
from dataclasses import dataclass, field

import numpy as np

from ..arrays import Array

_LONGEST_SUBSTEP = 0.002  # seconds
# Inertias in kg m²: of each link about its joint, what ties the two, and of the elbow's motor.
_SHOULDER, _ELBOW, _COUPLING, _ROTOR = 1.3, 0.11, 0.16, 0.8
_STIFFNESS, _DAMPING, _MOST_TORQUE = 400.0, 60.0, 60.0  # the servos', in N m and radians
_FRICTION, _SLIDING = 0.3, 0.02  # N m, and the speed in rad/s from which it is fully there


@dataclass
class Arm:
    """State (shoulder, elbow, and their speeds), inputs the commanded angles. It moves level.

    The motors' torques are hidden, and follow the servos with the time constant `motor_lag`.
    """

    sample_time: float
    motor_lag: float
    torques: Array = field(default_factory=lambda: np.zeros(2))

    def __call__(self, state: Array, acting: Array) -> Array:
        count = math.ceil(self.sample_time / _LONGEST_SUBSTEP)
        step, angles, speeds = self.sample_time / count, state[:2], state[2:]
        followed = -math.expm1(-step / self.motor_lag)
        for _ in range(count):
            asked = (_STIFFNESS * (acting - angles) - _DAMPING * speeds).clip(
                -_MOST_TORQUE, _MOST_TORQUE
            )
            self.torques = self.torques + followed * (asked - self.torques)
            friction = _FRICTION * np.tanh(speeds / _SLIDING)
            speeds = speeds + step * _accelerations(angles[1], speeds, self.torques - friction)
            angles = angles + step * speeds
        return np.r_[angles, speeds]


def _accelerations(elbow: float, speeds: Array, torques: Array) -> Array:
    along, across = _COUPLING * math.cos(elbow), _COUPLING * math.sin(elbow)
    first, both, second = _SHOULDER + _ELBOW + 2 * along, _ELBOW + along, _ELBOW + _ROTOR
    upper = torques[0] + across * speeds[1] * (2 * speeds[0] + speeds[1])
    lower = torques[1] - across * speeds[0] ** 2
    solved = second * upper - both * lower, first * lower - both * upper
    return np.array(solved) / (first * second - both**2)
