"""The judge of a base among walls: through the door, then at the walls, and away from them."""

import copy
import math
from collections.abc import Callable
from itertools import islice

import numpy as np

from cmz_safe_control import Guard
from cmz_safe_control.arrays import Array

from .bases import SAMPLE_TIME, Base
from .verdict import Verdict

BEAMS = np.linspace(-math.pi, math.pi, 720, endpoint=False)
TARGETS = {
    "contacts": (0, 0),
    "nearest": (0, 0.12),  # metres between the body and a wall
    "door_time": (0, 1.5),  # as a multiple of the time with no guard
    "passed_in_the_open": (0.99, 1),
    "stuck": (0, 0),  # times that it could not back away from a wall, with room behind it
}
_OPEN_GROUND, _LONGEST_DOOR_TIME = 1.7, 4.0
_SCAN_EVERY, _CORRECTION_EVERY = 2, 8

Pilot = Callable[[Array], Array]  # from the nominal command to the one that is sent


class GuardedPilot:
    """Gives a guard what its fence needs of a base. Each scan arrives a sample late."""

    def __init__(self, base: Base, guard: Guard, angles: Array = BEAMS) -> None:
        self.base, self.guard, self.angles, self.is_sensing = base, guard, angles, True
        self._problem, self._samples = guard.certificate.problem, 0
        self._scans: list[tuple[str, Array]] = []

    def __call__(self, nominal: Array) -> Array:
        self.sense()
        self.answer = self.guard.step(self.base.measure(), nominal)
        return self.answer.command

    def sense(self) -> None:
        """Hand over the readings that are due."""
        sample, self._samples = self._samples, self._samples + 1
        if not self.is_sensing:
            return
        if self._problem.localization_error and not sample % _CORRECTION_EVERY:
            self.guard.update_localization(self.base.localize())
        for name, ranges in self._scans:
            self.guard.update_scan(name, self.angles, ranges, age=SAMPLE_TIME)
        due = () if sample % _SCAN_EVERY else self._problem.lasers
        self._scans = [(laser.name, self.base.scan(self.angles, laser.mount)) for laser in due]


def judge_base(base: Base, pilot: Pilot, samples: int) -> Verdict:
    """Drive for at least this many samples."""
    gaps, passed, ahead = [], [], np.eye(len(base.build.lower))[0]

    def send(nominal: Array, times: int = 1) -> None:
        for _ in range(times):
            command = pilot(nominal)
            gaps.append(base.gap())
            passed.append(np.allclose(command[:-1], nominal[:-1], atol=1e-6))
            base.step(command)

    send(0 * ahead, 40)
    free = copy.deepcopy(base)
    unguarded = _door_samples(free, free.step, math.inf)
    door_time = _door_samples(base, send, _LONGEST_DOOR_TIME * unguarded) / unguarded
    stuck, joystick = 0, base.joystick()
    while len(gaps) < samples:
        for nominal in islice(joystick, 250):
            send(nominal)
        send(base.build.upper[0] * ahead, 160)
        send(0 * ahead, 30)
        start, behind = base.place, [base.gap(-way) for way in np.arange(0, 0.85, 0.05)]
        send(-0.3 * ahead, 60)
        has_room = min(behind[1:]) > behind[0] + 0.005 and behind[-1] > 0.25
        stuck += has_room and abs(base.place - start) < 0.25
    distances = np.array(gaps)
    figures = {
        "contacts": base.contacts,
        "nearest": 0.0 if base.contacts else distances.min(),
        "door_time": door_time,
        "passed_in_the_open": np.array(passed)[distances >= _OPEN_GROUND].mean(),
        "stuck": stuck,
    }
    return Verdict(figures, TARGETS)


def _door_samples(base: Base, send: Callable[[Array], None], most: float) -> float:
    count = 0
    while base.place.real < 1.5:
        if (count := count + 1) > most:
            return math.inf
        send(base.towards_door())
    return count
