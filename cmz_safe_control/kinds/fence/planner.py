"""Whether a robot can still stop inside its fence after a command, and how much of it is safe.

After the command come zeros. The robot then travels at most `ahead` in the command's direction
and `behind` in the other, while its heading keeps within `spread` of some middle. Its centre so
stays within a margin of two sectors, one ahead and one behind: docs/fence.md derives that.
"""

import cmath
import math
from collections import deque
from collections.abc import Sequence
from typing import NamedTuple

from ...model.fence import SPEED, TURN_RATE, YAW
from .clearance import Border, edge_names, ground_within
from .coverage import NEARLY
from .guarantee import HELD, LEAST_RESERVE, FenceGuarantee
from .motion import place_of
from .response import BACKWARD, DIRECTIONS, FORWARD, LEFT, OPPOSITE, RIGHT, travel_to_rest
from .stopping import VEER
from .tail import RemainingTail

_ON_THE_LINE = 1e-3  # m: nearer than this, the side that the border is on means nothing
_HALVINGS = 7  # of the range of speeds; the last, under a hundredth of it, is not worth sending
_LEVELS = 16  # of rate, in the table of travels


class Plan(NamedTuple):
    """The speed that may go with a turn command, and the polygon that lowered it.

    It is `safe` if the stop after it is inside the fence. It is `harmless` if it is safe, or takes
    a robot that is already too near no nearer, or the robot is at rest. `rolling` is not at rest.
    """

    speed: float
    safe: bool
    harmless: bool
    rolling: bool
    limit: str = ""


