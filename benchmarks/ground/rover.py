"""The machine that a fence guards: a wheeled robot on MuJoCo's contact physics, in a room."""

from typing import Any

import numpy as np

from cmz_safe_control.arrays import Array

from .machine import Input, Machine, State

ROOM = [[-3, -2], [3, -2], [3, 0.5], [0.5, 0.5], [0.5, 3], [-3, 3]]
PILLAR = [[-1.8, 0.6], [-1.2, 0.6], [-1.2, 1.2], [-1.8, 1.2]]
RADIUS = 0.2
_WHEEL_RADIUS, _TRACK = 0.05, 0.3
_ACCELERATION_LIMITS = np.array([2.0, 6.0])  # m/s² and rad/s²
_MODEL = """
<mujoco>
  <option timestep="0.005" integrator="implicitfast"/>
  <worldbody>
    <geom type="plane" size="0 0 1"/>
    <body pos="0 0 0.05">
      <freejoint/>
      <geom type="box" size="0.12 0.1 0.01" pos="-0.03 0 0" mass="8" contype="0" conaffinity="0"/>
      <geom type="sphere" size="0.02" pos="-0.15 0 -0.03" condim="1" priority="1" mass="0.01"/>
      <geom type="sphere" size="0.02" pos="0.15 0 -0.029" condim="1" priority="1" mass="0.01"/>
      <body pos="0 0.15 0">
        <joint name="left" axis="0 1 0"/><geom type="sphere" size="0.05" mass="0.2"/>
      </body>
      <body pos="0 -0.15 0">
        <joint name="right" axis="0 1 0"/><geom type="sphere" size="0.05" mass="0.2"/>
      </body>
    </body>
  </worldbody>
  <actuator><velocity joint="left" kv="0.08"/><velocity joint="right" kv="0.08"/></actuator>
</mujoco>
"""


class Rover(Machine):
    """Its driver acts one sample late and limits acceleration, and its wheels lag and slip."""

    title, simulator, modules = "Wheeled robot in a room", "MuJoCo", ("mujoco",)
    sample_time = 0.05
    log_samples = 2400
    states = (
        *(State(name, sensor_error=3e-3) for name in ("x", "y", "yaw")),
        State("speed", sensor_error=5e-3),
        State("turn_rate", sensor_error=0.02),
    )
    inputs = (Input("speed_command", -0.4, 0.8), Input("turn_command", -1.5, 1.5))

    def _start(self) -> None:
        import mujoco

        self._model = mujoco.MjModel.from_xml_string(_MODEL)
        self._data = mujoco.MjData(self._model)
        self._data.qpos[:2] = -0.5, -0.8
        self._ramped: Array = np.zeros(2)
        self._delayed: Array = np.zeros(2)

    def true_state(self) -> Array:
        pose, velocity = self._data.qpos, self._data.qvel
        yaw = 2 * np.arctan2(pose[6], pose[3])
        speed = velocity[:2] @ [np.cos(yaw), np.sin(yaw)]
        return np.r_[pose[:2], wrapped(yaw), speed, velocity[5]]

    def step(self, command: Array) -> None:
        import mujoco

        most = self.sample_time * _ACCELERATION_LIMITS
        self._ramped += np.clip(self._delayed - self._ramped, -most, most)
        self._delayed = np.array(command, float)
        speed, turn_rate = self._ramped
        self._data.ctrl[:] = (speed + np.array([-1, 1]) * _TRACK / 2 * turn_rate) / _WHEEL_RADIUS
        mujoco.mj_step(self._model, self._data, round(self.sample_time / self._model.opt.timestep))

    def joystick(self) -> Array:
        """Return what a person with a joystick might ask for next."""
        (reverse, right), (forward, left) = self.input_lower, self.input_upper
        random = self.random
        speed = random.choice([reverse, 0, forward, forward, random.uniform(reverse, forward)])
        return np.array([speed, random.choice([0, 0, right, left, random.uniform(right, left)])])

    def record(self) -> tuple[Array, Array]:
        """Drive about by joystick, on open ground."""
        states, commands = [], []
        for sample in range(self.log_samples):
            if sample == 0 or self.random.random() < 0.06:
                command = self.joystick()
            states.append(self.measure())
            commands.append(command)
            self.step(command)
        return np.array(states), np.array(commands)

    def problem(self) -> dict[str, Any]:
        fence = {"inside": ROOM, "keep_out": [PILLAR], "radius": RADIUS}
        return super().problem() | {"fence": fence}


def wrapped(angle: float) -> float:
    """Return the same angle between -π and π."""
    return (angle + np.pi) % (2 * np.pi) - np.pi
