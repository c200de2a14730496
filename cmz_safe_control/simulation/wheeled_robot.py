"""A wheeled robot whose driver limits acceleration, and whose motors lag."""

import math
from dataclasses import dataclass, field

import numpy as np

from ..arrays import Array

_LONGEST_SUBSTEP = 0.01  # seconds, over which the robot is taken to follow an arc


@dataclass
class WheeledRobot:
    """State (x, y, yaw, forward speed, turn rate), inputs the commands for the last two.

    The driver's `ramp`, which is hidden, moves towards the command within `acceleration_limits`.
    The wheels follow `gains` times the ramp with the time constant `motor_lag`.
    """

    sample_time: float
    motor_lag: float
    acceleration_limits: Array
    gains: Array = field(default_factory=lambda: np.ones(2))
    ramp: Array = field(default_factory=lambda: np.zeros(2))

    def __call__(self, state: Array, acting: Array) -> Array:
        count = math.ceil(self.sample_time / _LONGEST_SUBSTEP)
        step, (x, y, yaw), rates = self.sample_time / count, state[:3], state[3:]
        most, kept = self.acceleration_limits * step, math.exp(-step / self.motor_lag)
        for _ in range(count):
            self.ramp = self.ramp + np.clip(acting - self.ramp, -most, most)
            before, rates = rates, kept * rates + (1 - kept) * self.gains * self.ramp
            way, turn = (before + rates) / 2 * step
            x, y = x + way * math.cos(yaw + turn / 2), y + way * math.sin(yaw + turn / 2)
            yaw += turn
        return np.r_[x, y, yaw, rates]
