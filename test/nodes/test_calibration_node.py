import sys
from pathlib import Path

import numpy as np
from geometry_msgs.msg import Twist
from sensor_msgs.msg import Joy
from support import wheeled

from cmz_safe_control.logs.log_file import survey

BASE = Path(wheeled.__file__).with_name("live_base.py")
SIZES = {"radius": 1.5, "robot_radius": 0.2}


def test_it_moves_only_while_the_button_is_held_and_leaves_a_bag(graph):
    remapped = ["--ros-args", "-r", "cmd_vel:=command"]
    graph.run([sys.executable, BASE, 30, "truth.txt", *remapped], "base")
    commands, joy = graph.listen(Twist, "command"), graph.publisher(Joy, "joy")
    node = graph.start("calibration", SIZES | {"button": 1})

    def press(*buttons):
        return lambda: joy.publish(Joy(buttons=buttons))

    def has_moved():
        return any(command.linear.x for command in commands[-3:])

    graph.wait_for(lambda: "hold button 1" in node.output, meanwhile=press(1, 0))
    assert not commands
    graph.wait_for(has_moved, "motion", meanwhile=press(0, 1))
    graph.wait_for(lambda: not has_moved(), "a stop, as the gamepad is silent")
    count = len(commands)
    graph.wait_for(lambda: len(commands) > count + 30, "zeros")
    assert not np.any([command.linear.x for command in commands[count:]])
    assert max(command.linear.x for command in commands) == 0.1
    assert node.stop() == 0 and "Traceback" not in node.output
    topics = survey(str(graph.folder / "calibration"), ()).topics
    assert {topic.name for topic in topics} >= {"/odom", "/command"}


def test_it_needs_its_circle_and_never_replaces_a_bag(graph):
    (graph.folder / "calibration").mkdir()
    for parameters, told in (({"robot_radius": 0.2}, "radius"), (SIZES, "name a new folder")):
        node = graph.start("calibration", parameters)
        assert graph.wait_for_exit(node) == 2 and told in node.output
