"""The calibration node: drives a robot while a button is held, and records a bag for `cmz init`."""

import math
import os
import time
from contextlib import suppress
from functools import partial
from typing import Any

import numpy as np
from nav_msgs.msg import Odometry
from rclpy.duration import Duration
from rclpy.qos import qos_profile_sensor_data
from rclpy.serialization import deserialize_message, serialize_message
from rosbags.rosbag2 import StoragePlugin, Writer, WriterError
from rosbags.typesys import Stores, get_typestore
from sensor_msgs.msg import Joy, LaserScan

from ...draft.calibration import CalibrationDrive, Pattern
from ...errors import InputError
from ...model.fence import CAR, DRIVES, HOLONOMIC
from ...signals.fields import Field
from .. import qos, tf
from ..commands import CommandFormat
from ..diagnostics import OK, WARN, Report, publish_diagnostics
from ..parameters import (
    NOT_NEGATIVE,
    POSITIVE,
    TEXT,
    TEXTS,
    ConfiguredNode,
    Parameter,
    integer,
    one_of,
)
from ..running import run_node, steady_timer

_SAMPLE_TIME = 0.05
_STALE = 0.25  # seconds, after which a button counts as released and odometry as lost
_SAMPLED = 200  # messages of tf and of each laser, which show their frames and no more

PARAMETERS = (
    Parameter("output", "calibration", "The bag's folder, which must not exist yet.", TEXT),
    Parameter(
        "radius",
        0.0,
        "Metres of free floor on every side of the robot's centre at the start. It must be given.",
        POSITIVE,
    ),
    Parameter(
        "robot_radius",
        0.0,
        "Metres from the robot's centre to its furthest part. It must be given.",
        POSITIVE,
    ),
    Parameter("drive", "differential", "How the robot moves.", one_of(*DRIVES)),
    Parameter("max_speed", 0.3, "The top speed forwards, in m/s.", POSITIVE),
    Parameter("max_reverse_speed", 0.0, "The same backwards. 0 takes half of it.", NOT_NEGATIVE),
    Parameter(
        "max_sideways_speed", 0.0, "The same for a holonomic robot. 0 takes half.", NOT_NEGATIVE
    ),
    Parameter("max_turn_rate", 1.0, "The top turn rate, in rad/s.", POSITIVE),
    Parameter("turning_radius", 1.0, "The radius of a car's tightest turn, in metres.", POSITIVE),
    Parameter("seconds", 120.0, "How long to drive once the top speeds are reached.", POSITIVE),
    Parameter("button", 0, "The dead-man button's place in the messages on joy.", integer(0)),
    Parameter(
        "command_type", "twist", "The type of the topic command.", one_of("twist", "twist_stamped")
    ),
    Parameter("command_frame", "base_link", "The frame of a TwistStamped command.", TEXT),
    Parameter("scans", ("scan",), "The lasers' topics, for `cmz init` to find in the bag.", TEXTS),
)


