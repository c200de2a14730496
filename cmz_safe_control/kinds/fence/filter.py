"""Keeping a wheeled robot in free space, by only ever scaling its commands down."""

from typing import Any

import numpy as np

from ...arrays import Array, Indices
from ...errors import InputError
from ..base.filter import Answer, BoundViolation, Filter, Sensors
from .axis import Axis
from .disc_planner import DiscPlanner
from .guarantee import FenceGuarantee
from .holonomic import PREFIXES, AxisStates
from .planner import Planner


class FenceFilter(Filter):
    """Passes a command if zeros after it would stop the robot in free space."""

    def __init__(self, certificate: FenceGuarantee) -> None:
        stoppings = [axis.stopping for axis in certificate.axes]
        # A late command acts for as long as any. A bad pose spoils only the steps to and from it.
        self.memory = 1 + max(max(one.delays) - one.input_delay for one in stoppings)
        self.warm_up = max(stopping.warm_up for stopping in stoppings)
        self._axes = [Axis(axis) for axis in certificate.axes]
        self._axis_states = AxisStates() if len(self._axes) > 1 else None
        self._planner: DiscPlanner | Planner = (
            DiscPlanner(certificate, self._axes[0])
            if certificate.fence.is_plain
            else Planner(certificate, self._axes)
        )
        self._stop = (0.0,) * len(certificate.problem.inputs)
        self.reset()

    @property
    def warming_up(self) -> bool:
        return self._known_commands < self.warm_up

    def sensors(self) -> Sensors | None:
        return self._planner.surroundings if isinstance(self._planner, Planner) else None

    def take_sensors(self, sensors: Any) -> None:
        if isinstance(self._planner, Planner):
            self._planner.surroundings = sensors

    def dock(self, speed: float) -> None:
        if not isinstance(self._planner, Planner):
            return super().dock(speed)
        self._planner.docking_speed = speed
        return None

    def drawing(self) -> dict[str, list[Any]]:
        planner = self._planner
        return planner.drawing() if isinstance(planner, Planner) and self._has_state else {}

    def reset(self) -> None:
        for part in (*self._axes, self._planner):
            part.reset()
        self.forget()

    def forget(self) -> None:
        self._has_state = self._answered = self._exempted = False
        self._known_commands = 0
        self._fitting: tuple[float, ...] | None = None  # a command whose stop fits, this sample
        for axis in self._axes:
            axis.forget()

    def exempt(self) -> None:
        self._exempted = True

    def see(self, state: Array) -> BoundViolation | None:
        now, exempt, follows, violation = state.tolist(), self._exempted, self._answered, None
        if not follows:
            self.forget()
        if self._axis_states is None:
            violation = self._axes[0].see(now, exempt)
        else:
            states, across = self._axis_states.follow(now), self._axis_states.travels[::-1]
            for axis, own, other, prefix in zip(self._axes, states, across, PREFIXES, strict=True):
                found = axis.see(own, exempt, abs(other))
                if found and (violation is None or found.gross):
                    violation = found._replace(text=prefix + found.text)
        self._planner.see(now, follows)
        self._has_state, self._answered, self._exempted, self._fitting = True, False, False, None
        return violation

    def sent(self, command: Array) -> None:
        values = tuple(command.tolist())
        if self._answered:  # a second command in one sample: no prediction allows for that
            self.forget()
        fits = values == self._fitting
        certified = fits and not self._uncertified()
        self._known_commands += 1
        for axis, speed in zip(self._axes, values, strict=False):
            axis.sent(speed, values[-1], self._known_commands > self.warm_up)
        if self._has_state:
            self._planner.sent(values, fits, certified)
        self._answered = self._has_state

    def covers(self) -> bool:
        """A guard that waits to take over has no readings yet, and is no worse for that."""
        sensors = self.sensors()
        if self._uncertified():
            return False
        return bool(sensors and sensors.missing()[0]) or not self._planner.choose(self._stop).cause

    def contains(self, state: Array) -> bool:
        """Answer `FenceCertificate.contains` for a `state`, on a filter that has seen nothing."""
        if isinstance(self._planner, Planner):
            self._planner.surroundings.do_without_sensors()
        self.see(state)
        is_slow = not any(axis.braking.too_fast() for axis in self._axes)
        return is_slow and self._planner.choose(self._stop).fits

    def filter(self, command: Array) -> Answer:
        nominal = tuple(command.tolist())
        chosen, fits, limit, cause = self._planner.choose(nominal)
        self._fitting = chosen if fits else None
        is_waiting = limit.startswith(("fence.scans", "fence.localization")) and not any(chosen)
        cause = (is_waiting and cause) or self._uncertified() or cause
        if chosen == nominal:
            return Answer(command, not cause, False, "", cause)
        return Answer(np.array(chosen), not cause, True, limit, cause)

    def track(self, which: Indices, aim: Array) -> Answer:
        raise InputError(
            "a fence takes no set-point, as it only scales commands down; give it the commands of "
            "a planner such as Nav2"
        )

    def hold(self, dither: Array) -> Answer:
        return self.filter(np.array(self._stop))

    def retreat(self, command: Array | None) -> Answer:
        return self.filter(np.array(self._stop) if command is None else command)

    def _uncertified(self) -> str:
        """Return why nothing is certified in this sample, whatever the command, or nothing."""
        for axis, prefix in zip(self._axes, PREFIXES, strict=False):
            if doubt := axis.doubt():
                return prefix + doubt
        if self.warming_up:
            return "the commands that may still be acting are not known yet"
        for axis, prefix in zip(self._axes, PREFIXES, strict=False):
            if misfit := axis.misfit():
                return prefix + misfit
        return ""
