import math
from dataclasses import replace

import numpy as np
import pytest

from benchmarks.ground.bases import BUILDS, OPEN_GROUND, SAMPLE_TIME, Base, certify
from cmz_safe_control import Transitions, learn
from cmz_safe_control.draft.calibration import CalibrationDrive, Pattern
from cmz_safe_control.model.fence import steering_for

SLUGGISH = replace(BUILDS["differential"], ramps=(0.25, 1.0))


def calibrate(build, room, is_held=lambda sample: True):
    ends = np.array([build.lower, build.upper])
    if build.wheelbase:
        ends[:, 1] = np.tan(ends[:, 1]) / build.wheelbase
    pattern = Pattern(room, *map(tuple, ends), bool(build.wheelbase), 100)
    drive, base = CalibrationDrive(pattern, SAMPLE_TIME), Base(build, pose=(0, 0, 0))
    base.floor, states, commands, furthest = OPEN_GROUND, [], [], 0.0
    while not drive.is_done and len(states) < 12_000:
        states.append(base.measure())
        commands.append(drive.command(states[-1].tolist(), is_held(len(commands))))
        if build.wheelbase:
            commands[-1][1] = steering_for(*commands[-1], build.wheelbase)
        base.step(commands[-1])
        furthest = max(furthest, abs(base.place))
    assert drive.is_done and furthest < room
    return np.array(states), np.array(commands)


@pytest.mark.parametrize("build", BUILDS.values(), ids=BUILDS)
@pytest.mark.slow
def test_it_starts_slowly_keeps_to_its_circle_and_leaves_a_log_that_certifies(tmp_path, build):
    states, commands = calibrate(build, 3.0)
    assert abs(commands[:80, 0]).max() <= 0.1
    fastest_so_far = np.maximum.accumulate(abs(states[:, 3]))
    assert (abs(commands[:, 0]) <= np.maximum(1.5 * fastest_so_far, 0.1) + 1e-9).all()
    problem = certify(build, tmp_path, "laser").problem
    certificate = learn(problem, Transitions.from_run(states, commands))
    assert certificate.covered[0] > 0.65 * build.upper[0]


def test_a_robot_that_brakes_badly_stays_slow_in_a_small_circle():
    states, _ = calibrate(SLUGGISH, 0.9)
    assert 0.15 < states[:, 3].max() < math.sqrt(2 * 0.25 * 1.8)


def test_it_moves_only_while_the_button_is_held():
    _, commands = calibrate(BUILDS["differential"], 2.0, lambda sample: sample % 170 >= 40)
    assert not commands[np.arange(len(commands)) % 170 < 40].any()