class Calibration(ConfiguredNode):
    """Ends by itself when the pattern is done. Its last command is zero."""

    def __init__(self) -> None:
        super().__init__("calibration", PARAMETERS)
        values = self.values
        fields = DRIVES[values.drive].twist_fields
        self._drive = CalibrationDrive(_pattern(values), _SAMPLE_TIME)
        self._format = CommandFormat(values.command_type, fields, fields, (), values.command_frame)
        paths = ["pose.pose.position.x", "pose.pose.position.y", "yaw"]
        paths += [f"twist.twist.{field}" for field in fields]
        self._fields = [Field.parse(f"odom:{path}") for path in paths]
        self._state: list[float] = []
        self._state_at = self._held_at = -math.inf
        self._status, self._has_moved, self._tenths = "", False, 0
        self._types, self._connections = get_typestore(Stores.ROS2_JAZZY), dict[str, Any]()
        self._counts = dict[str, int]()
        try:
            self._bag = Writer(
                os.path.expanduser(values.output), version=8, storage_plugin=StoragePlugin.MCAP
            )
            self._bag.open()
        except (WriterError, OSError) as error:
            raise InputError(f"parameter output: {error}; name a new folder") from None
        self._connect()

    def close(self) -> None:
        """Stop the robot, and finish the bag."""
        try:
            if self._has_moved:
                self._send([0.0] * len(DRIVES[self.values.drive].twist_fields))
                self._commands.wait_for_all_acked(Duration(seconds=0.5))
        finally:
            self._bag.close()

    def _connect(self) -> None:
        self._commands = self.create_publisher(self._format.message_type, "command", qos.STREAM)
        self.create_subscription(Joy, "joy", self._on_joy, qos.NEWEST)
        self.create_subscription(
            Odometry, "odom", self._on_odometry, qos_profile_sensor_data, raw=True
        )
        sampled = [(LaserScan, topic, qos_profile_sensor_data) for topic in self.values.scans]
        with suppress(InputError):  # a robot with no tf2_msgs has no tf
            sampled += [(tf.message_type(), *topic) for topic in tf.TOPICS.items()]
        for kind, topic, delivery in sampled:
            self.create_subscription(
                kind, topic, partial(self._sample, topic, kind), delivery, raw=True
            )
        steady_timer(self, _SAMPLE_TIME, self._on_timer)
        publish_diagnostics(self, self._report)

    def _on_joy(self, message: Joy) -> None:
        is_held = any(message.buttons[self.values.button : self.values.button + 1])
        self._held_at = time.monotonic() if is_held else -math.inf

    def _on_odometry(self, data: bytes) -> None:
        message = deserialize_message(data, Odometry)
        state = [field.read(message) or 0.0 for field in self._fields]
        if np.isfinite(state).all():
            self._state, self._state_at = state, time.monotonic()
        if self._has_moved:
            self._record("odom", Odometry, data)

    def _sample(self, topic: str, kind: Any, data: bytes) -> None:
        self._counts[topic] = self._counts.get(topic, 0) + 1
        if self._counts[topic] <= _SAMPLED:
            self._record(topic, kind, data)

    def _record(self, topic: str, kind: Any, data: bytes) -> None:
        if topic not in self._connections:
            name = f"{kind.__module__.partition('.')[0]}/msg/{kind.__name__}"
            self._connections[topic] = self._bag.add_connection(
                self.resolve_topic_name(topic), name, typestore=self._types
            )
        self._bag.write(self._connections[topic], self.get_clock().now().nanoseconds, data)

    def _on_timer(self) -> None:
        now, drive = time.monotonic(), self._drive
        has_state, is_held = now - self._state_at < _STALE, now - self._held_at < _STALE
        self._status = "waiting for odometry" if not has_state else drive.trouble
        self._status = self._status or ("" if is_held else f"hold button {self.values.button}")
        self._has_moved |= has_state and is_held
        if self._has_moved:
            self._send(drive.command(self._state, has_state and is_held))
        if self._status:
            self.get_logger().info(self._status, throttle_duration_sec=5)
        if int(10 * drive.progress) > self._tenths:
            self._tenths = int(10 * drive.progress)
            self.get_logger().info(
                f"{self._tenths}0 % done, at up to {drive.reached[0, 0]:.2f} m/s"
            )
        if drive.is_done:
            self.get_logger().info(f"done; next, run: cmz init {self.values.output} -o robot")
            raise SystemExit(0)

    def _send(self, command: list[float]) -> None:
        message = self._format.write(np.array(command), self.get_clock().now().nanoseconds)
        self._commands.publish(message)
        self._record("command", self._format.message_type, serialize_message(message))

    def _report(self) -> Report:
        values = {"progress": round(self._drive.progress, 2)}
        return WARN if self._status else OK, self._status or "driving", values


def _pattern(values: Any) -> Pattern:
    turn = 1 / values.turning_radius if values.drive == CAR else values.max_turn_rate
    sideways = [values.max_sideways_speed or values.max_speed / 2] * (values.drive == HOLONOMIC)
    backwards = (values.max_reverse_speed or values.max_speed / 2, *sideways, turn)
    return Pattern(
        values.radius - values.robot_radius,
        tuple(-value for value in backwards),
        (values.max_speed, *sideways, turn),
        values.drive == CAR,
        values.seconds,
    )


def main() -> int:
    """Run the node until it is done or stopped."""
    return run_node(Calibration)
