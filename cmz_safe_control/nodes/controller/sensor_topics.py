"""The controller's ends of tf, the lasers and the map, and its service for docking."""

from collections.abc import Callable, Sequence
from functools import partial
from types import SimpleNamespace

import numpy as np
from geometry_msgs.msg import PoseWithCovarianceStamped
from nav_msgs.msg import OccupancyGrid
from rclpy.exceptions import InvalidTopicNameException
from rclpy.node import Node
from rclpy.qos import qos_profile_sensor_data
from sensor_msgs.msg import LaserScan
from std_srvs.srv import SetBool

from ...errors import InputError
from ...model.problem import Problem
from ...supervisor.sensor_feed import SensorFeed
from ...supervisor.settings import nanoseconds
from .. import qos, tf


class SensorTopics:
    """Subscribes to what the problem's fence needs, if anything. `now` is the node's clock.

    `warning` casts doubt on the localiser's stated error. It changes no certificate.
    """

    def __init__(
        self,
        node: Node,
        problem: Problem,
        values: SimpleNamespace,
        feed: SensorFeed,
        now: Callable[[], int],
    ) -> None:
        self._node, self._feed, self._values, self._now = node, feed, values, now
        self._map, self._map_fault = problem.map, ""
        if problem.localization_error or problem.lasers:
            for topic, delivery in tf.TOPICS.items():
                take = partial(feed.transforms.add, is_static=topic == "/tf_static")
                node.create_subscription(tf.message_type(), topic, take, delivery)
        self._stated_error, self.warning = problem.localization_error, ""
        if self._stated_error and not (problem.map and problem.lasers):  # those are better evidence
            node.create_subscription(
                PoseWithCovarianceStamped, "amcl_pose", self._on_pose, qos_profile_sensor_data
            )
        self._scans = {}
        for name, topic in scan_topics(problem, values.scan_topics).items():
            try:
                self._scans[name] = node.create_subscription(
                    LaserScan, topic, partial(self._on_scan, name), qos_profile_sensor_data
                )
            except InvalidTopicNameException as error:
                raise InputError(f"parameter scan_topics: {error}") from None
        if self._map is not None:
            node.create_subscription(OccupancyGrid, "map", self._on_map, qos.LATCHED)
        if self._map is not None or self._scans:
            node.create_service(SetBool, "~/dock", self._on_dock)

    def check(self) -> list[str]:
        """Return each fault, with its remedy."""
        unpublished = [
            f"nobody publishes {own.topic_name}; start the laser {name}, or set scan_topics"
            for name, own in self._scans.items()
            if not self._node.count_publishers(own.topic_name)
        ]
        return [*self._feed.faults.values(), *unpublished, *filter(None, [self._map_fault])]

    def _on_scan(self, name: str, message: LaserScan) -> None:
        self._feed.take_scan(name, message, self._now())

    def _on_pose(self, message: PoseWithCovarianceStamped) -> None:
        assert self._stated_error is not None
        stated, covariance = self._stated_error, np.reshape(message.pose.covariance, (6, 6))
        x, y, *_, yaw = np.sqrt(covariance.diagonal().clip(0))
        self.warning = ""
        if max(x, y) > stated.position or yaw > stated.yaw:
            self.warning = (
                f"AMCL's own standard deviation is {max(x, y):.2f} m and {yaw:.3f} rad, which is "
                "more than fence.localization_error; raise that, or tune AMCL"
            )
            self._node.get_logger().warning(self.warning, throttle_duration_sec=60)

    def _on_map(self, message: OccupancyGrid) -> None:
        assert self._map is not None
        info, values = message.info, np.frombuffer(message.data, dtype=np.int8)
        difference = "its size does not match its data"
        if len(values) == info.height * info.width:
            origin = complex(info.origin.position.x, info.origin.position.y)
            grid = values.reshape(info.height, info.width)
            difference = self._map.difference_from(grid, info.resolution, origin)
        self._map_fault = difference and (
            f"{self._node.resolve_topic_name('map')} is not the certificate's map: {difference}. "
            "The guard keeps to its own, so learn again with the map that is served"
        )

    def _on_dock(self, request: SetBool.Request, response: SetBool.Response) -> SetBool.Response:
        speed, seconds = self._values.docking_speed, self._values.docking_timeout
        self._feed.dock(speed, self._now() + nanoseconds(seconds) if request.data else 0)
        response.success, response.message = True, "docking is over"
        if request.data:
            response.message = (
                f"for {seconds:g} s the robot may touch obstacles at {speed:g} m/s, uncertified"
            )
            self._node.get_logger().warning(response.message)
        return response


def scan_topics(problem: Problem, entries: Sequence[str]) -> dict[str, str]:
    """Return each laser's topic: as an entry NAME:TOPIC says, or else `scan` or its own name."""
    names = [laser.name for laser in problem.lasers]
    topics = {name: "scan" if len(names) == 1 else name for name in names}
    for entry in entries:
        name, _, topic = (part.strip() for part in entry.rpartition(":"))
        if name not in names:
            raise InputError(
                f"parameter scan_topics: write {entry!r} as NAME:TOPIC, with a name from "
                f"fence.scans ({', '.join(names) or 'the problem has none'})"
            )
        topics[name] = topic
    return topics
