"""What every simulated machine offers, and the log that a user would record from it."""

import io
from abc import ABC, abstractmethod
from contextlib import redirect_stdout
from importlib.util import find_spec
from typing import Any, ClassVar, NamedTuple

import numpy as np

from cmz_safe_control.arrays import Array


class State(NamedTuple):
    """A measured state, with its limits and the bound on its sensor's error."""

    name: str
    lower: float = -np.inf
    upper: float = np.inf
    sensor_error: float = 0.0


class Input(NamedTuple):
    """An input, with its limits."""

    name: str
    lower: float
    upper: float


class Machine(ABC):
    """A third-party simulator behind noisy sensors.

    One generator draws the sensors' noise and the pilots' choices, so the seed fixes a whole run.
    """

    title: ClassVar[str]
    simulator: ClassVar[str]
    modules: ClassVar[tuple[str, ...]]  # what must be installed
    sample_time: ClassVar[float]
    states: ClassVar[tuple[State, ...]]
    inputs: ClassVar[tuple[Input, ...]]

    def __init__(self, seed: int) -> None:
        self.random = np.random.default_rng(seed)
        self.error = np.array([state.sensor_error for state in self.states])
        self.input_lower, self.input_upper = np.array([(u.lower, u.upper) for u in self.inputs]).T
        with redirect_stdout(io.StringIO()):  # the simulators' banners
            self._start()

    @classmethod
    def unavailable(cls) -> str:
        """Return why the machine cannot be run here, or nothing."""
        return next((f"{name} is not installed" for name in cls.modules if not find_spec(name)), "")

    @abstractmethod
    def _start(self) -> None:
        """Build the simulator, in its first state."""

    @abstractmethod
    def true_state(self) -> Array:
        """Return the measured states without their noise. A guard never sees this."""

    @abstractmethod
    def step(self, command: Array) -> None:
        """Hold a command for one sample."""

    @abstractmethod
    def record(self) -> tuple[Array, Array]:
        """Run with no guard, and return the measured states and the commands."""

    def measure(self) -> Array:
        """Return what the sensors read."""
        return self.true_state() + self.error * self.random.uniform(-1, 1, len(self.error))

    def problem(self) -> dict[str, Any]:
        """Return the entries of the problem file that a user would write."""
        return {
            "format": 1,
            "sample_time": self.sample_time,
            "states": [state.name for state in self.states],
            "inputs": [command.name for command in self.inputs],
            "input_limits": _box(self.input_lower, self.input_upper),
            "estimation_error": {"bound": self.error.tolist()},
            "disturbance": {"estimate": {"margin": 1.2}},
            "history": "auto",
        }


class PilotedMachine(Machine):
    """A machine with limits on its states, and a pilot: the controller that its user has."""

    log_samples = 4000
    steered: ClassVar[tuple[str, ...]]  # the states that a set-point names
    dither: ClassVar[float]  # as a share of each input's half-width
    settling_samples: ClassVar[int]  # about how long the pilot needs to reach a set-point

    def __init__(self, seed: int) -> None:
        self.lower, self.upper = np.array([(x.lower, x.upper) for x in self.states]).T
        self.middle, self.half_width = (self.upper + self.lower) / 2, (self.upper - self.lower) / 2
        names = [state.name for state in self.states]
        self.steered_indices = [names.index(name) for name in self.steered]
        super().__init__(seed)

    @abstractmethod
    def _control_law(self, set_point: Array) -> Array:
        """Return the pilot's command before the input limits."""

    def pilot(self, set_point: Array, dither: Array | float = 0.0) -> Array:
        """Return the pilot's command, inside the input limits."""
        half_width = (self.input_upper - self.input_lower) / 2
        command = self._control_law(set_point) + dither * half_width
        return np.clip(command, self.input_lower, self.input_upper)

    def random_set_point(self, share: float) -> Array:
        """Return a set-point within this share of the limits, about their middle."""
        lower, upper = self.lower[self.steered_indices], self.upper[self.steered_indices]
        offset = share * (upper - lower) * self.random.uniform(-1, 1, len(lower))
        return (lower + upper + offset) / 2

    def record(self) -> tuple[Array, Array]:
        """Let the pilot visit random set-points, with a dither that is held for a few samples."""
        states, commands = [], []
        for sample in range(self.log_samples):
            if sample % self.settling_samples == 0:
                set_point = self.random_set_point(0.8)
            if sample == 0 or self.random.random() < 0.4:
                dither = self.dither * self.random.uniform(-1, 1, len(self.inputs))
            states.append(self.measure())
            commands.append(self.pilot(set_point, dither))
            self.step(commands[-1])
        return np.array(states), np.array(commands)

    def problem(self) -> dict[str, Any]:
        return super().problem() | {"state_limits": _box(self.lower, self.upper)}


def _box(lower: Array, upper: Array) -> dict[str, list[float]]:
    return {"lower": lower.tolist(), "upper": upper.tolist()}
