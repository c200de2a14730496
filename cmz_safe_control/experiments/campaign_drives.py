"""Random drives for the fault campaign, which are outside every form that the package fits."""

from dataclasses import dataclass, field, replace
from typing import Any

import numpy as np

from ..arrays import Array
from ..model.fence import Fence
from ..model.problem import DisturbanceEstimate, Problem
from ..model.transitions import Transitions
from ..sets.polytope import Polytope
from ..simulation.pilots import joystick

# A float, or an array that holds it for many copies of a machine at once.
Number = Any

SUBSTEPS = 5
_FREE = 1e3  # a limit that never binds
_PAYLOAD = 1.35
_POSE_NOISE = np.array([0.002, 0.002, 0.003, 0.004, 0.015])
ROOM, PILLAR = (4.0, 3.0), (1.5, 1.0, 0.3)  # half-sides; and x, y and half-side, all in metres
_RADIUS = 0.2
FEATURES = (
    "integral action",
    "drag",
    "skids",
    "a jerk limit",
    "a dead band",
    "backlash",
    "a cap",
    "a payload",
)


def _limited(value: Number, most: Number) -> Number:
    return (abs(value + most) - abs(value - most)) / 2


@dataclass(frozen=True)
class Drive:
    """From a commanded rate to a moving body, in units of the largest command.

    The command passes a dead band and a cap. A motor follows it with `bandwidth`, against `drag`
    and `friction` and with an `integral` of its error, within limits on acceleration and jerk. The
    body follows the wheels within their `grip`, and the load follows the body within `play`.
    """

    bandwidth: float
    acceleration: float = _FREE
    dead_band: float = 0.0
    cap: float = _FREE
    integral: float = 0.0
    friction: float = 0.0
    drag: float = 0.0
    jerk: float = _FREE
    grip: float = _FREE
    play: float = 0.0
    mass: float = 1.0

    def advance(self, state: list[Number], command: Number, step: float) -> list[Number]:
        """Return the next wheel rate, body rate, acceleration, integral, play taken, and travel."""
        wheels, body, acceleration, integral, taken, _ = state
        wanted = _limited(command - _limited(command, self.dead_band), self.cap)
        force = self.bandwidth * (wanted - wheels) + self.integral * integral
        force += self.drag * (wanted * abs(wanted) - wheels * abs(wheels)) - self.friction * wheels
        force = _limited(force, self.acceleration) / self.mass
        acceleration = acceleration + _limited(force - acceleration, self.jerk * step)
        integral = _limited(integral + step * (wanted - wheels), 1.0)
        wheels = wheels + step * acceleration
        body = body + _limited(wheels - body, self.grip * step)
        now_taken = _limited(taken + step * body, self.play / 2)
        return [wheels, body, acceleration, integral, now_taken, step * body - now_taken + taken]


def _random_drive(random: np.random.Generator, features: tuple[str, ...]) -> Drive:
    draw = random.uniform
    drive = Drive(draw(4, 12), random.choice([_FREE, draw(1, 4)]))
    changes: dict[str, dict[str, Any]] = {
        "integral action": {"integral": draw(0.7, 6), "friction": draw(0, 1)},
        "drag": {"bandwidth": draw(0.15, 0.8), "drag": draw(1.5, 4)},
        "skids": {"bandwidth": draw(15, 25), "acceleration": _FREE, "grip": draw(1.5, 4)},
        "a jerk limit": {"jerk": draw(15, 50), "acceleration": draw(1, 2.5)},
        "a dead band": {"dead_band": draw(0.03, 0.15)},
        "backlash": {"play": draw(0.002, 0.02)},
        "a cap": {"cap": draw(0.3, 0.8)},
        "a payload": {"mass": draw(1.2, 2)},
    }
    for feature in features:
        drive = replace(drive, **changes[feature])
    return drive


