"""`cmz init` on the bag of a Nav2 robot."""

import math
from pathlib import Path

import pytest
import yaml
from support.nav2_robot import NAV2, write_bag

from benchmarks.ground.bases import BUILDS, rooms, write_map
from cmz_safe_control import load_certificate, load_problem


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
