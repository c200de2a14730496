"""tf and scans on their way to a guard, with each fault that keeps them from it."""

import math

import numpy as np
import pytest
import shapely
from support.bag_messages import scan, transform

from benchmarks.ground.bases import BUILDS, SAMPLE_TIME, Base, certify
from cmz_safe_control import Guard
from cmz_safe_control.supervisor.sensor_feed import SensorFeed

ANGLES = np.linspace(-2.356, 2.356, 271)
ERROR = {"position": 0.04, "yaw": 0.02, "drift": 0.015, "timeout": 1}


class Robot:
    """Its laser is upside down, and its localiser stamps a second ahead, as AMCL does."""

    def __init__(self, certificate):
        self.base, self.guard = Base(BUILDS["differential"], pose=(-2, 2, 0)), Guard(certificate)
        self.feed, self.now = SensorFeed(certificate.problem, "base_link"), 100.0
        self.mount((0.3, 0, 0.2), (math.pi, 0, 0))
        self.is_localizing, self.scan_age, self.odometry_error = True, 0.0, 0.0
        self.frame, self.most = "laser", 8.0

    def mount(self, shift, turn):
        self.feed.transforms.add(transform("base_link", "laser", shift, turn), True)

    def run(self, samples, nominal=(0.3, 0.0)):
        for _ in range(samples):
            self.now += SAMPLE_TIME
            state, stamp, tf = self.base.measure(), round(self.now * 1e9), self.feed.transforms
            if self.is_localizing:
                x, y, yaw = self.base.localize()
                tf.add(transform("map", "odom", (x, y, 0), (0, 0, yaw), self.now + 1), False)
            place = state[0] + self.odometry_error, state[1], 0
            tf.add(transform("odom", "base_link", place, (0, 0, state[2]), self.now), False)
            ranges, taken = self.base.scan(-ANGLES), self.now - self.scan_age
            self.feed.take_scan("laser", scan(taken, ANGLES, ranges, self.frame, self.most), stamp)
            self.refusal = self.feed.feed(self.guard, state.tolist(), stamp, "odom")
            answer = self.guard.step(state, nominal)
            self.base.step(answer.command)
        return answer


@pytest.fixture(scope="module")
def certificate(tmp_path_factory):
    folder = tmp_path_factory.mktemp("robot")
    return certify(BUILDS["differential"], folder, "map", "laser", localization_error=ERROR)


def test_an_upside_down_laser_sees_a_box_on_the_side_where_it_is(certificate):
    robot = Robot(certificate)
    robot.base.floor = robot.base.floor.difference(shapely.box(-1, 2.2, -0.9, 2.5))
    answer = robot.run(100)
    assert answer.certified and answer.limit == "fence.scans.laser" and not robot.feed.faults
    assert robot.guard.drawing()["limit"][0].imag > 0.15 and 0 < robot.base.gap() < 0.1


@pytest.mark.parametrize(
    ("spoil", "told"),
    [
        (
            lambda robot: setattr(robot, "frame", "lidar"),
            "from 'base_link' to 'lidar'",
        ),
        (lambda robot: setattr(robot, "scan_age", 30.0), "check use_sim_time"),
        (lambda robot: setattr(robot, "scan_age", -30.0), "use one clock"),
        (lambda robot: setattr(robot, "most", 3.5), "range_max is 3.5"),
        (lambda robot: robot.mount((0.1, 0, 0), (0, 0, 0)), "tf mounts it at [0.1, 0]"),
        (lambda robot: robot.mount((0.3, 0, 0), (0, 0.4, 0)), "tilted by 23°"),
    ],
)
def test_scans_that_cannot_be_placed_stop_the_robot_and_are_named(certificate, spoil, told):
    robot = Robot(certificate)
    assert robot.run(20).command[0] == 0.3
    spoil(robot)
    answer = robot.run(15)
    assert not answer.command.any() and "the laser laser" in answer.cause
    assert told in robot.feed.faults["laser"]


def test_a_localiser_that_is_missing_dies_or_corrects_other_odometry_is_named(certificate):
    robot = Robot(certificate)
    robot.is_localizing = False
    assert not robot.run(20).command.any() and "no transform from 'map' to 'odom'" in robot.refusal
    robot.is_localizing = True
    assert robot.run(5).certified and not robot.refusal
    robot.is_localizing = False
    assert "silent for over 1 s" in robot.run(25).cause
    robot.is_localizing, robot.odometry_error = True, 0.3
    robot.run(6)
    assert "not the pose of 'base_link'" in robot.refusal
