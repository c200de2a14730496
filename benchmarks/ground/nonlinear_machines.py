"""Machines from public simulators over their whole range, each with the terms its owner knows."""

import runpy
import sys
from importlib.util import find_spec
from pathlib import Path
from types import SimpleNamespace
from typing import Any, ClassVar
from unittest import mock

import numpy as np
from scipy.integrate import solve_ivp

from cmz_safe_control.arrays import Array

from .machine import Input, PilotedMachine, State
from .machines import Quadrotor


class NonlinearMachine(PilotedMachine):
    """Its problem has `terms`."""

    terms: ClassVar[str | list[str]] = "auto"

    def problem(self) -> dict[str, Any]:
        return super().problem() | {"terms": self.terms}


class Link(NonlinearMachine):
    """A pendulum with a strong motor, from hanging to well past level."""

    title, simulator, modules = "Link", "Gymnasium", ("gymnasium",)
    sample_time = 0.05
    states = (State("angle", -2.5, 2.5, 1e-3), State("rate", -6, 6, 0.02))
    inputs = (Input("torque", -7, 7),)
    steered, dither, settling_samples = ("angle",), 0.3, 40

    def _start(self) -> None:
        from gymnasium.envs.classic_control import PendulumEnv

        self._pendulum: Any = PendulumEnv()
        self._pendulum.max_torque, self._pendulum.max_speed = 7, 100
        self._pendulum.state = np.array([np.pi, 0])

    def true_state(self) -> Array:
        return self._pendulum.state - [np.pi, 0]

    def step(self, command: Array) -> None:
        self._pendulum.step(command)

    def _control_law(self, set_point: Array) -> Array:
        angle, rate = self.true_state()
        wanted_rate = np.clip(3 * (set_point[0] - angle), -4, 4)
        return np.array([5 * np.sin(angle) + 2 * (wanted_rate - rate)])


class _Integrated(NonlinearMachine):
    """Its simulator gives only the state's derivative."""

    _state: Array

    def _slope(self, state: Array, command: Array) -> Array:
        """Return the derivative, for each second."""
        raise NotImplementedError

    def true_state(self) -> Array:
        return self._state

    def step(self, command: Array) -> None:
        span, held = (0, self.sample_time), np.array(command, float)
        self._state = solve_ivp(lambda _, x: self._slope(x, held), span, self._state, rtol=1e-7).y[
            :, -1
        ]


class Reactor(_Integrated):
    """A stirred tank whose reaction runs away with the heat."""

    title, simulator, modules = "Reactor", "PC-Gym", ("pcgym",)
    sample_time = 0.6
    states = (State("concentration", 0.2, 1.0, 1e-3), State("temperature", 310, 358, 0.03))
    inputs = (Input("coolant", 250, 350),)
    steered, dither, settling_samples = ("temperature",), 0.25, 100
    terms: ClassVar = ["concentration * exp(-8750 / temperature)"]
    _COOLING = 2.09  # kelvin a minute, for each kelvin of the coolant

    def _start(self) -> None:
        spec = find_spec("pcgym")
        assert spec is not None and spec.origin is not None
        # Its models run on numpy too, and importing the whole package would need JAX.
        with mock.patch.dict(sys.modules, {"jax": SimpleNamespace(numpy=np), "jax.numpy": np}):
            models = runpy.run_path(str(Path(spec.origin).with_name("model_classes.py")))
        self._per_minute, self._state = models["cstr"](), np.array([0.77, 334.0])

    def _slope(self, state: Array, command: Array) -> Array:
        return np.asarray(self._per_minute(state, command)) / 60

    def _control_law(self, set_point: Array) -> Array:
        temperature = self._state[1:]
        uncooled = self._per_minute(self._state, temperature)[1]
        wanted = np.clip(5 * (set_point - temperature), -30, 30)
        return temperature + (wanted - uncooled) / self._COOLING


class MagnetMotor(_Integrated):
    """A permanent-magnet motor in its rotor's frame, where the speed couples the two currents."""

    title, simulator, modules = "Magnet motor", "gym-electric-motor", ("gym_electric_motor",)
    sample_time = 2e-4
    states = (
        State("speed", -300, 300, 0.05),
        State("i_d", -120, 120, 0.3),
        State("i_q", -120, 120, 0.3),
    )
    inputs = (Input("u_d", -200, 200), Input("u_q", -200, 200))
    steered, dither, settling_samples = ("speed", "i_d"), 0.12, 200
    _INERTIA, _INDUCTANCES = 0.002, (0.37e-3, 1.2e-3)

    def _start(self) -> None:
        from gym_electric_motor.physical_systems import PermanentMagnetSynchronousMotor

        self._motor, self._state = PermanentMagnetSynchronousMotor(), np.zeros(3)

    def _slope(self, state: Array, command: Array) -> Array:
        currents = np.r_[state[1:], 0]
        of_currents = self._motor.electrical_ode(currents, command, state[0])[:2]
        return np.r_[self._motor.torque(currents) / self._INERTIA, of_currents]

    def _control_law(self, set_point: Array) -> Array:
        speed, *currents = self._state
        wanted = np.array([set_point[1] / 2, np.clip(2 * (set_point[0] - speed), -85, 85)])
        unforced = self._slope(self._state, np.zeros(2))[1:]
        return np.multiply(self._INDUCTANCES, 1500 * (wanted - currents) - unforced)


class Flyer(NonlinearMachine, Quadrotor):
    """The quadrotor in a hall, fast, and free to turn."""

    title = "Fast quadrotor"
    states = (
        *(State(name, -4, 4, 2e-3) for name in ("x", "y", "z")),
        *(State(name, -2.5, 2.5, 5e-3) for name in ("vx", "vy", "vz")),
        *(State(name, -0.35, 0.35, 1e-3) for name in ("roll", "pitch")),
        State("yaw", -2.5, 2.5, 1e-3),
        *Quadrotor.states[-3:],
    )
    inputs = (Input("thrust", 0.22, 0.38), *Quadrotor.inputs[1:])
    dither = 0.4
    terms: ClassVar = [
        "thrust * (cos(yaw) * sin(pitch) * cos(roll) + sin(yaw) * sin(roll))",
        "thrust * (sin(yaw) * sin(pitch) * cos(roll) - cos(yaw) * sin(roll))",
        "thrust * cos(pitch) * cos(roll)",
        "(q * sin(roll) + r * cos(roll)) * tan(pitch)",
        "q * cos(roll) - r * sin(roll)",
        "(q * sin(roll) + r * cos(roll)) / cos(pitch)",
        *(f"thrust * {velocity}" for velocity in ("vx", "vy", "vz")),
    ]

    def _control_law(self, set_point: Array) -> Array:
        position, velocity, angles, _ = self.true_state().reshape(4, 3)
        wanted_velocity = np.clip(1.2 * (set_point[:3] - position), -1.9, 1.9)
        ax, ay, az = np.clip(2.5 * (wanted_velocity - velocity), -2, 2)
        ahead = complex(ax, ay) * np.exp(-1j * angles[2]) / self._GRAVITY
        rates = 5 * (np.array([-ahead.imag, ahead.real, set_point[3]]) - angles)
        most = np.array([1.5, 1.5, 0.8])
        return np.r_[self._MASS * (self._GRAVITY + az), rates.clip(-most, most)]


NONLINEAR_MACHINES: dict[str, type[PilotedMachine]] = {
    "link": Link,
    "reactor": Reactor,
    "magnet_motor": MagnetMotor,
    "flyer": Flyer,
}
