import numpy as np
import pytest
import yaml
from rosbags.rosbag2 import Writer
from support import bag_messages as ros
from support.command_line import write_csv
from support.planted import held_commands, respond

from cmz_safe_control import load_log, load_problem

COMMANDS = held_commands(np.random.default_rng(0), 300, 2, 10)
STATES = respond(0.7 * np.eye(2), 0.3 * np.eye(2), COMMANDS, np.random.default_rng(0), 0.02)
TIMES = np.arange(300) / 10


def write_bag(path, topics):
    with Writer(path, version=8) as writer:
        for topic, messages in topics.items():
            kind = messages[0].__msgtype__
            connection = writer.add_connection(topic, kind, typestore=ros.STORE)
            for time, message in zip(TIMES, messages, strict=True):
                data = ros.STORE.serialize_cdr(message, kind)
                writer.write(connection, round((100 + time) * 1e9), data)


def odometry():
    messages = [ros.odometry(100 + t, forward=v) for t, v in zip(TIMES, STATES[:, 0], strict=True)]
    for message, turn_rate in zip(messages, STATES[:, 1], strict=True):
        message.twist.twist.angular.z, message.header.frame_id = turn_rate, "odom"
    return messages


def twists(stamped=False):
    plain = [ros.twist(*command) for command in COMMANDS]
    pairs = zip(TIMES, plain, strict=True)
    wrapped = [ros.message("geometry_msgs/TwistStamped", ros.header(100 + t), m) for t, m in pairs]
    return wrapped if stamped else plain


def parameters(folder):
    return yaml.safe_load((folder / "robot" / "parameters.yaml").read_text())["/**"][
        "ros__parameters"
    ]


def test_a_first_problem_has_the_rate_the_columns_and_marked_limits_and_certifies(cmz, tmp_path):
    spiked = STATES[:, 0].copy()
    spiked[100] = 60
    write_csv("log.csv", "t_ms,speed (m/s),motor_cmd", 1000 * TIMES, spiked, COMMANDS[:, 0])
    assert cmz("init", "log.csv", "-o", "robot")[0] == 0
    problem = load_problem("robot/problem.yaml")
    assert (problem.states, problem.inputs) == (("speed (m/s)",), ("motor_cmd",))
    assert (problem.sample_time, problem.history) == (0.1, "auto")
    (lower,), (upper,) = problem.state_limits.bounding_box()
    assert -1.5 < lower < STATES[:, 0].min() and STATES[:, 0].max() < upper < 1.5
    assert len(load_log("log.csv", problem)) == 299
    assert (tmp_path / "robot/problem.yaml").read_text().count("# EDIT: ") == 2
    assert cmz("learn", "robot/problem.yaml", "log.csv", "-o", "c", "--suggest", "s.yaml")[0] == 1
    assert cmz("learn", "s.yaml", "log.csv", "-o", "c")[0] == 0


def test_a_log_with_no_header_and_no_times_is_named_by_numbers(cmz):
    write_csv("log.csv", "", STATES[:, 0], COMMANDS[:, 0])
    flags = ("--states", "level=0", "--inputs", "1", "--sample-time", "2")
    assert cmz("init", "log.csv", "-o", ".", *flags)[0] == 0
    problem = load_problem("problem.yaml")
    assert problem.columns == {"level": 0, "column_1": 1}
    assert problem.sample_time == problem.log.row_spacing == 2


@pytest.mark.parametrize("kind", ["twist", "twist_stamped"])
def test_a_wheeled_robot_gets_a_fence_and_the_twist_type_that_it_takes(cmz, tmp_path, kind):
    commands = twists(stamped=kind == "twist_stamped")
    write_bag("bag", {"/odom": odometry(), "/cmd_vel": commands, "/cmd_vel_nav": twists()})
    status, output = cmz("init", "bag", "-o", "robot", "--fence")
    assert status == 0 and "command_topic:=/cmd_vel\n" in output
    problem, nodes = load_problem("robot/problem.yaml"), parameters(tmp_path)
    assert problem.fence.frame == "odom" and problem.fence.gaps([[1, 2]]) > 0
    assert "PLACEHOLDER" in (tmp_path / "robot/problem.yaml").read_text()
    assert load_log("bag", problem).inputs == pytest.approx(COMMANDS[:-1])
    assert (nodes["command_type"], nodes["command_fields"]) == (kind, ["linear.x", "angular.z"])
    assert nodes["fields"] == [problem.columns[name] for name in problem.states]


def test_a_bag_that_gives_no_fence_gets_limits_on_its_speeds_and_is_told_so(cmz):
    write_bag("bag", {"/odom": odometry(), "/a/cmd_vel": twists(), "/b/cmd_vel": twists()})
    status, output = cmz("init", "bag", "-o", "robot")
    assert status == 2 and "--command-topic /a/cmd_vel" in output
    status, output = cmz("init", "bag", "-o", "robot", "--command-topic", "b/cmd_vel")
    assert status == 0 and "does NOT keep the robot from any place" in output
    problem = load_problem("robot/problem.yaml")
    assert problem.fence is None and problem.states == ("speed", "turn_rate")


def test_an_arm_is_found_by_its_joint_states(cmz, tmp_path):
    pairs = zip(TIMES, STATES, strict=True)
    joints = [ros.joints(100 + t, hip=hip, knee=knee, fixed=0) for t, (hip, knee) in pairs]
    commands = [ros.numbers(*command) for command in COMMANDS]
    write_bag("bag", {"/joint_states": joints, "/effort_controller/commands": commands})
    assert cmz("init", "bag", "-o", "robot")[0] == 0
    problem = load_problem("robot/problem.yaml")
    assert problem.states == ("hip_position", "knee_position")
    assert load_log("bag", problem).inputs == pytest.approx(COMMANDS[:-1])
    assert parameters(tmp_path)["command_type"] == "float64_multi_array"
