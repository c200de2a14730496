"""The machines that a tube guards, with the limits that a user would set.

Each imports its simulator late, so that one that is not installed leaves the others usable.
"""

import random
from importlib.resources import files
from typing import ClassVar

import numpy as np
from scipy.spatial.transform import Rotation

from cmz_safe_control.arrays import Array

from .machine import Input, PilotedMachine, State


class Heaters(PilotedMachine):
    """Two coupled heaters. The sensors lag the heaters, and read in steps of 0.32 K."""

    title, simulator, modules = "Two heaters", "TCLab", ("tclab",)
    sample_time = 2.0
    states = (State("T1", 28, 48, 0.5), State("T2", 26, 40, 0.5))
    inputs = (Input("Q1", 0, 100), Input("Q2", 0, 100))
    steered, dither, settling_samples = ("T1", "T2"), 0.5, 150

    def _start(self) -> None:
        import tclab

        random.seed(int(self.random.integers(2**31)))  # TCLab's noise is the global generator's
        self._lab, self._time = tclab.TCLabModel(synced=False), 0.0
        self._lab.tlast = 0.0  # it starts at the wall clock's time, and no run would repeat
        for _ in range(400):  # warm up into the limits
            self.step(np.array([26.0, 30.0]))

    def true_state(self) -> Array:
        return np.array([self._lab._T1, self._lab._T2])  # TCLab has no public name for these

    def measure(self) -> Array:
        return np.array([self._lab.T1, self._lab.T2])

    def step(self, command: Array) -> None:
        self._lab.Q1(command[0])
        self._lab.Q2(command[1])
        self._time += self.sample_time
        self._lab.update(self._time)

    def _control_law(self, set_point: Array) -> Array:
        feedforward = (set_point - 21) * np.array([1.5, 2.5])
        return feedforward + np.array([4, 8]) * (set_point - self.true_state())


class _GymnasiumModel(PilotedMachine):
    """One of the MuJoCo models that come with Gymnasium."""

    simulator, modules = "MuJoCo", ("mujoco", "gymnasium")
    asset: ClassVar[str]

    def _start(self) -> None:
        import mujoco

        path = files("gymnasium") / "envs/mujoco/assets" / self.asset
        self._model = mujoco.MjModel.from_xml_path(str(path))
        self._data = mujoco.MjData(self._model)

    def step(self, command: Array) -> None:
        import mujoco

        self._data.ctrl[:] = command
        mujoco.mj_step(self._model, self._data, round(self.sample_time / self._model.opt.timestep))


class Pendulum(_GymnasiumModel):
    """An unstable cart and pole, whose two velocities are not measured."""

    title, asset = "Cart and pole, encoders only", "inverted_pendulum.xml"
    sample_time = 0.02
    states = (State("position", -0.8, 0.8, 2e-4), State("angle", -0.15, 0.15, 2e-4))
    inputs = (Input("force", -3, 3),)
    steered, dither, settling_samples = ("position",), 0.15, 150

    def true_state(self) -> Array:
        return self._data.qpos.copy()

    def _control_law(self, set_point: Array) -> Array:
        (position, angle), (speed, rate) = self._data.qpos, self._data.qvel
        error = np.clip(position - set_point[0], -0.8, 0.8)
        return np.array([0.6 * error + 0.8 * speed + 6 * angle + rate])


class Arm(_GymnasiumModel):
    """A two-link arm, driven by torques, with limits on its angles and rates."""

    title, asset = "Two-link arm", "reacher.xml"
    sample_time = 0.02
    states = (
        State("shoulder", -1.5, 1.5, 1e-3),
        State("elbow", -2, 2, 1e-3),
        State("shoulder_rate", -6, 6, 0.03),
        State("elbow_rate", -6, 6, 0.03),
    )
    inputs = (Input("shoulder_torque", -0.3, 0.3), Input("elbow_torque", -0.3, 0.3))
    steered, dither, settling_samples = ("shoulder", "elbow"), 0.4, 50

    def true_state(self) -> Array:
        return np.r_[self._data.qpos[:2], self._data.qvel[:2]]

    def _control_law(self, set_point: Array) -> Array:
        angles, rates = self._data.qpos[:2], self._data.qvel[:2]
        return 0.05 * (np.clip(3 * (set_point - angles), -4, 4) - rates)


class Servos(Arm):
    """That arm under speed servos, whose driver acts one sample late and limits acceleration."""

    title = "Servos that limit acceleration"
    states = (State("shoulder", -1.5, 1.5, 1e-4), State("elbow", -2, 2, 1e-4))
    inputs = (Input("shoulder_speed", -1.5, 1.5), Input("elbow_speed", -1.5, 1.5))
    settling_samples = 120
    _ACCELERATION, _SERVO_GAIN = 5.0, 0.25

    def _start(self) -> None:
        super()._start()
        self._ramp, self._waiting = np.zeros((2, 2))

    def true_state(self) -> Array:
        return self._data.qpos[:2].copy()

    def step(self, command: Array) -> None:
        import mujoco

        tick = self._model.opt.timestep
        for _ in range(round(self.sample_time / tick)):
            most = self._ACCELERATION * tick
            self._ramp += np.clip(self._waiting - self._ramp, -most, most)
            self._data.ctrl[:] = self._SERVO_GAIN * (self._ramp - self._data.qvel[:2])
            mujoco.mj_step(self._model, self._data)
        self._waiting = np.array(command, float)

    def _control_law(self, set_point: Array) -> Array:
        return np.clip(2 * (set_point - self.true_state()), -1.1, 1.1)


