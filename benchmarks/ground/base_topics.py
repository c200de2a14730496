"""A base's clock, odometry, tf and laser on topics, in lockstep with a guard's process."""

import math
import time

import numpy as np
from geometry_msgs.msg import Twist, Vector3
from nav_msgs.msg import Odometry
from rclpy.node import Node
from rosgraph_msgs.msg import Clock
from sensor_msgs.msg import LaserScan

from cmz_safe_control.arrays import Array
from cmz_safe_control.model.fence import steering_for
from cmz_safe_control.nodes import qos, tf
from cmz_safe_control.nodes.messages import stamp_of

from .base_judge import BEAMS
from .bases import RANGE, SAMPLE_TIME, Base

_SETTLING, _PATIENCE, _START = 0.003, 0.3, 60.0  # seconds


class TopicPilot:
    """Takes a base through one sample at a time, on simulated time.

    The guard answers the last message of a sample: the odometry if it `answers_odometry`, and
    otherwise the nominal command. `latencies` count from that message.
    """

    def __init__(self, node: Node, base: Base, answers_odometry: bool) -> None:
        self._node, self._base, self._answers_odometry = node, base, answers_odometry
        self._now, self._samples, self.latencies = 10**12, 0, list[float]()
        self._answers: list[Twist] = []
        node.create_subscription(Twist, "command", self._answers.append, qos.STREAM)
        kinds = {"/clock": Clock, "odom": Odometry, "scan": LaserScan, "nominal_command": Twist}
        self._out = {name: node.create_publisher(kinds[name], name, 10) for name in kinds}
        for name, delivery in tf.TOPICS.items():
            self._out[name] = node.create_publisher(tf.message_type(), name, delivery)
        self._out["/tf_static"].publish(
            tf.planar_message("base_link", "laser", base.build.mount, 0)
        )
        self._scan: LaserScan | None = None

    def connect(self) -> None:
        """Run samples at rest until the guard has answered many in a row."""
        deadline, run = time.monotonic() + _START, 0
        while run < 20:
            if time.monotonic() > deadline:
                raise TimeoutError("the guard's process does not answer")
            run = run + 1 if self._exchange(np.zeros(len(self._base.rates))) else 0
        self.latencies.clear()

    def __call__(self, nominal: Array) -> Array:
        build = self._base.build
        twist = self._exchange(self._base.twist_of(nominal)) or Twist()
        command = np.r_[[twist.linear.x, twist.linear.y][: len(nominal) - 1], twist.angular.z]
        if build.wheelbase:
            command[1] = steering_for(command[0], command[1], build.wheelbase)
        return np.asarray(command)

    def _exchange(self, rates: Array) -> Twist | None:
        self._now, self._samples = self._now + round(SAMPLE_TIME * 1e9), self._samples + 1
        state, out, executor = self._base.measure(), self._out, self._node.executor
        assert executor is not None
        out["/clock"].publish(Clock(clock=stamp_of(self._now)))
        out["/tf"].publish(tf.planar_message("odom", "base_link", state[:3], self._now))
        if self._scan is not None:  # a sample old
            out["scan"].publish(self._scan)
        self._scan = None if self._samples % 2 else self._new_scan()
        pair = [("odom", self._odometry(state)), ("nominal_command", _twist(rates))]
        (early, first), (late, last) = pair[::-1] if self._answers_odometry else pair
        out[early].publish(first)
        settled = time.perf_counter() + _SETTLING
        while (left := settled - time.perf_counter()) > 0:
            executor.spin_once(left)
        self._answers.clear()
        began = time.perf_counter()
        out[late].publish(last)
        while not self._answers and time.perf_counter() < began + _PATIENCE:
            executor.spin_once(_PATIENCE)
        self.latencies.append(time.perf_counter() - began)
        return self._answers[-1] if self._answers else None

    def _odometry(self, state: Array) -> Odometry:
        message, (x, y, yaw) = Odometry(child_frame_id="base_link"), state[:3].tolist()
        message.header.frame_id, message.header.stamp = "odom", stamp_of(self._now)
        pose, message.twist.twist = message.pose.pose, _twist(state[3:])
        pose.position.x, pose.position.y = x, y
        pose.orientation.z, pose.orientation.w = math.sin(yaw / 2), math.cos(yaw / 2)
        return message

    def _new_scan(self) -> LaserScan:
        scan = LaserScan(angle_min=-math.pi, angle_increment=math.tau / len(BEAMS))
        scan.angle_max, scan.ranges = float(BEAMS[-1]), self._base.scan(BEAMS).tolist()
        scan.range_min, scan.range_max = RANGE
        scan.header.frame_id, scan.header.stamp = "laser", stamp_of(self._now)
        return scan


def _twist(rates: Array) -> Twist:
    *speeds, turn = rates.tolist()
    return Twist(linear=Vector3(**dict(zip("xy", speeds, strict=False))), angular=Vector3(z=turn))
