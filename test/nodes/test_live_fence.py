"""The guide for wheeled robots, followed against a base that runs in real time."""

import re
import shutil
import sys
from dataclasses import replace
from pathlib import Path

import numpy as np
import yaml
from cmz_safe_control_interfaces.msg import Step
from geometry_msgs.msg import Twist, Vector3
from nav_msgs.msg import Odometry
from rosbags.rosbag2 import StoragePlugin, Writer
from support import bag_messages, wheeled
from support.manual import DOCS, blocks, commands, require_ros2

from cmz_safe_control import load_log, load_problem
from cmz_safe_control.cli.main import main

GUIDE = DOCS / "your-own-robot.md"
BASE = Path(wheeled.__file__).with_name("live_base.py")
START = 1_700_000_000
RATE = 30  # Hz, of the odometry: no multiple of the samples' rate
STEPS = 200
POSE = "geometry_msgs/msg/PoseStamped"
# With a starved computer, the base may obey a command for its timeout, on a state that old again.
STALLED_TRAVEL = 0.8 * 0.3


def write_bag(path, with_pose=False):
    """Write a minute and a half of driving, with commands at 20 Hz."""
    base, nominal_commands = wheeled.Base(), wheeled.joystick(wheeled.Build(), 0)
    store, due = bag_messages.STORE, 0.0
    with Writer(path, version=8, storage_plugin=StoragePlugin.MCAP) as writer:
        odom = writer.add_connection("/odom", "nav_msgs/msg/Odometry", typestore=store)
        cmd_vel = writer.add_connection("/cmd_vel", "geometry_msgs/msg/Twist", typestore=store)
        pose = with_pose and writer.add_connection("/pose", POSE, typestore=store)
        for tick in range(round(90 / wheeled.TICK)):
            seconds, events = tick * wheeled.TICK, []
            if tick % 5 == 2 or not tick:
                command = next(nominal_commands)
                events.append((cmd_vel, bag_messages.twist(*command)))
            if seconds >= due:
                events.append((odom, odometry(START + seconds, *base.measure())))
                due += 1 / RATE
                if with_pose:
                    read = events[-1][1]
                    header = replace(read.header, frame_id="map")
                    events.append((pose, store.types[POSE](header, read.pose.pose)))
            for connection, message in events:
                data = store.serialize_cdr(message, connection.msgtype)
                writer.write(connection, START * 10**9 + round(seconds * 1e9), data)
            base.tick(command)


def odometry(seconds, x, y, yaw, speed, turn_rate):
    message = bag_messages.odometry(seconds, yaw, speed)
    message.header.frame_id = "odom"
    message.pose.pose.position = replace(message.pose.pose.position, x=x, y=y)
    message.twist.twist.angular.z = turn_rate
    return message


def twist(speed, turn):
    return Twist(linear=Vector3(x=float(speed)), angular=Vector3(z=float(turn)))


def follow_the_guide(graph):
    """Run its commands and draw its fence. Where there is no `ros2`, start the same nodes."""
    init, *others = commands(GUIDE, "cmz")
    assert main(init) == 0
    problem, (fence, *_) = Path("rover/problem.yaml"), blocks(GUIDE, "yaml")
    problem.write_text(re.sub(r"(?m)^fence:.*\n(?:[ #].*\n)*", fence, problem.read_text()))
    assert [main(line) for line in others] == [0]
    if shutil.which("ros2"):
        launch = next(line for line in commands(GUIDE, "ros2") if line[0] == "launch")
        graph.run(["ros2", *launch], "launch")
    else:
        for node in ("state_input", "controller"):
            given = ["--params-file", "rover/parameters.yaml", "-p", f"problem:={problem}"]
            module = f"cmz_safe_control.nodes.{node}"
            graph.run(
                [sys.executable, "-m", module, "--ros-args", *given, "-r", "command:=cmd_vel"]
            )
    return load_problem(problem).fence


