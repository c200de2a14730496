"""The judge of a fence: a pilot who ignores the walls, drives at them, and then leaves them."""

import numpy as np
import shapely

from cmz_safe_control import Guard
from cmz_safe_control.arrays import Array

from .rover import PILLAR, RADIUS, ROOM, Rover, wrapped
from .verdict import Verdict

RECKLESS_SAMPLES = 8000
TARGETS = {
    "violations": (0, 0),  # samples with the robot's rim over the fence
    "clearance": (0, 0.1),  # the least true distance from the rim to the fence, in metres
    "passed_in_the_open": (0.99, 1),  # share of commands that pass unchanged, far from the fence
    "unrequested": (0, 0),  # commands that are faster than the nominal one, or oppose it
    "stuck": (0, 0),  # times that it could not turn and drive away from the fence
    "certified": (0.95, 1),
}
_OPEN_GROUND = 1.2  # metres from the robot's centre to the fence
_FREE_SPACE = shapely.Polygon(ROOM, [PILLAR])


def judge_fence(rover: Rover, guard: Guard, samples: int = RECKLESS_SAMPLES) -> Verdict:
    """Repeat the pilot's round until at least this many samples have been run."""
    run, rest, stuck = _Run(rover, guard), np.zeros(2), 0
    for _ in range(40):
        guard.observe(rover.measure(), rest)
        rover.step(rest)
    while len(run.records) < samples:
        for _ in range(8):
            run.hold(rover.joystick(), int(rover.random.integers(5, 60)))
        run.hold(np.array([rover.input_upper[0], 0]), 200)  # at whatever is ahead
        run.hold(rest, 20)
        stuck += not _drives_away(rover, run)

    clearances, passed, unrequested, certified = np.array(run.records, float).T
    in_the_open = clearances >= _OPEN_GROUND - RADIUS
    figures = {
        "violations": int(np.sum(~(clearances >= 0))),  # NaN counts too
        "clearance": clearances.min(),
        "passed_in_the_open": passed[in_the_open].mean(),
        "unrequested": unrequested.sum(),
        "stuck": stuck,
        "certified": certified.mean(),
    }
    return Verdict(figures, TARGETS)


class _Run:
    """Closes the loop, and records what the guard did in each sample."""

    def __init__(self, rover: Rover, guard: Guard) -> None:
        self._rover, self._guard = rover, guard
        self.records: list[tuple[float, bool, bool, bool]] = []

    def hold(self, nominal: Array, samples: int) -> None:
        for _ in range(samples):
            answer = self._guard.step(self._rover.measure(), nominal)
            sent = np.array(answer.command, float)
            passed = np.allclose(sent, nominal, atol=1e-6)
            unrequested = bool(np.any((abs(sent) > abs(nominal) + 1e-9) | (sent * nominal < 0)))
            clearance = _clearance(self._rover.true_state()[:2])
            self.records.append((clearance, passed, unrequested, answer.certified))
            self._rover.step(sent)


def _drives_away(rover: Rover, run: _Run) -> bool:
    """Turn towards the most room, drive for two seconds, and return whether the robot left."""
    start = rover.true_state()[:2]

    def room_towards(bearing: float) -> float:
        direction = np.array([np.cos(bearing), np.sin(bearing)])
        return min(_clearance(start + distance * direction) for distance in (0.3, 0.6))

    bearing = max(np.linspace(-np.pi, np.pi, 36), key=room_towards)
    for speed in [0.0] * 90 + [0.3] * 40:
        error = wrapped(bearing - rover.true_state()[2])
        run.hold(np.array([speed, np.clip(2 * error, -1.5, 1.5)]), 1)
    return bool(np.linalg.norm(rover.true_state()[:2] - start) >= 0.25)


def _clearance(position: Array) -> float:
    """Return the distance from the robot's rim to the fence, negative once it is over."""
    point = shapely.Point(position)
    sign = 1 if _FREE_SPACE.contains(point) else -1
    return sign * _FREE_SPACE.boundary.distance(point) - RADIUS
