"""Passing tf and laser scans to a guard, each with its age at a state. Times are nanoseconds."""

import math
from collections import deque
from collections.abc import Sequence
from typing import Any

from ..errors import InputError
from ..guard.guard import Guard
from ..model.fence import SPEED, YAW, X, Y
from ..model.problem import Problem
from ..model.sensors import Laser
from ..signals.fields import header_stamp
from ..signals.laser_scans import duration_of, planar_scan
from ..signals.transforms import TransformTree

LOCALIZER = "the localiser"
_WAITING_SCANS = 8
_SAME_TIME = 10**6
# AMCL's stamp lies in the future, so a correction is taken to be of a scan so many seconds old.
_CORRECTION_AGE = 0.2
_MOUNT_ERROR = 0.03  # metres between tf and the problem
_MOST_TILT = 0.1  # radians, of the localiser's transform
# Between the state and the same pose on tf: metres or radians, and more for each second apart.
_POSE_ERROR, _RATE_ERROR = 0.05, 1.0
_SAMPLES_APART = 5


class SensorFeed:
    """`faults` names, by source, what keeps its readings from the guard."""

    def __init__(self, problem: Problem, base_frame: str) -> None:
        self.transforms, self.faults = TransformTree(), dict[str, str]()
        self._lasers = {laser.name: laser for laser in problem.lasers}
        self._frame = problem.limits_frame if problem.localization_error else ""
        self._base = base_frame
        self._waiting = {
            name: deque[tuple[int, Any]](maxlen=_WAITING_SCANS) for name in self._lasers
        }
        self._fed: tuple[Guard, int | None] | None = None
        self._samples_apart = 0
        self._docking = 0.0, 0  # the speed, and until when

    def take_scan(self, name: str, message: Any, now: int) -> None:
        """Keep a LaserScan `message` of the laser `name` until a state is as new as its last beam.

        A message with no stamp counts as taken `now`.
        """
        self._waiting[name].append((header_stamp(message) or now, message))

    def dock(self, speed: float, until: int) -> None:
        """Allow `Guard.dock` at `speed` m/s, for the states that are stamped before `until`."""
        self._docking = speed, until

    def feed(self, guard: Guard, state: Sequence[float], stamp: int, frame: str) -> str:
        """Update a guard before it sees a state. Return why the robot must stop, if it must.

        Args:
            guard: The guard in use.
            state: The state, which starts with x and y (m) and yaw (rad).
            stamp: When it was measured.
            frame: The odometry's frame.
        """
        speed, until = self._docking
        if speed:
            guard.dock(speed if stamp < until else 0.0)
        for laser in self._lasers.values():
            self._feed_scan(guard, laser, stamp)
        if not self._frame:
            return ""
        self._note(LOCALIZER, fault := self._feed_transform(guard, state, stamp, frame))
        return fault

    def _feed_transform(self, guard: Guard, state: Sequence[float], stamp: int, frame: str) -> str:
        if not frame:
            return "the pose names no frame, so tf cannot place it; fill in its header.frame_id"
        found = self.transforms.lookup(self._frame, frame)
        if found is None:
            return (
                f"tf has no transform from {self._frame!r} to {frame!r:.60}; start the localiser, "
                "and give it its initial pose"
            )
        if found.tilt > _MOST_TILT:
            return f"on tf, {frame!r:.60} is tilted in {self._frame!r}, and a fence is flat"
        if found.stamp is None or self._fed != (guard, found.stamp):
            guard.update_localization(found.planar, _CORRECTION_AGE)
            self._fed = guard, found.stamp
        return self._disagreement(state, stamp, frame)

    def _disagreement(self, state: Sequence[float], stamp: int, frame: str) -> str:
        """The localiser corrects the odometry on tf, which may come from another node."""
        found = self.transforms.lookup(frame, self._base)
        if found is None or found.stamp is None:
            return ""
        (x, y, yaw), seconds = found.planar, abs(stamp - found.stamp) / 1e9
        apart = math.hypot(x - state[X], y - state[Y])
        turned = abs(math.remainder(yaw - state[YAW], math.tau))
        is_apart = any(
            error > _POSE_ERROR + (rate + _RATE_ERROR) * seconds
            for error, rate in ((apart, math.hypot(*state[SPEED:-1])), (turned, abs(state[-1])))
        )
        self._samples_apart = min(
            max(self._samples_apart + 2 * is_apart - 1, 0), 2 * _SAMPLES_APART
        )
        if self._samples_apart < _SAMPLES_APART:
            return ""
        return (
            f"the state is not the pose of {self._base!r} in {frame!r:.60} on tf; take it from the "
            "odometry that tf has, such as a filter's, and check base_frame"
        )

    def _feed_scan(self, guard: Guard, laser: Laser, stamp: int) -> None:
        waiting, newest = self._waiting[laser.name], None
        while waiting and waiting[0][0] + 1e9 * duration_of(waiting[0][1]) <= stamp + _SAME_TIME:
            newest = waiting.popleft()
        try:
            if newest is not None:
                self._update(guard, laser, newest[1], (stamp - newest[0]) / 1e9)
            elif len(waiting) == _WAITING_SCANS:
                ahead = (waiting[0][0] - stamp) / 1e9
                raise InputError(f"its stamps are {ahead:.2g} s ahead of the states; use one clock")
            else:
                return
            self._note(laser.name, "")
        except InputError as error:
            self._note(laser.name, f"the scans of {laser.name} are not used: {error}")

    def _update(self, guard: Guard, laser: Laser, message: Any, age: float) -> None:
        frame = message.header.frame_id
        if age > laser.timeout:
            raise InputError(f"they are over {laser.timeout:g} s old; check use_sim_time")
        if (mount := self.transforms.lookup(self._base, frame)) is None:
            raise InputError(
                f"tf has no transform from {self._base!r} to {frame!r:.60}; publish the laser's "
                "mount, and check base_frame"
            )
        if not message.range_max >= laser.range[1] * (1 - 1e-6):
            raise InputError(f"their range_max is {message.range_max:g}; lower the problem's range")
        scan = planar_scan(message, mount)
        if laser.mount and math.dist(laser.mount[:2], scan.mount[:2]) > _MOUNT_ERROR:
            x, y, _ = scan.mount
            raise InputError(f"tf mounts it at [{x:.3g}, {y:.3g}]; correct that, or the problem")
        angles, ranges, duration, place = scan
        guard.update_scan(laser.name, angles, ranges, age, duration=duration, mount=place)

    def _note(self, source: str, fault: str) -> None:
        self.faults[source] = fault
        if not fault:
            del self.faults[source]
