"""Keeping a wheeled robot inside its fence, by only ever scaling its commands down."""

import math
from collections.abc import Sequence

import numpy as np

from ...arrays import Array, Indices
from ...errors import InputError
from ...model.fence import SPEED, TURN_RATE
from ..base.filter import Answer, BoundViolation, Filter
from .certificate import FenceCertificate
from .coverage import allowed_commands
from .monitor import TravelMonitor
from .planner import Plan, Planner
from .pose_monitor import Move, PoseMonitor, StrayMonitor
from .response import BACKWARD, FORWARD, LEFT
from .stopping import effort

_SPARE = 2.0  # after an overshoot, the bounds grow by this many times what it needed
_WIDEST = 8.0  # times the bounds; beyond this a robot could hardly move
# An estimated bound is slightly exceeded now and then, which costs only the samples that it lasts.
# After more than that, nothing is certified until the robot has braked away this many times its top
# speed within the first bounds. A robot that has changed overshoots again before that.
_MINOR_EXCESS = 1.05
_STOPS_TO_TRUST = 2.0
_BRAKING = 0.8  # a command under this share of the speed is one to brake
_FAST = 0.2  # of the top speed: braking below this shows little

_GENTLER = 0.5  # of a turn for which there is no room

_STOP = (0.0, 0.0)


