"""`cmz init` on the bag of a Nav2 robot."""

import math
from itertools import islice
from pathlib import Path

import numpy as np
import pytest
import yaml
from rosbags.rosbag2 import Writer
from support import bag_messages as ros

from benchmarks.ground.bases import BUILDS, OPEN_GROUND, SAMPLE_TIME, Base, rooms, write_map
from cmz_safe_control import load_certificate, load_problem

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


def write_bag(build, span):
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
    with Writer("bag", version=8) as writer:
        kinds = {topic: message.__msgtype__ for topic, _, message in rows}
        made = {one: writer.add_connection(one, kinds[one], typestore=ros.STORE) for one in kinds}
        for topic, now, message in rows:
            data = ros.STORE.serialize_cdr(message, kinds[topic])
            writer.write(made[topic], round(now * 1e9), data)


def controller_parameters():
    sections = yaml.safe_load(Path("robot/parameters.yaml").read_text())
    return sections["/**"]["ros__parameters"] | sections["/**/controller"]["ros__parameters"]


def test_the_map_the_footprint_the_frames_and_a_blind_sector_are_drafted(cmz):
    write_bag(BUILDS["differential"], 1.5 * math.pi)
    write_map(rooms(BUILDS["differential"]), Path("rooms.yaml"))
    Path("nav2.yaml").write_text(NAV2)
    flags = ("--nav2-params", "nav2.yaml", "--map", "rooms.yaml", "--mask", "rooms.yaml")
    assert cmz("init", "bag", "-o", "robot", *flags)[0] == 0
    fence, nodes = load_problem("robot/problem.yaml").fence, controller_parameters()
    assert fence.footprint.tolist() == BUILDS["differential"].footprint
    assert fence.frame == "world" and fence.localization_error and fence.map and fence.masks
    assert fence.scans[0].mount[:2] == (0.2, 0.1) and fence.blind_speed == 0.05
    assert "° around the robot are not known" in Path("robot/problem.yaml").read_text()
    assert nodes["scan_topics"] == ["front_scan:/front/scan"]
    assert (nodes["command_type"], nodes["nominal_type"]) == ("twist", "twist_stamped")


@pytest.mark.parametrize("build", BUILDS.values(), ids=BUILDS)
@pytest.mark.slow
def test_each_drive_certifies_from_its_twists_on_the_drafted_files(cmz, build):
    write_bag(build, math.tau)
    assert cmz("init", "bag", "-o", "robot", *["--car", "0.35"] * bool(build.wheelbase))[0] == 0
    status, output = cmz("learn", "robot/problem.yaml", "bag", "-o", "robot/certificate.json")
    assert status == 0, output
    fence = load_certificate("robot/certificate.json").fence
    assert fence.drive == build.drive and not (fence.blind_speed or fence.localization_error)
    upper = load_problem("robot/problem.yaml").input_limits.bounding_box()[1]
    assert upper == pytest.approx(build.upper, rel=0.05)


@pytest.mark.parametrize(
    ("text", "told"),
    [
        ("amcl: {ros__parameters: {}}", "no local_costmap"),
        (NAV2.replace("[0.55, -0.3] ]", "[0.55 ]"), "footprint"),
    ],
)
def test_bad_nav2_parameters_are_named(cmz, text, told):
    Path("nav2.yaml").write_text(text)
    status, output = cmz("init", "bag", "-o", "robot", "--nav2-params", "nav2.yaml")
    assert status == 2 and "nav2.yaml: " in output and told in output
