"""Every kind of certificate under the real `ros2 launch`, when processes die."""

import shutil
import signal

import psutil
import pytest
import yaml
from std_msgs.msg import Float64MultiArray
from support.robot import ExampleRobot, Robot
from support.ros import survivors

from tools.project import PACKAGE

pytestmark = pytest.mark.skipif(not shutil.which("ros2"), reason="the ros2 command is missing")

# The example, a command that moves it, and what its drive does when it runs away.
KINDS = {
    "contractive": ("", [0.05], [2.0]),
    "tube": ("pendulum", [0.05], [12.0]),
    "fence": ("rover", [0.3, 0.0], [1.0, 0.0]),
}


class Launched:
    def __init__(self, graph, kind, *arguments):
        name, self.nominal, self.runaway = KINDS[kind]
        self.graph, self.robot = graph, ExampleRobot(graph, name) if name else Robot(graph)
        self.saved = graph.folder / "saved.json"
        values = {"certificate": str(self.robot.certificate_file()), "state_file": str(self.saved)}
        values |= {"on_contradiction": "fallback", "stop_unless_commanded": True}
        file = graph.folder / "parameters.yaml"
        file.write_text(yaml.safe_dump({"controller": {"ros__parameters": values}}))
        given = [f"params_file:={file}", f"problem:={self.robot.problem}", "use_sim_time:=true"]
        command = ["ros2", "launch", PACKAGE, "robot.launch.py", *given, "learner:=false"]
        self.process = graph.run([*command, *arguments], "launch")
        self.launcher = psutil.Process(self.process.popen.pid)
        self._nominal = graph.publisher(Float64MultiArray, "nominal_command")
        self.robot.connect()

    def command(self):
        self._nominal.publish(Float64MultiArray(data=self.nominal))

    def drive(self):
        self.robot.run_until(
            lambda step: step.mode == "certified" and any(step.input), before=self.command
        )

    def end_the_controller(self, number):
        session = self.robot.steps[-1].session
        nodes = self.launcher.children()
        next(node for node in nodes if "__node:=controller" in node.cmdline()).send_signal(number)
        self.graph.wait_for(
            lambda: self.robot.steps[-1].session != session,
            "another controller",
            meanwhile=lambda: self.robot.set_clock(self.robot.now + self.robot.period),
        )
        self.robot.connect()


@pytest.mark.parametrize("number", [signal.SIGKILL, signal.SIGHUP, signal.SIGTERM])
@pytest.mark.parametrize("kind", KINDS)
def test_the_end_of_the_launch_process_leaves_the_fallback_command(graph, kind, number):
    launched = Launched(graph, kind)
    robot = launched.robot
    launched.drive()
    family = launched.launcher.children(recursive=True)
    launched.launcher.send_signal(number)
    graph.wait_for(lambda: not survivors(family), "the nodes' end")
    graph.wait_for(lambda: "shut down" in robot.steps[-1].cause, "the last step")
    graph.wait_for(lambda: not any(robot.commands[-1].data), "the fallback command")


@pytest.mark.parametrize("kind", KINDS)
def test_a_respawned_controller_keeps_its_withdrawal_until_it_is_rearmed(graph, kind):
    launched = Launched(graph, kind, "respawn:=true")
    robot = launched.robot
    start, move = robot.state.copy(), robot.move
    launched.drive()
    launched.end_the_controller(signal.SIGHUP)
    assert any("shut down" in step.cause for step in robot.steps)
    launched.drive()

    robot.move = lambda command: move(launched.runaway)
    robot.run_until(lambda step: step.halted, before=launched.command)
    graph.wait_for(lambda: "at step" in launched.saved.read_text(), "the save")
    robot.state, robot.move = start, lambda command: None
    launched.end_the_controller(signal.SIGKILL)
    assert robot.run_until(lambda step: step.halted, before=launched.command).input[0] == 0

    call = graph.run(["ros2", "service", "call", "/controller/rearm", "std_srvs/srv/Trigger"])
    assert graph.wait_for_exit(call) == 0 and "success=True" in call.output
    assert {(step.mode, any(step.input)) for step in robot.run(20)} == {("waiting", False)}
    if KINDS[kind][0]:
        robot.machine = robot.example.plant()
    robot.move = move
    launched.drive()