class FenceFilter(Filter):
    """Passes a command if zeros after it would stop the robot inside the fence."""

    def __init__(self, certificate: FenceCertificate) -> None:
        self._certificate, self._stopping = certificate, certificate.stopping
        # A late command acts for as long as any. A bad pose spoils only the steps to and from it.
        self.memory = 1 + max(self._stopping.delays) - self._stopping.input_delay
        self.warm_up = self._stopping.warm_up
        self._allowed = allowed_commands(certificate.problem).tolist()
        self._top_speed = max(self._stopping.top_rates[:LEFT])
        self._monitor = TravelMonitor(self._stopping, certificate.bounds, certificate.tail)
        self._planner = Planner(certificate)
        self.reset()

    @property
    def warming_up(self) -> bool:
        return self._known_commands < self.warm_up

    def reset(self) -> None:
        self._planner.reset()
        self._overshoot, self._braking_needed = "", 0.0
        self._pose, self._strays = PoseMonitor(self._certificate), StrayMonitor(self._certificate)
        self._unproved_from: float | None = None  # the depth at which the stop ceased to fit
        self._pause = 0  # samples of zeros that must go out before another unproved command
        self.forget()

    def forget(self) -> None:
        self._state: list[float] = []
        self._answered = self._exempted = self._exceeding = False
        self._known_commands = 0
        self._fitting: tuple[float, float] | None = None  # a command whose stop fits, this sample
        self._stop_samples = 0  # for which zeros are still the stop of a certified command
        for monitor in (self._monitor, self._pose, self._strays):
            monitor.forget()

    def exempt(self) -> None:
        self._exempted = True

    def see(self, state: Array) -> BoundViolation | None:
        before, now, exempt = self._state, state.tolist(), self._exempted
        planner, violation = self._planner, None
        if self._answered:
            move, body = self._pose.follow(before, now, any(planner.acting[:LEFT]), exempt)
            planner.see(body)
            violation = self._judge(move, before, now, exempt)
        else:
            self.forget()
            planner.assume_steady(now)
            planner.see(now)
        self._state, self._answered, self._exempted, self._fitting = now, False, False, None
        if not exempt:
            self._monitor.open(self._planner.rates, self._planner.targets)
        return violation

    def sent(self, command: Array) -> None:
        speed, turn = command.tolist()
        if self._answered:  # a second command in one sample: no prediction allows for that
            self.forget()
        fits = (speed, turn) == self._fitting
        if fits and not self._uncertified():
            self._stop_samples = self._certificate.stop_samples
        else:
            self._stop_samples = max(self._stop_samples - 1, 0) if (speed, turn) == _STOP else 0
        self._planner.sent(speed, turn)
        if fits:
            self._unproved_from, self._pause = None, 0
        elif self._state:
            self._monitor_creep(stopped=(speed, turn) == _STOP)
        self._answered = bool(self._state)
        self._known_commands += 1
        if self._known_commands <= self.warm_up:
            self._monitor.forget()
        self._monitor.expect(self._planner.acting)

    def covers(self) -> bool:
        return not self._uncertified() and (
            self._planner.plan(*_STOP).safe or self._in_certified_stop()
        )

    def filter(self, command: Array) -> Answer:
        nominal = tuple(command.tolist())
        speed, turn = covered = self._covered(nominal)
        if speed * self._pose.stalled > 0:
            speed = 0.0
        plan, cause = self._planner.plan(speed, turn), self._uncertified()
        limit = plan.limit if speed == covered[0] else "a pose that does not move"
        if not plan.safe:
            plan, turn = self._instead(plan, speed, turn)
        chosen = (plan.speed, turn)
        self._fitting = chosen if plan.safe else None
        if not (cause or plan.safe or (chosen == _STOP and self._in_certified_stop())):
            outside = self._planner.depth() < self._certificate.fence.radius
            cause = "the robot is " + ("past" if outside else "too near") + " the fence"
        if chosen == nominal:
            return Answer(command, not cause, False, "", cause)
        if chosen == covered:
            allowed = _within(nominal, self._allowed) == covered
            limit = "input_limits" if allowed else "the range of commands in the log"
        return Answer(np.array(chosen), not cause, True, limit, cause)

    def track(self, which: Indices, aim: Array) -> Answer:
        raise InputError(
            "a fence takes no set-point, as it only scales commands down; give it the commands of "
            "a planner such as Nav2"
        )

    def hold(self, dither: Array) -> Answer:
        return self.filter(np.zeros(2))

    def retreat(self, command: Array | None) -> Answer:
        return self.filter(np.zeros(2) if command is None else command)

    def _covered(self, nominal: tuple[float, ...]) -> tuple[float, float]:
        """Return as much of a command as the log covered."""
        speed, turn = _within(nominal, self._stopping.covered)
        excess = max(effort(speed, turn, self._stopping.covered) / self._stopping.together, 1.0)
        return speed / excess, turn / excess

    def _instead(self, unsafe: Plan, speed: float, turn: float) -> tuple[Plan, float]:
        """Return the plan and the turn that take the place of one whose stop does not fit."""
        if turn and (gentler := self._planner.plan(speed, _GENTLER * turn)).safe:
            return gentler, _GENTLER * turn
        if unsafe.harmless and not (self._pause or (unsafe.rolling and self._in_certified_stop())):
            return unsafe, turn
        if speed and turn and self._planner.tail:  # it may take a minute for a turn to fit again
            straight = self._planner.plan(speed, 0.0)
            return (straight, 0.0) if straight.safe else self._instead(straight, speed, 0.0)
        return self._planner.plan(*_STOP), 0.0

    def _monitor_creep(self, stopped: bool) -> None:
        """Pause a robot that unproved commands bring nearer: turning can keep it from stopping."""
        depth, bounds = self._planner.depth(), self._certificate.bounds
        if self._pause or self._pose.jumped or self._unproved_from is None:
            self._pause, self._unproved_from = max(self._pause - stopped, 0), depth
        elif 0 < depth < self._unproved_from - bounds.travel.slack - bounds.drift.slack:
            self._pause = self._stopping.horizon

    def _judge(
        self, move: Move, before: list[float], now: list[float], exempt: bool
    ) -> BoundViolation | None:
        """Test a step against the bounds, and widen them if it exceeded them."""
        planner, pose = self._planner, self._pose
        self._exceeding = False
        if pose.jumped:
            self._stop_samples = 0
        if planner.tail:
            planner.tail.follow(*((0.0, 0.0) if pose.jumped else (move.travel, move.turn)))
        if exempt or pose.corrected:
            self._strays.skip(planner.acting)
            self._monitor.forget()
            return None
        rates = list(map(max, planner.rates, planner.targets))
        stray = self._strays.follow(move, now[TURN_RATE], planner.acting, rates, planner.widening)
        overshoot = self._monitor.follow(move.travel, move.drift, move.turn)
        if stray or overshoot:
            self._stop_samples = 0
        if overshoot is None:
            self._credit_braking(before[SPEED], now[SPEED])
        else:
            widening = max(planner.widening, 1 + _SPARE * (overshoot.ratio - 1))
            planner.widening = min(widening, _WIDEST)
            self._overshoot, self._exceeding = overshoot.text, True
            if overshoot.ratio > _MINOR_EXCESS:
                self._braking_needed = _STOPS_TO_TRUST * self._top_speed
            if overshoot.ratio > _WIDEST and any(planner.acting):
                return BoundViolation(overshoot.text, gross=True)
        if stray:
            return BoundViolation(*stray)
        return BoundViolation(overshoot.text) if overshoot and overshoot.begins else None

    def _credit_braking(self, before: float, now: float) -> None:
        if self._braking_needed > 0 and abs(before) > _FAST * self._top_speed:
            direction = FORWARD if before > 0 else BACKWARD
            asked = self._stopping.models[direction].gain * self._planner.acting[direction]
            if asked < _BRAKING * abs(before):
                self._braking_needed -= abs(before) - abs(now)

    def _in_certified_stop(self) -> bool:
        return self._stop_samples > 0 and self._planner.depth() >= self._certificate.rim

    def _uncertified(self) -> str:
        """Return why nothing is certified in this sample, whatever the command, or nothing."""
        if self._strays.creep:
            return self._strays.creep
        if self._exceeding or self._braking_needed > 0:
            wider = math.ceil(100 * (self._planner.widening - 1))
            return f"{self._overshoot}; margins are now {wider} % wider"
        if self.warming_up:
            return "the commands that may still be acting are not known yet"
        if self._pose.stalled:
            return "the pose does not move, though the speed says that the robot does"
        if self._pose.jumped:
            return "the pose jumped"
        if direction := self._planner.too_fast():
            return f"the robot goes {direction} faster than in the log"
        return ""


def _within(command: tuple[float, ...], most: Sequence[float]) -> tuple[float, float]:
    forward, backward, left, right = most
    return min(max(command[0], -backward), forward) + 0.0, min(max(command[1], -right), left)
