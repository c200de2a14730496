"""Which signals are the states and the inputs: by the flags, a bag's types or a table's titles."""

import math
import re
import shlex
from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np

from .. import capacity
from ..errors import InputError
from ..logs.survey import Channel, Topic
from ..model.fence import DIFFERENTIAL, DRIVES, HOLONOMIC
from ..signals.fields import TRAJECTORY_FIELDS
from .contents import LAST_POINT, LogContents, with_names

TWIST_TYPES = {
    "geometry_msgs/msg/Twist": "twist",
    "geometry_msgs/msg/TwistStamped": "twist_stamped",
}
ARRAY_TYPE = "std_msgs/msg/Float64MultiArray"
_ODOMETRY = "nav_msgs/msg/Odometry"
_TRAJECTORY = "trajectory_msgs/msg/JointTrajectory"
_JOINTS = "sensor_msgs/msg/JointState"
JOINT_TYPES = {_TRAJECTORY: "joint_trajectory", _JOINTS: "joint_state"}
_JOINT_COMMANDS = (ARRAY_TYPE, *JOINT_TYPES, "std_msgs/msg/Float64", "std_msgs/msg/Float32")
_POSE = {"x": "pose.pose.position.x", "y": "pose.pose.position.y", "yaw": "yaw"}
# For each field of a Twist, the names of the state and of its command.
_AXES = {
    "linear.x": ("speed", "forward"),
    "linear.y": ("side_speed", "sideways"),
    "linear.z": ("climb_rate", "climb"),
    "angular.z": ("turn_rate", "turn"),
}
_WHEELED = ["linear.x", "angular.z"]
_SPINS = 2 * math.tau  # a joint that turns further is a wheel, and its angle has no limit
_FLAGS = "Name the signals with `--states TOPIC:FIELD,... --inputs TOPIC:FIELD,...`."
# Words of a header. The second kind may as well be measured, so it counts only without the first.
_COMMAND_WORDS = {"u", "cmd", "command", "input", "pwm", "duty", "throttle", "steering", "action"}
_ACTUATOR_WORDS = {"force", "torque", "thrust", "voltage", "heater", "pump", "valve"}
_SETPOINT_WORDS = {"setpoint", "sp", "ref", "reference", "target", "desired", "error"}
_HELD = 0.4  # the share of rows in which a command repeats, where a measurement does not
_JUMP = 0.1  # of its range: how far a command moves at once, where a coarse sensor flickers
_MOST_STATES_FOR_EACH_INPUT = 4  # more columns than that are surely not all states


@dataclass(frozen=True)
class Choice:
    """Signals by the names that the problem will give them.

    `odometry` asks for a fence, on this `drive`. `are_speeds` says that the states' limits are
    symmetric.
    """

    states: dict[str, Channel]
    inputs: dict[str, Channel]
    odometry: Topic | None = None
    notes: tuple[str, ...] = ()
    are_speeds: bool = False
    drive: str = DIFFERENTIAL


def choose(
    contents: LogContents, state_flag: str, input_flag: str, state_topic: str, command_topic: str
) -> Choice:
    """Return the signals that the flags of `cmz init` name, and guess those that they leave out."""
    states = contents.named("--states", state_flag) if state_flag else {}
    inputs = contents.named("--inputs", input_flag, list(states)) if input_flag else {}
    sources = [channel.source for channel in (*states.values(), *inputs.values())]
    for source in sources:
        if sources.count(source) > 1:
            raise InputError(f"{source!r} is named twice; a signal is one state or one input")
    if states and inputs:
        return Choice(states, inputs)
    if not (contents.topics or states or inputs) and (robot := _exported_robot(contents)):
        return robot
    if not contents.topics:
        return _choose_columns(contents, states, inputs)
    if states or inputs:
        raise contents.cannot_choose("for a bag, give both --states and --inputs, or neither", "")
    return _choose_fields(contents, state_topic, command_topic)


