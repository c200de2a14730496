"""How much of a command leaves a round robot's stop inside a plain fence. The distance is exact.

After the command come zeros. The robot then travels at most `ahead` in the command's direction
and `behind` in the other, while its heading keeps within `spread` of some middle. Its centre so
stays within a margin of two sectors, one ahead and one behind: docs/fence.md derives that.
"""

import cmath
import math
from collections.abc import Sequence
from typing import NamedTuple

from ...model.fence import YAW
from .axis import Axis
from .braking import split_by_direction
from .choice import Choice
from .clearance import Border, edge_names, ground_within
from .coverage import allowed_commands
from .guarantee import HELD, LEAST_RESERVE, FenceGuarantee
from .motion import place_of
from .response import BACKWARD, FORWARD, LEFT, OPPOSITE, RIGHT
from .stopping import VEER, effort

_ON_THE_LINE = 1e-3  # m: nearer than this, the side that the border is on means nothing
_HALVINGS = 7  # of the range of speeds; the last, under a hundredth of it, is not worth sending
_LEVELS = 16  # of rate, in the table of travels
_GENTLER = 0.5  # of a turn for which there is no room
_STOP = (0.0, 0.0)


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


class DiscPlanner:
    """Keeps the turn, or else half of it, and lowers the speed, so that a disc slides along."""

    def __init__(self, guarantee: FenceGuarantee, axis: Axis) -> None:
        stopping, bounds, fence = guarantee.stopping, guarantee.bounds, guarantee.fence
        self._guarantee, self._axis, self._braking = guarantee, axis, axis.braking
        self._stopping, self._bounds = stopping, bounds
        self._reach, self._predicted = axis.braking.reach, axis.braking.predicted
        self._clearance, self._reserve = guarantee.required_clearance, guarantee.reserve
        _, self._yaw_error, speed_error = guarantee.sensor_errors
        self._saturation = stopping.saturation
        self._allowed = allowed_commands(guarantee.problem).tolist()
        # Less travel than this is what noise makes of a robot at rest.
        noise = max(
            stopping.full_travel(direction, 2 * speed_error) for direction in (FORWARD, BACKWARD)
        )
        self._resting_travel = max(LEAST_RESERVE, noise, bounds.travel.slack)
        self._border = Border(fence.region)
        self._names = edge_names(fence, self._border)
        self._home = Border(ground_within(fence, fence.radius + guarantee.standoff))
        self._longest = [
            [
                (1 + bounds[direction // 2].share)
                * stopping.full_travel(direction, fastest * level / _LEVELS, HELD)
                + guarantee.tail[direction // 2]
                for level in range(_LEVELS + 1)
            ]
            for direction, fastest in enumerate(axis.braking.fastest)
        ]
        self.reset()

    def reset(self) -> None:
        """Forget the past commands."""
        self._place, self._yaw = 0j, 0.0
        self._unproved_from: float | None = None  # the depth at which the stop ceased to fit
        self._pause = 0  # samples of zeros that must go out before another unproved command
        self._stop_samples = 0  # for which zeros are still the stop of a certified command

    def see(self, state: list[float], follows: bool) -> None:
        """Take the next `state`, after the axis has. It `follows` the last unless after a gap."""
        self._place, self._yaw = place_of(state, self._stopping.pivot), state[YAW]
        if self._axis.upset or not follows:
            self._stop_samples = 0

    def sent(self, command: tuple[float, ...], fits: bool, certified: bool) -> None:
        """Take the `command` that went out, whether its stop `fits`, and if it was `certified`."""
        if certified:
            self._stop_samples = self._guarantee.stop_samples
        else:
            self._stop_samples = max(self._stop_samples - 1, 0) if command == _STOP else 0
        if fits:
            self._unproved_from, self._pause = None, 0
        else:
            self._monitor_creep(stopped=command == _STOP)

    def choose(self, nominal: tuple[float, ...]) -> Choice:
        """Return as much of a nominal command as is safe."""
        speed, turn = covered = self._covered(nominal)
        if speed * self._axis.pose.stalled > 0:
            speed = 0.0
        plan, cause = self.plan(speed, turn), ""
        limit = plan.limit if speed == covered[0] else "a pose that does not move"
        if not plan.safe:
            plan, turn = self._instead(plan, speed, turn)
        chosen = (plan.speed, turn)
        if not (plan.safe or (chosen == _STOP and self._in_certified_stop())):
            outside = self.depth() < self._guarantee.fence.radius
            cause = "the robot is " + ("past" if outside else "too near") + " the fence"
        if chosen == covered != nominal:
            allowed = _within(nominal, self._allowed) == covered
            limit = "input_limits" if allowed else "the range of commands in the log"
        return Choice(chosen, plan.safe, limit, cause)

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
        yaw_bound = self._braking.widening * slack + share * VEER * travel + self._yaw_error
        spread = (left + right) / 2 + yaw_bound

        depth = self.depth()
        at_rest = self._clearance(self._braking.widening)
        turning = left + right
        if self._braking.tail:  # the travel's tail already holds what late turning adds to it
            turning = self._predicted(LEFT, max(turn, 0.0)) + self._predicted(
                RIGHT, max(-turn, 0.0)
            )
        margin = self._clearance(
            self._braking.widening, coasting + behind, turning, min(ahead, behind), spread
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
        if (
            self._braking.tail and not turn
        ):  # going straight cannot swing the tail towards the fence
            coasting, behind = self._predicted(FORWARD, 0.0), self._predicted(BACKWARD, 0.0)
        rolling = max(coasting, behind) > self._resting_travel
        safe = fits and depth > margin
        return Plan(speed, safe, fits or not rolling, rolling, self._names[edge])

    def _covered(self, nominal: tuple[float, ...]) -> tuple[float, float]:
        """Return as much of a command as the log covered."""
        speed, turn = within = _within(nominal, self._stopping.covered)
        excess = max(effort(within, self._stopping.covered) / self._stopping.together, 1.0)
        return speed / excess, turn / excess

    def _instead(self, unsafe: Plan, speed: float, turn: float) -> tuple[Plan, float]:
        """Return the plan and the turn that take the place of one whose stop does not fit."""
        if turn and (gentler := self.plan(speed, _GENTLER * turn)).safe:
            return gentler, _GENTLER * turn
        if unsafe.harmless and not (self._pause or (unsafe.rolling and self._in_certified_stop())):
            return unsafe, turn
        if speed and turn and self._braking.tail:  # it may take a minute for a turn to fit again
            straight = self.plan(speed, 0.0)
            return (straight, 0.0) if straight.safe else self._instead(straight, speed, 0.0)
        return self.plan(*_STOP), 0.0

    def _monitor_creep(self, stopped: bool) -> None:
        """Pause a robot that unproved commands bring nearer: turning can keep it from stopping."""
        depth, bounds = self.depth(), self._bounds
        if self._pause or self._axis.pose.jumped or self._unproved_from is None:
            self._pause, self._unproved_from = max(self._pause - stopped, 0), depth
        elif 0 < depth < self._unproved_from - bounds.travel.slack - bounds.drift.slack:
            self._pause = self._stopping.horizon

    def _in_certified_stop(self) -> bool:
        return self._stop_samples > 0 and self.depth() >= self._guarantee.rim

    def _in_the_open(self, speed: float, turn: float) -> bool:
        """Say whether the stop ends short of the fence whatever the heading: the quick, usual case.

        A table gives each direction's travel as if the largest of its rates and commands were
        steady.
        """
        longest, braking = [], self._braking
        for direction, command in enumerate(split_by_direction(speed, turn)):
            rate = braking.steady_rate(direction, command)
            if rate > braking.fastest[direction]:
                return False
            level = math.ceil(rate / braking.fastest[direction] * _LEVELS)
            longest.append(braking.widening * self._longest[direction][level])
        forward, backward, left, right = longest
        margin = self._clearance(
            self._braking.widening,
            forward + backward,
            left + right,
            min(forward, backward),
            math.pi,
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


def _within(command: tuple[float, ...], most: Sequence[float]) -> tuple[float, float]:
    forward, backward, left, right = most
    return min(max(command[0], -backward), forward) + 0.0, min(max(command[1], -right), left)
