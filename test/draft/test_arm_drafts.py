"""What `cmz init` makes of an arm's bag, and of its URDF."""

from pathlib import Path

import numpy as np
import pytest
from support.arm_loop import parameters

from benchmarks.ground import jointed_arm
from benchmarks.ground.jointed_arm import JOINTS, MIDDLE
from cmz_safe_control import load_problem

pytest.importorskip("mujoco")
URDF = jointed_arm.urdf()
ELBOW = '<joint name="elbow" type="revolute">'


@pytest.fixture(scope="module")
def bags(tmp_path_factory):
    folder = tmp_path_factory.mktemp("bags")
    for name in ("position", "velocity", "trajectory"):
        arm = jointed_arm.JointedArm(name.replace("trajectory", "position"), 0)
        jointed_arm.record_bag(arm, folder / name, 5e-4, 8, trajectories=name == "trajectory")
    return folder


def drafted(cmz, bag, *flags):
    status, output = cmz("init", bag, "-o", "arm", *flags)
    assert status == 0, output
    return load_problem("arm/problem.yaml"), parameters(Path("arm"))


def test_positions_are_held_and_the_loop_gets_the_bags_timing(cmz, bags):
    problem, given = drafted(cmz, bags / "position")
    assert given["hold_states"] == [f"{joint}_position" for joint in JOINTS]
    assert "fallback_command" not in given and problem.bridge_lost_states
    assert problem.log.live_sampling and 0.01 <= problem.max_latency <= problem.sample_time == 0.02


def test_velocities_are_zero_unless_commanded(cmz, bags):
    _, given = drafted(cmz, bags / "velocity")
    assert given["fallback_command"] == [0, 0, 0] and given["stop_unless_commanded"]


def test_the_owners_word_counts_and_a_wrong_one_is_refused(cmz, bags):
    _, given = drafted(cmz, bags / "velocity", "--commands", "other")
    assert given["wait_for_command"] and "hold_states" not in given
    status, output = cmz("init", bags / "velocity", "-o", "other", "--commands", "position")
    assert status == 2 and "cannot be held" in output


def test_a_streamed_trajectory_is_sent_as_it_was_recorded(cmz, bags):
    problem, given = drafted(cmz, bags / "trajectory")
    assert problem.inputs == tuple(f"{joint}_command" for joint in JOINTS)
    assert (given["command_type"], given["command_joints"]) == ("joint_trajectory", JOINTS)
    assert given["trajectory_time"] == 0.02 and len(given["hold_states"]) == 3


@pytest.mark.parametrize("encoding", ["utf-8", "utf-8-sig", "utf-16"])
def test_a_urdf_gives_the_limits_of_states_and_commands(cmz, bags, encoding):
    soft = URDF.replace(ELBOW, f'{ELBOW}<safety_controller soft_upper_limit="2.1"/>')
    Path("arm.urdf").write_text(f'\r\n<?xml version="1.0" encoding="UTF-8"?>\r\n{soft}', encoding)
    problem, _ = drafted(cmz, bags / "position", "--urdf", "arm.urdf")
    lower, upper = problem.state_limits.bounding_box()
    assert lower == pytest.approx(np.r_[MIDDLE - 1, [-1.5] * 3])
    assert upper == pytest.approx([1, 0.2, 2.1, 1.5, 1.5, 1.5])
    assert problem.input_limits.bounding_box()[1] == pytest.approx([1, 0.2, 2.1])


@pytest.mark.parametrize(
    ("text", "why"),
    [
        (URDF[:-9], "not XML"),
        ("<sdf/>", "not <robot>"),
        (URDF.replace("elbow", "elbow_joint"), "no joint 'elbow' (did you mean 'elbow_joint'?)"),
        (URDF.replace('upper="2.2"', 'upper="${pi}"'), "expand it first"),
        (URDF.replace('upper="2.2"', 'upper="2,2"'), "decimal point"),
        (URDF.replace('upper="2.2"', 'upper="0"'), "no room"),
        ('<!DOCTYPE r [<!ENTITY a "b">]>' + URDF, "entities"),
    ],
)
def test_a_bad_urdf_is_named_and_nothing_is_written(cmz, bags, text, why):
    Path("arm.urdf").write_text(text)
    status, output = cmz("init", bags / "position", "-o", "arm", "--urdf", "arm.urdf")
    assert status == 2 and "arm.urdf: " in output and why in output and not Path("arm").exists()
