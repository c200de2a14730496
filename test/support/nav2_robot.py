"""The parameters and the bag of a Nav2 robot."""

import math
from itertools import islice

import numpy as np
from rosbags.rosbag2 import Writer
from support import bag_messages as ros

from benchmarks.ground.bases import OPEN_GROUND, SAMPLE_TIME, Base

NAV2 = """
amcl:
  ros__parameters: {global_frame_id: world}
robot_1:
  local_costmap:
    local_costmap:
      ros__parameters:
        robot_base_frame: base_link
        robot_radius: 0.2
        footprint: "[ [0.55, 0.3], [-0.25, 0.3], [-0.25, -0.3], [0.55, -0.3] ]"
velocity_smoother:
  ros__parameters: {enable_stamped_cmd_vel: true}
"""


def write_bag(build, span, path="bag"):
    base, rows = Base(build), []
    base.floor, angles = OPEN_GROUND, span * np.linspace(-0.5, 0.5, 360, endpoint=False)
    for sample, command in enumerate(islice(base.joystick(), 1500)):
        now, (x, y, yaw, *rates) = 100 + sample * SAMPLE_TIME, base.measure()
        odometry, twist = ros.odometry(now, yaw), ros.twist()
        odometry.header.frame_id, odometry.child_frame_id = "odom", "base_link"
        odometry.pose.pose.position.x, odometry.pose.pose.position.y = x, y
        for message, values in ((odometry.twist.twist, rates), (twist, base.twist_of(command))):
            message.linear.x, message.linear.y, *_ = *values[:-1], 0.0
            message.angular.z = values[-1]
        rows += [("/odom", now, odometry), ("/cmd_vel", now, twist)]
        if sample < 5:
            mount = ros.transform("base_link", "laser", (0.2, 0.1, 0.3), (math.pi, 0, 0))
            rows += [("/tf_static", now, mount), ("/tf", now, ros.transform("map", "odom"))]
            rows += [("/front/scan", now, ros.scan(now, angles, np.full(360, 2.0)))]
        base.step(command)
    with Writer(path, version=8) as writer:
        kinds = {topic: message.__msgtype__ for topic, _, message in rows}
        made = {one: writer.add_connection(one, kinds[one], typestore=ros.STORE) for one in kinds}
        for topic, now, message in rows:
            data = ros.STORE.serialize_cdr(message, kinds[topic])
            writer.write(made[topic], round(now * 1e9), data)