@dataclass(eq=False)
class DrivenMachine:
    """An axis with one drive, or a wheeled robot with one for its speed and one for its turning.

    `units` are the drives' largest commands, which act `delay` substeps late. Where the machine
    is, it holds in `place` (x + iy, or the axis's position) and `yaw`. The sensors read the wheels.
    """

    problem: Problem
    features: tuple[str, ...]
    drives: list[Drive]
    units: list[float]
    delay: int
    random: np.random.Generator
    place: Number = 0j
    yaw: Number = 0.0
    states: list[list[Number]] = field(default_factory=list)
    on_the_way: list[list[Number]] = field(default_factory=list)

    def __post_init__(self) -> None:
        self.states = self.states or [[0.0] * 6 for _ in self.drives]
        self.on_the_way = self.on_the_way or [[0.0] * len(self.drives)] * self.delay

    def at_rest(self) -> "DrivenMachine":
        """Return the same machine, at rest in the middle of its limits."""
        return replace(self, place=0j, yaw=0.0, states=[], on_the_way=[])

    def add_payload(self) -> None:
        """Make it heavier than in its log."""
        self.drives = [replace(drive, mass=_PAYLOAD * drive.mass) for drive in self.drives]

    def true_state(self) -> Array:
        """Return the problem's states."""
        rates = [unit * state[0] for unit, state in zip(self.units, self.states, strict=True)]
        pose = [self.place.real, self.place.imag, self.yaw][: 2 * len(rates) - 1]
        return np.array([*pose, *rates][: len(self.problem.states)])

    def measure(self) -> Array:
        """Return the states as the sensors give them."""
        errors = self.problem.estimation_error
        return self.true_state() + errors * self.random.uniform(-1, 1, len(errors))

    def step(self, command: list[Number]) -> list[Number]:
        """Run one sample, and return the place after each substep."""
        step, path = self.problem.sample_time / SUBSTEPS, []
        scaled = [value / unit for value, unit in zip(command, self.units, strict=True)]
        for _ in range(SUBSTEPS):
            acting, *self.on_the_way = [*self.on_the_way, scaled]
            drives = zip(self.drives, self.states, acting, strict=True)
            self.states = [drive.advance(state, value, step) for drive, state, value in drives]
            travel, *turn = (u * s[-1] for u, s in zip(self.units, self.states, strict=True))
            self.yaw = self.yaw + sum(turn)
            self.place = self.place + travel * np.e ** (1j * (self.yaw - sum(turn) / 2))
            path.append(self.place)
        return path

    def record(self) -> Transitions:
        """Return a log of the same machine, driven by hand as the guides advise."""
        twin, problem, random = self.at_rest(), self.problem, self.random
        period, top = problem.sample_time, np.array(self.units)
        hold = random.uniform(1.2, 3) if problem.fence else random.uniform(0.3, 1.2)
        pilot = joystick(problem, hold, int(random.integers(2**31)))
        commands = [next(pilot) for _ in range(round(120 / period))]
        if problem.fence and random.random() < 0.7:  # a long run at full speed, and a long wait
            commands += [top * [1, 0]] * round(15 / period) + [0 * top] * round(30 / period)
        states, last, fastest = [], 0 * top, top * random.choice([2, 0.3, 0.1])
        for sample, command in enumerate(commands):
            states.append(twin.measure())
            if not problem.fence:  # the hand keeps the axis near its range, and may be gentle
                change = np.clip(command - top * states[-1][0] ** 3, -top, top) - last
                commands[sample] = command = last = last + np.clip(change, -fastest, fastest)
            twin.step(command.tolist())
        return Transitions.from_run(np.array(states), np.array(commands))


def _features(random: np.random.Generator) -> tuple[str, ...]:
    chosen = random.choice(len(FEATURES), random.integers(1, 4), replace=False)
    return tuple(FEATURES[index] for index in sorted(chosen))


def random_robot(random: np.random.Generator) -> DrivenMachine:
    """Return a wheeled robot in a room with a pillar. Its turning has half of its features."""
    features, units = _features(random), [random.uniform(0.4, 1.5), random.uniform(1, 2)]
    turning = tuple(feature for feature in features if random.random() < 0.5)
    corners = np.array([[-1, -1], [1, -1], [1, 1], [-1, 1]])
    fence = Fence(corners * ROOM, (PILLAR[:2] + corners * PILLAR[2],), _RADIUS)
    limits = Polytope.from_box(-np.array(units) * [0.5, 1], units)
    problem = Problem(
        sample_time=float(random.choice([0.05, 0.1])),
        states=("x", "y", "yaw", "speed", "turn_rate"),
        inputs=("forward", "turn"),
        state_limits=fence.scales(limits),
        input_limits=limits,
        disturbance=DisturbanceEstimate(),
        estimation_error=_POSE_NOISE * random.uniform(0.3, 1.5),
        fence=fence,
        history="auto",
    )
    drives = [_random_drive(random, own) for own in (features, turning)]
    return DrivenMachine(problem, features, drives, units, int(random.integers(8)), random)


def random_axis(random: np.random.Generator) -> DrivenMachine:
    """Return an axis under speed commands. On half of them only the position is measured."""
    features, top, count = _features(random), random.uniform(0.4, 1.2), int(random.integers(1, 3))
    reach = np.array([1.0, 1.5 * top])[:count]
    problem = Problem(
        sample_time=0.05,
        states=("position", "speed")[:count],
        inputs=("command",),
        state_limits=Polytope.from_box(-reach, reach),
        input_limits=Polytope.from_box([-top], [top]),
        disturbance=DisturbanceEstimate(),
        estimation_error=np.array([2e-4, 2e-3])[:count] * random.uniform(0.3, 3),
        history="auto",
    )
    drives = [_random_drive(random, features)]
    return DrivenMachine(problem, features, drives, [top], int(random.integers(6)), random)
