"""A three-joint arm on MuJoCo behind ros2_control's topics, and the files that its owner makes."""

import io
from collections.abc import Callable
from contextlib import redirect_stderr, redirect_stdout
from pathlib import Path
from typing import Any

import numpy as np
import yaml
from rosbags.rosbag2 import Writer
from rosbags.typesys import Stores, get_typestore

from cmz_safe_control import CmzError
from cmz_safe_control.arrays import Array
from cmz_safe_control.cli.main import main

JOINTS = ["shoulder_pan", "shoulder_lift", "elbow"]
MIDDLE, START = np.array([0, -0.8, 1.2]), np.array([0.6, -0.4, 1.8])
REACH, SPEED = 1.0, 1.5  # the limits: radians from the middle, and radians a second
STATE_PERIOD, COMMAND_PERIOD = 0.01, 0.02
EPOCH = 1_700_000_000  # seconds, at which a simulated clock starts
_SERVOS = {"position": 'kp="400" kv="60"', "velocity": 'kv="60"'}
_MODEL = """
<mujoco>
  <option timestep="0.002" integrator="implicitfast"/>
  <default>
    <joint armature="0.8" damping="1" frictionloss="0.3" axis="0 1 0"/>
    <geom type="capsule" size="0.04" contype="0" conaffinity="0"/>
  </default>
  <worldbody>
    <body gravcomp="1">
      <joint name="shoulder_pan" axis="0 0 1"/> <geom fromto="0 0 0 0 0 .2" mass="3"/>
      <body pos="0 0 .2" gravcomp="1">
        <joint name="shoulder_lift"/> <geom fromto="0 0 0 .4 0 0" mass="4"/>
        <body pos=".4 0 0" gravcomp="1">
          <joint name="elbow"/> <geom fromto="0 0 0 .4 0 0" mass="2"/>
        </body>
      </body>
    </body>
  </worldbody>
  <actuator>{}</actuator>
</mujoco>
"""
MODES = tuple(_SERVOS)
Policy = Callable[[Array], Array]  # from the angles to a command, once in each COMMAND_PERIOD


class JointedArm:
    """Holds its last command for ever, as a forward controller does.

    `reach` is how near it has come to any limit, which is at 1, between samples too.
    """

    def __init__(self, mode: str, seed: int) -> None:
        import mujoco

        servos = (f'<{mode} joint="{j}" {_SERVOS[mode]} forcerange="-60 60"/>' for j in JOINTS)
        self._model = mujoco.MjModel.from_xml_string(_MODEL.format("".join(servos)))
        self._data, self._step = mujoco.MjData(self._model), mujoco.mj_step
        self.mode, self.random, self.reach = mode, np.random.default_rng(seed), 0.0
        self.angles, self.command = self._data.qpos, self._data.ctrl
        self.angles[:], self.command[:] = START, START * (mode == "position")

    def advance(self, seconds: float) -> float:
        """Run up to so long after the start, and return the time that the simulation reached."""
        data = self._data
        while data.time + self._model.opt.timestep <= seconds:
            self._step(self._model, data)
            self.reach = max(self.reach, *abs(data.qpos - MIDDLE) / REACH, *abs(data.qvel) / SPEED)
        return float(data.time)

    def measure(self) -> tuple[Array, Array]:
        """Return the encoders' angles and speeds."""
        return self.angles.round(4), self._data.qvel + self.random.uniform(-0.003, 0.003, 3)


def towards(mode: str, start: Array, aim: Array) -> Policy:
    """Return a pilot who goes gently to an aim."""
    place = start.copy()

    def policy(angles: Array) -> Array:
        place[:] += COMMAND_PERIOD * np.clip(3 * (aim - place), -0.5, 0.5)
        return place.copy() if mode == "position" else np.clip(3 * (aim - angles), -0.5, 0.5)

    return policy


def reckless(mode: str, random: np.random.Generator) -> Policy:
    """Return a pilot who holds each joint's command at one end of its range or the other."""
    signs = random.choice([-1.0, 1.0], 3)

    def policy(_: Array) -> Array:
        signs[:] = random.choice([-1, 1], 3) if random.random() < 0.015 else signs
        return MIDDLE + 1.2 * signs if mode == "position" else signs.copy()

    return policy