def _choose_fields(contents: LogContents, state_topic: str, command_topic: str) -> Choice:
    """Choose by the topics' types, or among the topics that the flags name."""
    odometry, joints = (_varying(contents, [kind]) for kind in (_ODOMETRY, _JOINTS))
    joints = [topic for topic in joints if not _is_command(topic)]
    twists = _varying(contents, list(TWIST_TYPES))
    commands = [topic for topic in _varying(contents, _JOINT_COMMANDS) if topic not in joints]
    if state_topic:
        named = _named(contents, "--state-topic", state_topic, [*odometry, *joints])
        odometry, joints = ([named], []) if named.type == _ODOMETRY else ([], [named])
    if command_topic:
        named = _named(contents, "--command-topic", command_topic, [*twists, *commands])
        twists, commands = ([named], []) if named.type in TWIST_TYPES else ([], [named])
    if odometry and twists:
        pose = _one(contents, "--state-topic", odometry, "odom")
        return _mobile_base(contents, pose, _one(contents, "--command-topic", twists, "cmd_vel"))
    if joints and commands:
        state = _one(contents, "--state-topic", joints, "joint_states")
        return _arm(contents, state, _one(contents, "--command-topic", commands, "commands"))
    raise contents.cannot_choose(
        "the bag has neither odometry nor joint states with commands that vary", _FLAGS
    )


def _varying(contents: LogContents, types: Sequence[str]) -> list[Topic]:
    topics = contents.topics.values()
    return [topic for topic in topics if topic.type in types and contents.varying(f"{topic.name}:")]


def _is_command(topic: Topic) -> bool:
    return "cmd" in topic.name or "command" in topic.name


def _named(contents: LogContents, flag: str, name: str, topics: list[Topic]) -> Topic:
    for topic in topics:
        if topic.name.lstrip("/") == name.lstrip("/"):
            return topic
    options = ", ".join(topic.name for topic in topics) or "none"
    raise contents.cannot_choose(
        f"{flag}: {name!r} is not suitable; the suitable topics are {options}", _FLAGS
    )


def _one(contents: LogContents, flag: str, topics: list[Topic], usual: str) -> Topic:
    """Return the only topic, or the only one with the usual name."""
    for test in (
        lambda topic: True,
        lambda topic: topic.name.lstrip("/") == usual,
        lambda topic: topic.name.endswith(f"/{usual}"),
        lambda topic: flag == "--command-topic" and _is_command(topic),
    ):
        if len(found := list(filter(test, topics))) == 1:
            return found[0]
    names = [topic.name for topic in topics]
    raise contents.cannot_choose(
        f"it could be any of {', '.join(names)}",
        f"Choose one, as in `{flag} {shlex.quote(names[0])}`.",
    )


def _mobile_base(contents: LogContents, odometry: Topic, twist: Topic) -> Choice:
    """Return a fence's signals for a wheeled robot, and for any other its speeds alone."""
    inner = "twist." if TWIST_TYPES[twist.type] == "twist_stamped" else ""
    varying = {channel.source: channel for channel in contents.varying()}
    axes = [axis for axis in _AXES if f"{twist.name}:{inner}{axis}" in varying]
    speeds = {_AXES[axis][0]: f"{odometry.name}:twist.twist.{axis}" for axis in axes}
    if not axes or not set(speeds.values()) <= set(varying):
        why = f"{odometry.name} does not report the speeds that {twist.name} commands"
        raise contents.cannot_choose(why, _FLAGS)
    states = {name: varying[source] for name, source in speeds.items()}
    inputs = {_AXES[axis][1]: varying[f"{twist.name}:{inner}{axis}"] for axis in axes}
    pose = {name: f"{odometry.name}:{path}" for name, path in _POSE.items()}
    drive = HOLONOMIC if tuple(axes) == DRIVES[HOLONOMIC].twist_fields else DIFFERENTIAL
    if tuple(axes) == DRIVES[drive].twist_fields and set(pose.values()) <= set(contents.channels):
        places = {name: contents.channels[source] for name, source in pose.items()}
        return Choice(places | states, inputs, odometry, drive=drive)
    note = (
        f"a fence needs a pose, and commands in linear.x, angular.z and perhaps linear.y; "
        f"{twist.name} varies "
        f"{' and '.join(axes)}. So this problem limits only the speeds"
    )
    return Choice(states, inputs, notes=(note,), are_speeds=True)


