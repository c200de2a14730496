"""Troubles of real logs, each as a small case in ../shared/field."""

import json
import re
import subprocess
import sys
from pathlib import Path

import pytest
from support.command_line import SHARED, needs_shared

from cmz_safe_control import load_certificate, load_log, load_problem
from cmz_safe_control.common.yaml_text import parse_yaml

pytestmark = needs_shared
FIELD = SHARED / "field"


def logs_of(name):
    listed = json.loads((FIELD / name / "case.json").read_text())["logs"]
    return [FIELD / name / log for log in listed]


def typed(name, problem="problem.yaml", **keys):
    document = parse_yaml((FIELD / name / problem).read_text()) | keys
    Path("typed.yaml").write_text(json.dumps(document))
    return "typed.yaml"


def learn(cmz, name, problem="problem.yaml", logs=None, **keys):
    files = typed(name, problem, **keys), *(logs or logs_of(name))
    return cmz("learn", *files, "-o", "c.json", "--suggest", "s.yaml")


def assert_as_clean(name, problem="typed.yaml"):
    """A problem that reads the clean run's steps gets the clean run's certificate."""
    steps = load_log(logs_of(name), load_problem(problem))
    clean = load_log(FIELD / name / "clean.csv", load_problem(typed(name, columns={})))
    assert steps.next_states == pytest.approx(clean.next_states, abs=1e-5)
    assert steps.inputs == pytest.approx(clean.inputs, abs=1e-5)


@pytest.mark.parametrize(
    ("name", "told"),
    [
        ("clock_offset", "another clock"),
        ("service_event", ""),
        ("zstd_file", ""),
        ("split_files", "joined by their times"),
    ],
)
def test_a_log_that_is_only_awkward_certifies_as_the_clean_drive_does(cmz, name, told):
    status, output = learn(cmz, name)
    assert status == 0 and told in output
    assert load_certificate("c.json").contraction == pytest.approx(0.4, abs=0.02)


def test_a_type_of_the_users_own_is_named_and_read_from_its_file(cmz):
    status, output = learn(cmz, "own_type_db3")
    assert status == 2 and "/drive_state has the type rover_msgs/msg/DriveState" in output
    assert "lacks the definition" in output and "message_files" in output
    definition = FIELD / "own_type_db3/rover_msgs/msg/DriveState.msg"
    assert_as_clean("own_type_db3", typed("own_type_db3", log={"message_files": [str(definition)]}))


def test_silence_between_commands_is_told_and_held_only_if_the_problem_says_so(cmz):
    status, output = learn(cmz, "held_commands")
    assert status == 0 and "(71 %)" in output and "/cmd_vel" in output and "Silence" in output
    holding = load_problem(typed("held_commands", log={"commands_hold": True}))
    assert len(load_log(logs_of("held_commands"), holding)) == 628


def test_a_missing_velocity_is_named(cmz):
    status, output = learn(cmz, "hidden_velocity")
    assert status == 1 and "a state is missing: probably the velocity of position" in output
    assert "rate_of: position" in output and "weak" not in output
    assert load_problem("s.yaml").history == "auto"


def test_errors_that_follow_the_edges_are_a_delay_and_no_bad_rows(cmz):
    status, output = learn(cmz, "lag_called_bad_rows")
    assert status == 1 and "follow the input's edges" in output and "skip" not in output
    clean = FIELD / "lag_called_bad_rows/clean.yaml"
    assert parse_yaml(Path("s.yaml").read_text()) == parse_yaml(clean.read_text())


def test_each_spike_in_a_bag_is_named_once_and_skipped(cmz):
    status, output = learn(cmz, "bag_spike")
    assert status == 1 and output.count("a spike") == 2
    assert "(odom:twist.twist.angular.z) is 62.558 at 16.4 s" in output
    assert load_problem("s.yaml").log.skip == (("", (16.35, 16.45)), ("", (46.15, 46.25)))
    assert cmz("learn", "s.yaml", *logs_of("bag_spike"), "-o", "c.json")[0] == 0


def test_idle_ends_are_named_as_segments_and_without_them_the_log_is_the_clean_one(cmz):
    status, output = learn(cmz, "idle_ends")
    assert status == 1 and "from 0 to 9.9 s" in output and "from 70 to 77.9 s" in output
    assert_as_clean("idle_ends", "s.yaml")


@pytest.mark.parametrize(
    ("name", "log", "keys"),
    [
        ("promised_sample_time", "log.csv", {}),
        ("no_time_loop", "log.csv", {}),
        ("no_time_loop", "clean.csv", {"input_delay": 2}),
    ],
)
def test_a_promise_holds_when_it_is_typed_in(cmz, name, log, keys):
    status, output = learn(cmz, name, logs=[FIELD / name / log], **keys)
    promise = re.findall(r"[Tt]ry (.*), with which", output)[-1].replace(" and ", "\n")
    assert status == 1
    assert learn(cmz, name, logs=[FIELD / name / log], **keys | parse_yaml(promise))[0] == 0


@pytest.mark.parametrize("problem", ["problem.yaml", "counts.yaml"])
def test_a_log_far_outside_its_limits_is_a_mistake_of_units(cmz, problem):
    status, output = learn(cmz, "degrees", problem)
    assert status == 1 and "Cause: a likely mistake of units" in output
    assert not Path("s.yaml").exists()


@pytest.mark.parametrize(
    ("problem", "columns"),
    [
        ("counts.yaml", {"yaw_rate": {"from": "gyro_counts", "scale": 0.002, "offset": -4.096}}),
        ("speed.yaml", {"speed": {"rate_of": "distance (m)"}}),
    ],
)
def test_a_converted_column_certifies(cmz, problem, columns):
    assert learn(cmz, "degrees", problem, columns=columns)[0] == 0


def test_twelve_states_are_pointed_to_history_before_any_work(tmp_path):
    files = FIELD / "twelve_states/problem.yaml", *logs_of("twelve_states")
    command = [sys.executable, "-m", "cmz_safe_control.cli", "learn", *files, "-o", tmp_path / "c"]
    with subprocess.Popen(command, stdout=subprocess.PIPE, stderr=subprocess.PIPE) as process:
        hint, progress = process.stdout.readline(), process.stderr.readline()
        process.terminate()
    assert b"history: auto" in hint and re.match(rb"\[\d+ s\] ", progress)
