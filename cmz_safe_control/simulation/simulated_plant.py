"""Machines to try a controller on. They alone know the truth; no controller or learner reads it."""

from collections import deque
from dataclasses import dataclass
from typing import Protocol

import numpy as np
from numpy.typing import ArrayLike

from ..arrays import Array, checked_array
from ..errors import InputError
from ..model.keep_out import zone_at
from ..model.problem import Problem
from ..sets.polytope import Polytope
from ..sets.zonotope import Zonotope

DISTURBANCES = ("uniform", "vertex", "adversarial")

# A limit is crossed once it is exceeded by more than the rounding error of its own sum.
_ROUNDING = 1e-12
_NEAR = 0.01  # metres; any more of a gap to a map need not be measured
# Keeps these draws apart from a controller's dither with the same seed.
_STREAM = 0x504C414E54


class Dynamics(Protocol):
    """One sample of a machine's motion, with no disturbance. It keeps any hidden states itself."""

    def __call__(self, state: Array, acting: Array) -> Array: ...


class LinearDynamics:
    """`x+ - x0 = A (x - x0) + B (u - u0)`, about the problem's operating point."""

    def __init__(self, problem: Problem, a: ArrayLike, b: ArrayLike) -> None:
        n, m = len(problem.states), len(problem.inputs)
        self.a = checked_array(np.ravel(a), "a, row by row,", (n * n,)).reshape(n, n)
        self.b = checked_array(np.ravel(b), "b, row by row,", (n * m,)).reshape(n, m)
        self._state, self._input = problem.operating_state, problem.operating_input

    def __call__(self, state: Array, acting: Array) -> Array:
        return self._state + self.a @ (state - self._state) + self.b @ (acting - self._input)


@dataclass
class DifferentialDrive:
    """A robot in a straight corridor: state (offset, heading), input the commanded turn rate.

    It follows the exact arc. Its wheels slip, so it makes only `speed_gain` of the commanded
    `speed` and `turn_gain` of the commanded turn rate.
    """

    sample_time: float
    speed_gain: float = 1.0
    turn_gain: float = 1.0
    speed: float = 0.0

    def __call__(self, state: Array, acting: Array) -> Array:
        offset, heading = state
        turn = self.turn_gain * acting[0] * self.sample_time
        chord = self.speed_gain * self.speed * self.sample_time * np.sinc(turn / (2 * np.pi))
        return np.array([offset + chord * np.sin(heading + turn / 2), heading + turn])


class SimulatedPlant:
    """A machine with the problem's delay and estimation error, and a count of its violations.

    `disturbance` is uniform in the generators' factors, at their vertices, or adversarial: towards
    the nearest state limit, which the estimation error then hides. The first two depend on the
    seed and the step alone. They come from `disturbance_set`, by default the problem's.
    """

    def __init__(
        self,
        problem: Problem,
        dynamics: Dynamics,
        disturbance: str = "uniform",
        seed: int = 0,
        initial_state: ArrayLike | None = None,
        disturbance_set: Zonotope | None = None,
    ) -> None:
        if disturbance not in DISTURBANCES:
            raise InputError(f"disturbance must be one of {', '.join(DISTURBANCES)}")
        disturbances = disturbance_set or problem.disturbance
        if not isinstance(disturbances, Zonotope):
            raise InputError("the problem only estimates the disturbance; give disturbance_bound")
        start = problem.operating_state if initial_state is None else initial_state
        self._problem, self._dynamics = problem, dynamics
        self._disturbances, self._kind = disturbances, disturbance
        self._random = np.random.default_rng([seed, _STREAM])
        self._on_the_way = deque([problem.operating_input] * problem.input_delay)
        self.state = checked_array(start, "initial_state", (len(problem.states),))
        self.measurement = self._measure()
        self.steps = 0
        self.state_violations = int(self._outside())
        self.input_violations = 0

    def step(self, command: ArrayLike) -> Array:
        """Send a command, advance one sample and return the new measurement."""
        sent = checked_array(command, "the command", (len(self._problem.inputs),))
        self._on_the_way.append(sent)
        undisturbed = (
            self._dynamics(self.state, self._on_the_way.popleft()) + self._disturbances.center
        )
        self.state = undisturbed + self._draw(self._disturbances.generators, undisturbed)
        self.measurement = self._measure()
        self.steps += 1
        self.state_violations += self._outside()
        self.input_violations += _crossed(self._problem.input_limits, sent)
        return self.measurement

    def _outside(self) -> bool:
        problem = self._problem
        fenced_out = problem.fence and not problem.fence.gaps([self.state], _NEAR)[0] > 0
        in_a_zone = zone_at(problem.keep_out, self.state, np.zeros(len(self.state)))
        return bool(fenced_out or in_a_zone) or _crossed(problem.enforced_limits, self.state)

    def _measure(self) -> Array:
        return self.state - self._draw(np.diag(self._problem.estimation_error), self.state)

    def _draw(self, generators: Array, state: Array) -> Array:
        factors = 2 * self._random.random(len(generators.T)) - 1
        if self._kind == "uniform":
            return generators @ factors
        if self._kind == "adversarial":
            limits, centre = self._problem.state_limits, self._problem.operating_state
            used = limits.H @ (state - centre) / (limits.h - limits.H @ centre)
            outwards = limits.H[np.argmax(used)] @ generators
            factors = np.where(outwards == 0, factors, outwards)
        return generators @ np.copysign(1.0, factors)


def _crossed(limits: Polytope | None, point: Array) -> bool:
    if limits is None:
        return False
    rounding = _ROUNDING * (np.abs(limits.H) @ np.abs(point))
    return not (np.isfinite(point).all() and (limits.H @ point <= limits.h + rounding).all())