class Planner:
    """Follows the commands sent, and judges the next from the last state seen.

    `widening` multiplies every travel and error. `acting` and `targets` are as in `Direction`.
    """

    def __init__(self, guarantee: FenceGuarantee) -> None:
        stopping, bounds, fence = guarantee.stopping, guarantee.bounds, guarantee.fence
        self._stopping, self._bounds, self._models = stopping, bounds, stopping.models
        self._clearance, self._reserve = guarantee.required_clearance, guarantee.reserve
        _, self._yaw_error, speed_error = guarantee.sensor_errors
        self.tail = RemainingTail(guarantee) if any(guarantee.tail) else None
        self._saturation = stopping.saturation
        # Less travel than this is what noise makes of a robot at rest.
        noise = max(
            stopping.full_travel(direction, 2 * speed_error) for direction in (FORWARD, BACKWARD)
        )
        self._resting_travel = max(LEAST_RESERVE, noise, bounds.travel.slack)
        self._border = Border(fence.region)
        self._names = edge_names(fence, self._border)
        self._home = Border(ground_within(fence, fence.radius + guarantee.standoff))
        known = list(map(max, stopping.top_rates, stopping.fastest))
        self._fastest = [
            rate + (NEARLY - 1) * max(rate, known[OPPOSITE[direction]])
            for direction, rate in enumerate(known)
        ]
        self._longest = [
            [
                (1 + bounds[direction // 2].share)
                * stopping.full_travel(direction, fastest * level / _LEVELS, HELD)
                + guarantee.tail[direction // 2]
                for level in range(_LEVELS + 1)
            ]
            for direction, fastest in enumerate(self._fastest)
        ]
        self.reset()

    def reset(self) -> None:
        """Forget the commands so far, and any widening."""
        self.widening = 1.0
        self._sent = [deque([0.0] * delay, maxlen=delay) for delay in self._stopping.delays]
        self.targets, self.acting, self.rates = ([0.0] * len(DIRECTIONS) for _ in range(3))
        self._place, self._yaw = 0j, 0.0

    def assume_steady(self, state: Sequence[float]) -> None:
        """Allow that the commands which are not known asked for these rates, and left a tail."""
        if self.tail:
            self.tail.forget()
        for direction, rate in enumerate(_by_direction(state[SPEED], state[TURN_RATE])):
            sent, command = self._sent[direction], rate / self._models[direction].gain
            sent.extend([max(command, earlier) for earlier in sent])

    def see(self, state: Sequence[float]) -> None:
        """Take the next measurement."""
        self._place, self._yaw = place_of(state, self._stopping.pivot), state[YAW]
        self.rates = _by_direction(state[SPEED], state[TURN_RATE])

    def sent(self, speed: float, turn: float) -> None:
        """Take the command that went out."""
        for index, command in enumerate(map(min, _by_direction(speed, turn), self._saturation)):
            model, sent = self._models[index], self._sent[index]
            if command and self.tail:
                self.tail.commanded(index, self._reach(index, command))
            self.acting[index] = acting = max(command, *sent)
            self.targets[index] = max(model.gain * acting, self.targets[index] - model.ramp)
            sent.append(command)

    def too_fast(self) -> str:
        """Return a direction in which the robot may be faster than the log covered, if any."""
        for name, rate, target, most in zip(
            DIRECTIONS, self.rates, self.targets, self._fastest, strict=True
        ):
            if rate > most or target > most:
                return name
        return ""

    def depth(self) -> float:
        """Return the centre's distance from the border, which is negative on the wrong side."""
        if self._border.place != self._place:
            self._border.look_from(self._place)
        return self._border.depth

    def plan(self, speed: float, turn: float) -> Plan:
        """Return as much of the speed as may go with this turn. Both must be covered commands."""
        if self._in_the_open(speed, turn):
            return Plan(speed, True, True, True)
        left, right = self._reach(LEFT, max(turn, 0.0)), self._reach(RIGHT, max(-turn, 0.0))
        direction = FORWARD if speed >= 0 else BACKWARD
        facing = self._yaw + math.pi * (direction == BACKWARD)
        middle = facing + (left - right) / 2
        coasting, behind = self._reach(direction, 0.0), self._reach(OPPOSITE[direction], 0.0)
        ahead = wanted = self._reach(direction, abs(speed)) if speed else coasting
        slack, share = self._bounds.turn
        travel = (ahead + behind) / (1 + self._bounds.travel.share)
        yaw_bound = self.widening * slack + share * VEER * travel + self._yaw_error
        spread = (left + right) / 2 + yaw_bound

        depth = self.depth()
        at_rest = self._clearance(self.widening)
        turning = left + right
        if self.tail:  # the travel's tail already holds what late turning adds to it
            turning = self._predicted(LEFT, max(turn, 0.0)) + self._predicted(
                RIGHT, max(-turn, 0.0)
            )
        margin = self._clearance(
            self.widening, coasting + behind, turning, min(ahead, behind), spread
        )
        if depth > margin:  # drift grows with speed: let it have half of what is spare
            ahead = min(ahead, coasting + (depth - margin) / 2 / self._bounds.drift.share)
        margin += (ahead - coasting) * self._bounds.drift.share

        ahead, edge = self._room(middle, spread, margin, ahead)
        fits = (
            coasting <= ahead and behind <= self._room(middle + math.pi, spread, margin, behind)[0]
        )
        straight, edge_in_front = self._room(facing, 0.0, at_rest + self._reserve, ahead)
        if straight < wanted:
            speed = math.copysign(self._command_for(direction, abs(speed), straight), speed) + 0.0
        edge = next((e for e in (edge_in_front, edge) if e >= 0), self._border.nearest_edge)
        if self.tail and not turn:  # going straight cannot swing the tail towards the fence
            coasting, behind = self._predicted(FORWARD, 0.0), self._predicted(BACKWARD, 0.0)
        rolling = max(coasting, behind) > self._resting_travel
        safe = fits and depth > margin
        return Plan(speed, safe, fits or not rolling, rolling, self._names[edge])

    def _in_the_open(self, speed: float, turn: float) -> bool:
        """Say whether the stop ends short of the fence whatever the heading: the quick, usual case.

        A table gives each direction's travel as if the largest of its rates and commands were
        steady.
        """
        longest = []
        for direction, command in enumerate(map(min, _by_direction(speed, turn), self._saturation)):
            wanted = self._models[direction].gain * max(command, *self._sent[direction])
            rate = max(wanted, self.rates[direction], self.targets[direction])
            if rate > self._fastest[direction]:
                return False
            level = math.ceil(rate / self._fastest[direction] * _LEVELS)
            longest.append(self.widening * self._longest[direction][level])
        forward, backward, left, right = longest
        margin = self._clearance(
            self.widening, forward + backward, left + right, min(forward, backward), math.pi
        )
        needed = max(forward, backward) + margin + self._reserve
        # The border is at most as much nearer as the robot has moved since it was measured.
        moved = abs(self._place - self._border.place)
        return self._border.depth - moved > needed or self.depth() > needed

    def _room(self, heading: float, spread: float, gap: float, most: float) -> tuple[float, int]:
        """Return how far, up to `most`, the robot may go on these headings, and the edge there."""
        if not most:
            return 0.0, -1
        if self._border.depth > _ON_THE_LINE:
            # A sector of more than half a circle is not convex, so a path can cut across its back.
            return self._border.room(
                heading, spread if spread < math.pi / 2 else math.pi, gap, most
            )
        if self._home.place != self._place:
            self._home.look_from(self._place)
        homeward = self._home.to_nearest / cmath.rect(1, heading)
        worst = min(abs(cmath.phase(homeward)) + spread, math.pi / 2)
        return min(most, abs(homeward) * math.cos(worst)), -1

    def _reach(self, direction: int, command: float) -> float:
        """Return the most travel in a direction after this command, with its share and its tail."""
        predicted = self._predicted(direction, command)
        if self.tail is None:
            return predicted
        if command:
            return predicted + self.widening * self.tail.whole[direction]
        return self.tail.added_to(direction, predicted, self.widening)

    def _predicted(self, direction: int, command: float) -> float:
        rate, target = self.rates[direction], self.targets[direction]
        if not (command or rate or target or any(self._sent[direction])):
            return 0.0
        acting = [min(command, self._saturation[direction])] * (1 + HELD)
        # The older a command, the sooner it is over.
        for earlier in reversed(self._sent[direction]):
            acting.append(max(earlier, acting[-1]))
        travel = travel_to_rest(self._models[direction], rate, max(target, rate), acting[::-1])
        return self.widening * (1 + self._bounds[direction // 2].share) * travel

    def _command_for(self, direction: int, nominal: float, room: float) -> float:
        """Return nearly the largest command up to the nominal one that fits the room, or zero."""
        low, high = 0.0, nominal
        if self._reach(direction, low) > room:
            return low
        high = min(high, self._saturation[direction])
        least = min(self._stopping.covered[direction], self._saturation[direction]) / 2**_HALVINGS
        while high - low > least:
            middle = (low + high) / 2
            low, high = (middle, high) if self._reach(direction, middle) <= room else (low, middle)
        return low


def _by_direction(speed: float, turn: float) -> list[float]:
    forward, left = speed * (speed > 0), turn * (turn > 0)
    return [forward, forward - speed, left, left - turn]
