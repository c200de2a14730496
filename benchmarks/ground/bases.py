"""Wheeled bases of three drives, with drifting odometry and a laser, in two rooms with a door."""

import cmath
import math
from collections.abc import Iterator
from dataclasses import dataclass
from functools import cache
from pathlib import Path
from typing import Any

import numpy as np
import PIL.Image
import shapely
import yaml

from cmz_safe_control import Transitions, learn, load_problem
from cmz_safe_control.arrays import Array
from cmz_safe_control.kinds.base.certificate import AnyCertificate
from cmz_safe_control.model.fence import DRIVES

SAMPLE_TIME, CELL = 0.05, 0.05
RANGE, RANGE_ERROR = (0.05, 8.0), 0.01
LOCALIZATION_ERROR = {"position": 0.04, "yaw": 0.02, "drift": 0.015}
START = (-2.5, 0.6, 0.2)
_POSE_ERROR, _RATE_ERROR = 0.0005, 0.008
_TICKS, _LAG = 5, 0.1  # steps of integration in a sample, and the motors' seconds
_ODOMETRY_SCALES = 1.01, 0.99  # of travel and of turn
_DOOR_SPARE, _CLEAR = 0.4, 0.05
OPEN_GROUND = shapely.box(-1e3, -1e3, 1e3, 1e3)


@dataclass(frozen=True)
class Build:
    """A driver that acts a sample late and limits each command's rate to `ramps`."""

    drive: str
    ends: tuple[float, float, float]  # of the body: back, front, and half its width
    lower: tuple[float, ...]
    upper: tuple[float, ...]
    ramps: tuple[float, ...]
    mount: tuple[float, float, float]
    wheelbase: float = 0.0

    @property
    def footprint(self) -> list[list[float]]:
        back, front, side = self.ends
        return [[front, side], [back, side], [back, -side], [front, -side]]


BUILDS = {
    "differential": Build(
        "differential", (-0.25, 0.55, 0.3), (-0.4, -1.0), (1.0, 1.0), (1.2, 3.0), (0.3, 0.0, 0.0)
    ),
    "holonomic": Build(
        "holonomic",
        (-0.3, 0.3, 0.25),
        (-0.8, -0.5, -1.5),
        (0.8, 0.5, 1.5),
        (2.0, 1.5, 4.0),
        (-0.1, 0.0, 2.0),
    ),
    "car": Build(
        "car", (-0.1, 0.5, 0.15), (-0.8, -0.4), (1.8, 0.4), (3.5, 3.0), (0.3, 0.0, 0.0), 0.35
    ),
}


def rooms(build: Build) -> Any:
    """Return the free floor, on whole cells. The door is 40 cm wider than the base."""
    jamb = build.ends[2] + _DOOR_SPARE / 2
    solids = [
        (0, jamb, 0.15, 3.5),
        (0, -3.5, 0.15, -jamb),
        (-4, -2, -3.4, -1.4),
        (3, 1.5, 3.1, 1.6),
    ]
    return shapely.box(-6, -3.5, 6, 3.5).difference(
        shapely.union_all(shapely.box(*np.array(solids).T))
    )


def write_map(floor: Any, path: Path) -> None:
    """Write a Nav2 map of some free floor, with a rim of walls."""
    left, low, right, high = np.array(floor.bounds) + 5 * CELL * np.array([-1, -1, 1, 1])
    x = left + CELL * (0.5 + np.arange(round((right - left) / CELL)))
    y = high - CELL * (0.5 + np.arange(round((high - low) / CELL)))
    image = 254 * shapely.contains_xy(floor, x, y[:, None]).astype(np.uint8)
    PIL.Image.fromarray(image).save(path.with_suffix(".pgm"))
    keys = {"image": f"{path.stem}.pgm", "resolution": CELL, "origin": [float(left), float(low), 0]}
    path.write_text(
        yaml.safe_dump(keys | {"negate": 0, "occupied_thresh": 0.65, "free_thresh": 0.2})
    )