def _exported_robot(contents: LogContents) -> Choice | None:
    """Return a fence's signals if a table's titles are the paths of an Odometry and a Twist."""
    paths = {
        str(source).replace("/", "."): channel for source, channel in contents.channels.items()
    }

    def below(topic: str, fields: dict[str, str]) -> dict[str, Channel]:
        found = {name: paths.get(f"{topic}.{field}") for name, field in fields.items()}
        return {} if None in found.values() else {n: c for n, c in found.items() if c}

    def topics_with(fields: dict[str, str]) -> list[str]:
        last = f".{[*fields.values()][-1]}"
        topics = (path.removesuffix(last) for path in paths if path.endswith(last))
        return [topic for topic in topics if below(topic, fields)]

    of_odometry = _POSE | {"yaw": "pose.pose.orientation.yaw"}
    of_odometry |= {_AXES[axis][0]: f"twist.twist.{axis}" for axis in _WHEELED}
    of_twist = {_AXES[axis][1]: axis for axis in _WHEELED}
    poses = topics_with(of_odometry)
    twists = [topic for topic in topics_with(of_twist) if not topic.endswith(".twist.twist")]
    if len(poses) != 1 or len(twists) != 1:
        return None
    return Choice(
        below(poses[0], of_odometry), below(twists[0], of_twist), Topic(poses[0], _ODOMETRY, 0)
    )


def _arm(contents: LogContents, joints: Topic, commands: Topic) -> Choice:
    positions, velocities = (
        contents.varying(f"{joints.name}:{field}[") for field in ("position", "velocity")
    )
    moving = {_joint(channel) for channel in velocities}
    positions = [c for c in positions if c.upper - c.lower < _SPINS or _joint(c) not in moving]
    # Where a message has several values for each joint, the first sort is what the driver follows.
    prefixes = [f"{LAST_POINT}{field}[" for field in TRAJECTORY_FIELDS.values()]
    prefixes += [f"{field}[" for field in TRAJECTORY_FIELDS]
    options = (contents.varying(f"{commands.name}:{prefix}") for prefix in (*prefixes, ""))
    inputs = next(filter(None, options))
    if not 0 < len(positions + velocities) <= capacity.MAX_TUBE_STATES or (
        len(inputs) > capacity.MAX_INPUTS
    ):
        why = (
            f"{len(positions + velocities)} joint states and {len(inputs)} commands vary, and a "
            f"problem takes 1 to {capacity.MAX_TUBE_STATES} and up to {capacity.MAX_INPUTS}"
        )
        raise contents.cannot_choose(why, _FLAGS)
    states = with_names(positions + velocities)
    return Choice(states, with_names(inputs, list(states)))


def _joint(channel: Channel) -> str:
    return str(channel.source).partition("[")[2]


def _choose_columns(
    contents: LogContents, states: dict[str, Channel], inputs: dict[str, Channel]
) -> Choice:
    """Complete what the flags gave, or say which flags are needed."""
    used = {channel.source for channel in (*states.values(), *inputs.values())}
    free = [channel for channel in contents.varying() if channel.source not in used]
    commands = [] if inputs else _commands(free)
    others = [channel for channel in free if all(channel is not c for c in commands)]
    count = len(inputs) + len(commands)
    is_clear = 0 < count <= capacity.MAX_INPUTS and (
        bool(states)
        or (
            0 < len(others) <= min(_MOST_STATES_FOR_EACH_INPUT * count, capacity.MAX_TUBE_STATES)
            and not any(
                _jumps(channel) or words_of(channel) & _SETPOINT_WORDS for channel in others
            )
        )
    )
    if not is_clear:
        raise contents.cannot_choose(
            "it is not clear which columns are the states and which the inputs",
            "Name what must stay within limits, and the commands that move it, as they are listed: "
            "`--states A,B --inputs C`.",
        )
    states = states or with_names(others, list(inputs))
    note = "the columns' roles were guessed; if they are wrong, give --states and --inputs"
    return Choice(states, inputs or with_names(commands, list(states)), notes=(note,))


def _commands(channels: list[Channel]) -> list[Channel]:
    for words in (_COMMAND_WORDS, _ACTUATOR_WORDS):
        if named := [channel for channel in channels if words_of(channel) & words]:
            return named
    held = [channel for channel in channels if _jumps(channel)]
    # A column of two values may be a switch or a flag.
    return held if all(len(np.unique(channel.values)) > 2 for channel in held) else []


def words_of(channel: Channel) -> set[str]:
    """Return the words of a signal's title, in lower case."""
    return {word.casefold() for word in re.findall(r"[A-Z]+(?![a-z])|[A-Z]?[a-z]+", channel.title)}


def _jumps(channel: Channel) -> bool:
    changes = np.abs(np.diff(channel.values))
    is_held = (changes == 0).mean() > _HELD
    return bool(is_held and np.median(changes[changes > 0]) > _JUMP * np.ptp(channel.values))
