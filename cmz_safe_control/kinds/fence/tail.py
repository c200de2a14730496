"""How much of its tail a running robot may still have to go, in each direction."""

import math

from .guarantee import FenceGuarantee
from .response import CHANNEL, DIRECTIONS


class RemainingTail:
    """Bounds what follows the last command in each direction in two ways, and takes the lesser.

    The tail decays once the responses have stopped. And whatever the robot has travelled since
    that command is no longer to come.
    """

    def __init__(self, guarantee: FenceGuarantee) -> None:
        self.whole: list[float] = [guarantee.tail[channel] for channel in CHANNEL]
        self._decay = guarantee.tail.decay / guarantee.stopping.sample_time
        self._begins, self._ends = guarantee.stopping.horizon, guarantee.stop_samples
        self.forget()

    def forget(self) -> None:
        """Allow that every direction has just been commanded."""
        self._ages = [0] * len(DIRECTIONS)
        self._reaches = [math.inf] * len(DIRECTIONS)
        self._travelled, self._furthest = [0.0] * len(DIRECTIONS), [0.0] * len(DIRECTIONS)

    def commanded(self, direction: int, reach: float) -> None:
        """Take a command in a `direction`, after which the robot goes at most `reach`.

        That is in metres or radians, and includes the tail.
        """
        self._ages[direction], self._reaches[direction] = 0, reach
        self._travelled[direction] = self._furthest[direction] = 0.0

    def follow(self, travel: float, turn: float) -> None:
        """Take a step's signed `travel` in metres, and its `turn` in radians."""
        for direction, step in enumerate((travel, -travel, turn, -turn)):
            self._ages[direction] += 1
            self._travelled[direction] += step
            self._furthest[direction] = max(self._furthest[direction], self._travelled[direction])

    def added_to(self, direction: int, predicted: float, widening: float) -> float:
        """Return the most travel under zeros, given what the responses predict (an outer bound).

        Args:
            direction: Forward, backward, left or right.
            predicted: The travel that the responses predict, in metres or radians.
            widening: The factor on every bound after an overshoot, which is otherwise 1.
        """
        age = self._ages[direction]
        if age > self._ends:
            return predicted
        left = self.whole[direction] * math.exp(min(self._begins - age, 0) / self._decay)
        if widening > 1:  # the robot has exceeded the bounds that its reach came from
            return predicted + widening * left
        unspent = self._reaches[direction] - self._furthest[direction]
        return min(max(unspent, predicted), predicted + left)