class Base:
    """`place` and `yaw` are true, and odometry starts at zero. The edge of `floor` stops it dead.

    `contacts` counts the times that it hit, after it had been 5 cm clear.
    """

    def __init__(self, build: Build, seed: int = 0, pose: tuple[float, ...] = START) -> None:
        self.build, self.random, self.floor = build, np.random.default_rng(seed), rooms(build)
        self.place, self.yaw = complex(*pose[:2]), pose[2]
        self.odometry_place, self.odometry_yaw = 0j, 0.0
        self._waiting, self._ramped, self._acting = np.zeros((3, len(build.lower)))
        self.contacts, self._is_clear, self._seed = 0, True, seed

    @property
    def rates(self) -> Array:
        """The speeds and the turn rate."""
        return self.twist_of(self._acting)

    def twist_of(self, command: Array) -> Array:
        """Return the rates that a command asks for."""
        wheelbase = self.build.wheelbase
        return command[0] * np.r_[1, np.tan(command[1]) / wheelbase] if wheelbase else command

    def step(self, command: Array) -> None:
        """Hold a command for one sample."""
        before = self.place, self.yaw, self.odometry_place, self.odometry_yaw
        self._move()
        self._waiting, gap = np.array(command, dtype=float), self.gap()
        if not gap:
            self.place, self.yaw, self.odometry_place, self.odometry_yaw = before
            self._ramped, self._acting = np.zeros((2, len(command)))
            self.contacts += self._is_clear
        self._is_clear = gap > _CLEAR or (self._is_clear and gap > 0)

    def _move(self) -> None:
        tick = SAMPLE_TIME / _TICKS
        most, closing = tick * np.array(self.build.ramps), -math.expm1(-tick / _LAG)
        for _ in range(_TICKS):
            self._ramped = self._ramped + (self._waiting - self._ramped).clip(-most, most)
            self._acting = self._acting + closing * (self._ramped - self._acting)
            *speeds, turn = (tick * self.rates).tolist()
            travel = complex(*speeds) * cmath.rect(1, turn / 2)
            self.place += travel * cmath.rect(1, self.yaw)
            self.odometry_place += travel * cmath.rect(_ODOMETRY_SCALES[0], self.odometry_yaw)
            self.yaw += turn
            self.odometry_yaw += _ODOMETRY_SCALES[1] * turn

    def measure(self) -> Array:
        """Return the odometry."""
        place, yaw = self.odometry_place, math.remainder(self.odometry_yaw, math.tau)
        state = np.r_[place.real, place.imag, yaw, self.rates]
        return np.asarray(state + _errors(self.build) * self.random.uniform(-1, 1, len(state)))

    def localize(self) -> list[float]:
        """Return a localiser's guess at where the odometry's frame is."""
        x, y, yaw = self.random.uniform(-1, 1, 3) * (0.02, 0.02, 0.01)
        yaw += self.yaw - self.odometry_yaw
        origin = self.place + complex(x, y) - self.odometry_place * cmath.rect(1, yaw)
        return [origin.real, origin.imag, yaw]

    def scan(self, angles: Array, mount: tuple[float, ...] = ()) -> Array:
        """Return the laser's ranges, at angles from its mount's yaw."""
        x, y, yaw = mount or self.build.mount
        origin = self.place + complex(x, y) * cmath.rect(1, self.yaw)
        starts, ends = _walls(self.floor)
        beams = np.exp(1j * (self.yaw + yaw + angles))[:, None]
        across = ((ends - starts) / beams).imag + 1e-15
        along = ((origin - starts) / beams).imag / across
        ranges = ((starts + along * (ends - starts) - origin) / beams).real
        ranges[(along < 0) | (along > 1) | (ranges < 0) | (ranges > RANGE[1])] = np.inf
        return np.asarray(
            ranges.min(axis=1) + RANGE_ERROR * self.random.uniform(-1, 1, len(angles))
        )

    def gap(self, ahead: float = 0.0) -> float:
        """Return the body's distance from the walls, or 0 in contact, if it stood so far ahead."""
        corners = np.array(self.build.footprint) @ [1, 1j] + ahead
        corners = self.place + cmath.rect(1, self.yaw) * corners
        body = shapely.Polygon(np.c_[corners.real, corners.imag])
        return float(self.floor.boundary.distance(body) * self.floor.contains(body))

    def joystick(self) -> Iterator[Array]:
        """Yield for ever what a person who ignores the walls asks for."""
        lower, upper = np.array(self.build.lower), np.array(self.build.upper)
        random = np.random.default_rng([self._seed, 1])  # the same, however the sensors are read
        while True:
            levels = np.array([lower, 0 * lower, upper, upper, random.uniform(lower, upper)])
            command = random.permuted(levels, axis=0)[0] * (random.random() < 0.85)
            yield from [command] * int(random.integers(5, 50))

    def towards_door(self) -> Array:
        """Return a planner's command along the line through the door."""
        bearing = math.atan2(-self.place.imag, 0.8) - self.yaw
        command = np.zeros(len(self.build.lower))
        command[[0, -1]] = 0.5, bearing * (0.8 if self.build.wheelbase else 1.5)
        return np.asarray(command.clip(self.build.lower, self.build.upper))


def certify(build: Build, folder: Path, *sources: str, **keys: Any) -> AnyCertificate:
    """Write `problem.yaml`, by "map", "laser" or both, with more keys of its fence. Learn it."""
    fence = {"drive": build.drive, "footprint": build.footprint, "wheelbase": build.wheelbase}
    if "map" in sources:
        write_map(rooms(build), folder / "rooms.yaml")
        fence |= {"map": "rooms.yaml", "localization_error": LOCALIZATION_ERROR}
    if "laser" in sources:
        laser = {"mount": list(build.mount), "range": list(RANGE), "error": RANGE_ERROR}
        fence |= {"scans": {"laser": laser}}
    document = {
        "sample_time": SAMPLE_TIME,
        "states": ["x", "y", "yaw", *DRIVES[build.drive].rates],
        "inputs": [f"{name} command" for name in DRIVES[build.drive].commands],
        "input_limits": {"lower": list(build.lower), "upper": list(build.upper)},
        "estimation_error": {"bound": _errors(build).tolist()},
        "fence": fence | keys,
    }
    (folder / "problem.yaml").write_text(yaml.safe_dump(document))
    return learn(load_problem(folder / "problem.yaml"), recording(build))


@cache
def recording(build: Build) -> Transitions:
    """Return two and a half minutes of driving on open ground."""
    base, states, commands = Base(build, seed=99), [], []
    base.floor = OPEN_GROUND
    for _, command in zip(range(3000), base.joystick(), strict=False):
        states.append(base.measure())
        commands.append(command)
        base.step(command)
    return Transitions.from_run(states, commands)


def _errors(build: Build) -> Array:
    return np.array([_POSE_ERROR] * 3 + [_RATE_ERROR] * len(build.lower))


@cache
def _walls(floor: Any) -> tuple[Any, Any]:
    rings = [shapely.get_coordinates(ring) @ [1, 1j] for ring in shapely.get_rings(floor)]
    return np.concatenate([one[:-1] for one in rings]), np.concatenate([one[1:] for one in rings])