def test_the_guides_columns_take_the_pose_from_another_topic(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    write_bag(tmp_path / "drive", with_pose=True)
    (init, learn), (fence, columns) = commands(GUIDE, "cmz"), blocks(GUIDE, "yaml")
    assert main(init) == 0
    path = Path("rover/problem.yaml")
    problem = yaml.safe_load(path.read_text()) | yaml.safe_load(fence.replace("odom", "map"))
    problem["columns"] |= yaml.safe_load(columns)
    path.write_text(yaml.safe_dump(problem))
    assert main(learn) == 0 and load_log("drive", load_problem(path)).frames == ("map",)


def test_the_guides_recording_by_the_real_rosbag2_gives_a_fence(graph, monkeypatch):
    require_ros2("bag")
    monkeypatch.chdir(graph.folder)
    poses, joystick = graph.listen(Odometry, "odom"), graph.publisher(Twist, "cmd_vel")
    base = graph.run([sys.executable, BASE, RATE, "truth.txt"], "base")
    recorder = graph.run(["ros2", *commands(GUIDE, "ros2")[0]], "recorder")
    graph.wait_for(lambda: "All requested topics" in recorder.output, "the recorder")
    first, driver = len(poses), wheeled.joystick(wheeled.Build(), 0)
    timer = graph.node.create_timer(0.05, lambda: joystick.publish(twist(*next(driver))))
    graph.wait_for(lambda: len(poses) > first + 90 * RATE, "the drive", timeout=300)
    timer.cancel()
    graph.node.destroy_publisher(joystick)
    assert recorder.stop() == base.stop() == 0
    assert follow_the_guide(graph).radius == wheeled.RADIUS
    graph.run([sys.executable, BASE, RATE, "truth.txt"], "base")  # inside the fence again
    steps = graph.listen(Step, "step", latched=True)
    graph.wait_for(lambda: any(step.mode == "certified" for step in steps), "a certified step")


def test_a_reckless_driver_never_crosses_the_fence_and_silence_stops_the_robot(graph, monkeypatch):
    monkeypatch.chdir(graph.folder)
    write_bag(graph.folder / "drive")
    fence = follow_the_guide(graph)
    steps = graph.listen(Step, "step", latched=True)
    base = graph.run([sys.executable, BASE, RATE, "truth.txt"], "base")
    graph.wait_for(lambda: any(step.mode == "certified" for step in steps), "a certified step")
    assert not any(any(step.input) for step in steps)

    first, joystick = len(steps), graph.publisher(Twist, "nominal_command")
    nominal_commands = wheeled.joystick(wheeled.Build(sample_time=0.1), 3, (0.3, 1.5))

    def push(speed, turn):
        joystick.publish(twist(speed, turn))

    def at_the_fence():
        x, *_, speed, _ = steps[-1].state or [0.0] * 5
        return steps[-1].limit == "fence.inside" and x > 2.65 and abs(speed) < 0.02

    graph.wait_for(at_the_fence, "the fence", meanwhile=lambda: push(0.8, 0))
    graph.wait_for(
        lambda: len(steps) > first + STEPS, "steps", meanwhile=lambda: push(*next(nominal_commands))
    )
    graph.wait_for(lambda: steps[-1].input[1] > 1, "a turn", meanwhile=lambda: push(0, 1.5))
    graph.wait_for(lambda: steps[-1].state and not any(steps[-1].input), "a stop")
    base.stop()

    # How many steps are late is up to the computer; what becomes of the others is up to us.
    modes = np.array([step.mode for step in steps[first:]])
    timely = ~np.isin(modes, ("late", "fallback"))
    assert np.mean(modes[timely] == "certified") >= 0.95 * timely.mean()
    assert not any(step.halted or step.withdrawal for step in steps)
    least = 0.0 if timely.all() else -STALLED_TRAVEL
    assert least < fence.gaps(np.loadtxt("truth.txt")).min() < 0.15
