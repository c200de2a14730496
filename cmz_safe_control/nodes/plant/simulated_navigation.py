"""A simulated robot's localiser and lasers. Its odometry is true, but for the sensors' errors."""

import cmath
import math

import numpy as np
from rclpy.node import Node
from sensor_msgs.msg import LaserScan

from ...arrays import Array
from ...errors import InputError
from ...model.problem import Problem
from ...simulation.laser import cast
from .. import qos, tf
from ..controller.sensor_topics import scan_topics
from ..messages import stamp_of

ODOMETRY_FRAME = "odom"
_BEAMS, _SCAN_EVERY, _CORRECTION_EVERY = 240, 2, 8  # the last two in samples
_USED = 0.6  # of each stated error
_STREAM = 0x4E4156


class SimulatedNavigation:
    """Publishes what the problem's fence needs. The lasers see its map, all the way round."""

    def __init__(self, node: Node, problem: Problem, base_frame: str, seed: int) -> None:
        self._problem, self._seed = problem, seed
        self._angles = np.linspace(-math.pi, math.pi, _BEAMS, endpoint=False)
        if problem.lasers and not (problem.map and all(one.mount for one in problem.lasers)):
            raise InputError("the plant's lasers need fence.map, and a mount each")
        self._scans = {
            name: node.create_publisher(LaserScan, topic, qos.STREAM)
            for name, topic in scan_topics(problem, ()).items()
        }
        self._moving, static = (
            node.create_publisher(tf.message_type(), *topic) for topic in tf.TOPICS.items()
        )
        mounts = [tf.planar_message(base_frame, one.name, one.mount, 0) for one in problem.lasers]
        static.publish(tf.message_type()(transforms=[one.transforms[0] for one in mounts]))
        self._correction = (0.0, 0.0, 0.0)

    def publish(self, state: Array, sample: int, stamp: int) -> None:
        """Publish what is due in this sample, from the true state."""
        problem, random = self._problem, np.random.default_rng([self._seed, _STREAM, sample])
        place, heading = complex(*state[:2]), cmath.rect(1, state[2])
        if error := problem.localization_error:
            if not sample % _CORRECTION_EVERY:
                yaw, distance, way = (
                    _USED * random.uniform(-1, 1, 3) * (error.yaw, error.position, 6)
                )
                shift = place + cmath.rect(distance, way) - place * cmath.rect(1, yaw)
                self._correction = shift.real, shift.imag, yaw
            frames = problem.limits_frame, ODOMETRY_FRAME
            self._moving.publish(tf.planar_message(*frames, self._correction, stamp))
        for laser in () if sample % _SCAN_EVERY else problem.lasers:
            assert problem.map is not None
            origin, yaw = place + heading * complex(*laser.mount[:2]), state[2] + laser.mount[2]
            ranges = cast(problem.map, origin, yaw + self._angles, laser.range[1])
            ranges += _USED * laser.error * random.uniform(-1, 1, _BEAMS)
            scan = LaserScan(angle_min=-math.pi, angle_increment=math.tau / _BEAMS)
            scan.angle_max, scan.ranges = float(self._angles[-1]), ranges.tolist()
            scan.range_min, scan.range_max = laser.range
            scan.header.stamp, scan.header.frame_id = stamp_of(stamp), laser.name
            self._scans[laser.name].publish(scan)