class Car(PilotedMachine):
    """A single-track car that keeps its lane at 72 km/h. Slip and yaw rate are not measured."""

    title, simulator, modules = "Car in its lane", "CommonRoad", ("vehiclemodels",)
    sample_time = 0.05
    states = (
        State("offset", -1, 1, 0.01),
        State("heading", -0.1, 0.1, 1e-3),
        State("steering", -0.04, 0.04, 2e-4),
    )
    inputs = (Input("steering_rate", -0.3, 0.3),)
    steered, dither, settling_samples = ("offset",), 0.3, 60
    _VEHICLE, _SPEED, _EULER_STEPS = 2, 20.0, 10

    def _start(self) -> None:
        from vehiclemodels.vehicle_parameters import setup_vehicle_parameters

        self._parameters = setup_vehicle_parameters(self._VEHICLE)
        # x, y, steering angle, speed, heading, yaw rate, slip angle
        self._state = np.array([0, 0, 0, self._SPEED, 0, 0, 0])

    def true_state(self) -> Array:
        return self._state[[1, 4, 2]]

    def step(self, command: Array) -> None:
        from vehiclemodels.vehicle_dynamics_st import vehicle_dynamics_st

        for _ in range(self._EULER_STEPS):
            slope = vehicle_dynamics_st(self._state, [command[0], 0], self._parameters)
            self._state = self._state + self.sample_time / self._EULER_STEPS * np.array(slope)

    def _control_law(self, set_point: Array) -> Array:
        offset, heading, steering = self.true_state()
        return np.array([8 * (0.015 * (set_point[0] - offset) - 0.3 * heading - steering)])


class Quadrotor(PilotedMachine):
    """A Crazyflie in a room, flown by thrust and body rates. Its rotor speeds are not measured."""

    title, simulator, modules = "Quadrotor", "RotorPy", ("rotorpy",)
    sample_time = 0.02
    states = (
        *(State(name, -1.5, 1.5, 2e-3) for name in ("x", "y", "z")),
        *(State(name, -1.2, 1.2, 5e-3) for name in ("vx", "vy", "vz")),
        *(State(name, -0.25, 0.25, 1e-3) for name in ("roll", "pitch")),
        State("yaw", -0.15, 0.15, 1e-3),
        *(State(name, -2, 2, 0.01) for name in ("p", "q", "r")),
    )
    inputs = (
        Input("thrust", 0.2, 0.4),
        Input("p_command", -2, 2),
        Input("q_command", -2, 2),
        Input("r_command", -1, 1),
    )
    steered, dither, settling_samples = ("x", "y", "z", "yaw"), 0.25, 150
    _MASS, _GRAVITY = 0.03, 9.81

    def _start(self) -> None:
        from rotorpy.vehicles.crazyflie_params import quad_params
        from rotorpy.vehicles.multirotor import Multirotor

        self._vehicle = Multirotor(
            quad_params | {"k_w": 20},
            control_abstraction="cmd_ctbr",
            integrator_kwargs={"method": "RK23", "first_step": self.sample_time},
        )
        self._state = {key: part.astype(float) for key, part in self._vehicle.initial_state.items()}

    def true_state(self) -> Array:
        angles = Rotation.from_quat(self._state["q"]).as_euler("xyz")
        return np.r_[self._state["x"], self._state["v"], angles, self._state["w"]]

    def step(self, command: Array) -> None:
        control = {"cmd_thrust": command[0], "cmd_w": command[1:]}
        self._state = self._vehicle.step(self._state, control, self.sample_time)

    def _control_law(self, set_point: Array) -> Array:
        position, velocity, angles, _ = self.true_state().reshape(4, 3)
        wanted_velocity = np.clip(1.2 * (set_point[:3] - position), -0.9, 0.9)
        ax, ay, az = np.clip(2.5 * (wanted_velocity - velocity), -1.6, 1.6)
        wanted_angles = np.array([-ay / self._GRAVITY, ax / self._GRAVITY, set_point[3]])
        return np.r_[self._MASS * (self._GRAVITY + az), 5 * (wanted_angles - angles)]


TUBE_MACHINES: dict[str, type[PilotedMachine]] = {
    "heaters": Heaters,
    "pendulum": Pendulum,
    "arm": Arm,
    "servos": Servos,
    "car": Car,
    "quadrotor": Quadrotor,
}
