"""One axis of a running robot: its braking, and whether it still keeps to its bounds."""

import math

from ...model.fence import SPEED, TURN_RATE
from ..base.filter import BoundViolation
from .braking import Braking
from .guarantee import FenceGuarantee
from .monitor import TravelMonitor
from .pose_monitor import Move, PoseMonitor, StrayMonitor
from .response import BACKWARD, FORWARD, LEFT

_SPARE = 2.0  # after an overshoot, the bounds grow by this many times what it needed
_WIDEST = 8.0  # times the bounds; beyond this a robot could hardly move
# An estimated bound is slightly exceeded now and then, which costs only the samples that it lasts.
# After more than that, nothing is certified until the robot has braked away this many times its top
# speed within the first bounds. A robot that has changed overshoots again before that.
_MINOR_EXCESS = 1.05
_STOPS_TO_TRUST = 2.0
_BRAKING = 0.8  # a command under this share of the speed is one to brake
_FAST = 0.2  # of the top speed: braking below this shows little


class Axis:
    """Takes the states and commands of a robot that drives along one axis, and turns.

    `upset` says that the last step jumped or exceeded a bound, so that no earlier stop still holds.
    """

    def __init__(self, guarantee: FenceGuarantee) -> None:
        self._guarantee, self._stopping = guarantee, guarantee.stopping
        self._top_speed = max(self._stopping.top_rates[:LEFT])
        self._monitor = TravelMonitor(self._stopping, guarantee.bounds, guarantee.tail)
        self.braking = Braking(guarantee)
        self.reset()

    def reset(self) -> None:
        """Forget the past, and whatever it led to."""
        self.braking.reset()
        self._overshoot, self._braking_needed = "", 0.0
        self.pose, self._strays = PoseMonitor(self._guarantee), StrayMonitor(self._guarantee)
        self.forget()

    def forget(self) -> None:
        """Let no step span this point."""
        self._state: list[float] = []
        self._exceeding = self.upset = False
        for monitor in (self._monitor, self.pose, self._strays):
            monitor.forget()

    def see(self, now: list[float], exempt: bool, across: float = 0.0) -> BoundViolation | None:
        """Take a measurement. `across` is the step's travel along a second axis."""
        before, braking, violation = self._state, self.braking, None
        if before:
            move, body = self.pose.follow(before, now, any(braking.acting[:LEFT]), exempt)
            braking.see(body)
            violation = self._judge(move, before, now, exempt, across)
        else:
            braking.assume_steady(now)
            braking.see(now)
        self._state = now
        if not exempt:
            self._monitor.open(braking.rates, braking.targets)
        return violation

    def sent(self, speed: float, turn: float, is_warm: bool) -> None:
        """Take the command that went out. Until `is_warm`, earlier ones may still act unseen."""
        self.braking.sent(speed, turn)
        if not is_warm:
            self._monitor.forget()
        self._monitor.expect(self.braking.acting)

    def doubt(self) -> str:
        """Return what the past holds against every certificate in this sample, or nothing."""
        if self._strays.creep:
            return self._strays.creep
        if self._exceeding or self._braking_needed > 0:
            wider = math.ceil(100 * (self.braking.widening - 1))
            return f"{self._overshoot}; margins are now {wider} % wider"
        return ""

    def misfit(self) -> str:
        """Return why the present state is not covered, whatever the command, or nothing."""
        if self.pose.stalled:
            return "the pose does not move, though the speed says that the robot does"
        if self.pose.jumped:
            return "the pose jumped"
        if direction := self.braking.too_fast():
            return f"the robot goes {direction} faster than in the log"
        return ""

    def _judge(
        self, move: Move, before: list[float], now: list[float], exempt: bool, across: float
    ) -> BoundViolation | None:
        """Test a step against the bounds, and widen them if it exceeded them."""
        braking, pose, driving = self.braking, self.pose, self.braking.driving
        self._exceeding, self.upset = False, pose.jumped
        if braking.tail:
            braking.tail.follow(*((0.0, 0.0) if pose.jumped else (move.travel, move.turn)))
        if exempt or pose.corrected:
            self._strays.skip(driving)
            self._monitor.forget()
            return None
        rates = list(map(max, braking.rates, braking.targets))
        stray = self._strays.follow(move, now[TURN_RATE], driving, rates, braking.widening, across)
        overshoot = self._monitor.follow(move.travel, move.drift, move.turn)
        self.upset |= bool(stray or overshoot)
        if overshoot is None:
            self._credit_braking(before[SPEED], now[SPEED])
        else:
            widening = max(braking.widening, 1 + _SPARE * (overshoot.ratio - 1))
            braking.widening = min(widening, _WIDEST)
            self._overshoot, self._exceeding = overshoot.text, True
            if overshoot.ratio > _MINOR_EXCESS:
                self._braking_needed = _STOPS_TO_TRUST * self._top_speed
            if overshoot.ratio > _WIDEST and any(driving):
                return BoundViolation(overshoot.text, gross=True)
        if stray:
            return BoundViolation(*stray)
        return BoundViolation(overshoot.text) if overshoot and overshoot.begins else None

    def _credit_braking(self, before: float, now: float) -> None:
        if self._braking_needed > 0 and abs(before) > _FAST * self._top_speed:
            direction = FORWARD if before > 0 else BACKWARD
            asked = self._stopping.models[direction].gain * self.braking.acting[direction]
            if asked < _BRAKING * abs(before):
                self._braking_needed -= abs(before) - abs(now)