def jog(mode: str, random: np.random.Generator) -> Policy:
    """Return the owner, who jogs each joint at changing speeds and turns back near its limits."""
    speeds, place = np.zeros(3), START.copy()

    def policy(angles: Array) -> Array:
        speeds[:] = np.where(random.random(3) < 0.05, random.uniform(-1, 1, 3), speeds)
        is_far = abs(angles - MIDDLE) > 0.85 * REACH
        speeds[is_far] = -np.copysign(speeds, angles - MIDDLE)[is_far]
        place[:] += COMMAND_PERIOD * speeds
        return (place if mode == "position" else speeds).copy()

    return policy


def ticks(random: np.random.Generator, period: float, seconds: float, jitter: float) -> Array:
    """Return the times of a timer with a random phase, which is `jitter` late on average."""
    due = np.arange(random.uniform(0, period), seconds, period)
    return np.sort(due + random.exponential(jitter, len(due)))


def record_bag(
    arm: JointedArm, path: Path, jitter: float, seconds: float = 70, trajectories: bool = False
) -> None:
    """Write the owner's jog, on a simulated clock. The commands are arrays, or `trajectories`."""
    store, random = get_typestore(Stores.ROS2_JAZZY), arm.random
    policy, none = jog(arm.mode, random), np.zeros(0)

    def message(kind: str, *fields: Any) -> Any:
        return store.types[kind.replace("/", "/msg/")](*fields)

    def header(nanoseconds: int) -> Any:
        stamp = message("builtin_interfaces/Time", *divmod(nanoseconds, 10**9))
        return message("std_msgs/Header", stamp, "")

    def command() -> tuple[str, Any]:
        arm.command[:] = values = policy(arm.angles)
        if not trajectories:
            layout = message("std_msgs/MultiArrayLayout", [], 0)
            topic = f"/forward_{arm.mode}_controller/commands"
            return topic, message("std_msgs/Float64MultiArray", layout, values)
        due = message("builtin_interfaces/Duration", 0, round(COMMAND_PERIOD * 1e9))
        point = message("trajectory_msgs/JointTrajectoryPoint", values, none, none, none, due)
        sent = message("trajectory_msgs/JointTrajectory", header(0), JOINTS, [point])
        return "/arm_controller/joint_trajectory", sent

    def state(now: float) -> tuple[str, Any]:
        stamped = header(EPOCH * 10**9 + round(now * 1e9))
        return "/joint_states", message(
            "sensor_msgs/JointState", stamped, JOINTS, *arm.measure(), none
        )

    events = [(time, False) for time in ticks(random, STATE_PERIOD, seconds, jitter)]
    events += [(time, True) for time in ticks(random, COMMAND_PERIOD, seconds, jitter)]
    with Writer(path, version=8) as writer:
        connections: dict[str, Any] = {}
        for time, is_command in sorted(events):
            now = arm.advance(time)
            topic, written = command() if is_command else state(now)
            kind = written.__msgtype__
            if topic not in connections:
                connections[topic] = writer.add_connection(topic, kind, typestore=store)
            received = EPOCH * 10**9 + round(time * 1e9)
            writer.write(connections[topic], received, store.serialize_cdr(written, kind))


def urdf() -> str:
    """Return the part of the arm's description that has its limits."""
    joints = (
        f'<joint name="{name}" type="revolute"><limit lower="{middle - REACH:g}" '
        f'upper="{middle + REACH:g}" velocity="{SPEED}" effort="60"/></joint>'
        for name, middle in zip(JOINTS, MIDDLE, strict=True)
    )
    return f'<robot name="arm">{"".join(joints)}</robot>'


def prepare(folder: Path, mode: str) -> Path:
    """Run `cmz init` and `cmz learn` on the folder's `bag`, and return the folder that they fill.

    The owner edits only the inputs' limits, which let a reckless pilot ask for too much.
    """
    bag, output, description = folder / "bag", folder / "arm", folder / "arm.urdf"
    description.write_text(urdf())
    _cmz("init", bag, "-o", output, "--urdf", description)
    problem = yaml.safe_load((output / "problem.yaml").read_text())
    middle, half = (MIDDLE, 1.2) if mode == "position" else (np.zeros(3), 1.0)
    problem["input_limits"] = {"lower": (middle - half).tolist(), "upper": (middle + half).tolist()}
    (output / "problem.yaml").write_text(yaml.safe_dump(problem))
    _cmz("learn", output / "problem.yaml", bag, "-o", output / "certificate.json")
    return output


def _cmz(*words: object) -> None:
    with redirect_stdout(io.StringIO()), redirect_stderr(io.StringIO()) as errors:
        if main(list(map(str, words))):
            raise CmzError(errors.getvalue())
