"""From `ros2 launch` to the first certified command, with a stored certificate."""

import shutil
import statistics
import subprocess
import tempfile
import time
from contextlib import ExitStack
from pathlib import Path
from typing import Any

import yaml
from cmz_safe_control_interfaces.msg import Step

from cmz_safe_control.nodes import qos
from cmz_safe_control.nodes.commands import CommandFormat
from cmz_safe_control.nodes.plant.simulated_sensors import SimulatedSensors
from cmz_safe_control.nodes.processes import Process, keep_discovery_local, private_domain
from cmz_safe_control.nodes.side_node import side_node

from .recorded_examples import EXAMPLE_OF_KIND, Example, example
from .report import DisagreementError, Row, duration

_TARGET = 5.0
_PATIENCE = 120.0
_LAUNCHES = 3


def measure(quick: bool) -> list[Row]:
    """Return each kind's median time under robot.launch.py, or why it is not measured."""
    return [_row(kind, name, 1 if quick else _LAUNCHES) for kind, name in EXAMPLE_OF_KIND.items()]


def _row(kind: str, name: str, launches: int) -> Row:
    work = f"From `ros2 launch` to the first certified command, with a stored {kind}"
    if not _can_launch():
        return Row(work, "skipped: there is no `ros2 launch` here")
    seconds = statistics.median(_seconds_to_certify(example(name)) for _ in range(launches))
    return Row(work, duration(seconds), target=f"under {_TARGET:g} s", met=seconds < _TARGET)


def _can_launch() -> bool:
    asked = ["ros2", "launch", "--help"]
    return bool(shutil.which("ros2")) and not subprocess.run(asked, capture_output=True).returncode


def _seconds_to_certify(example: Example) -> float:
    keep_discovery_local()
    with ExitStack() as cleanup:
        folder = Path(cleanup.enter_context(tempfile.TemporaryDirectory()))
        domain = cleanup.enter_context(private_domain())
        sections = yaml.safe_load((example.folder / "parameters.yaml").read_text())
        given = {"certificate": str(example.stored_certificate(folder))}
        sections["/**"]["ros__parameters"] |= given
        (folder / "parameters.yaml").write_text(yaml.safe_dump(sections))
        command = ["ros2", "launch", "cmz_safe_control", "robot.launch.py"]
        command += ["params_file:=parameters.yaml", f"problem:={example.folder / 'problem.yaml'}"]
        node = cleanup.enter_context(side_node("machine", domain))
        started = time.monotonic()
        cleanup.callback(Process(command, folder / "launch.log", domain).stop)
        _play_until_certified(node, example)
        return time.monotonic() - started


def _play_until_certified(node: Any, example: Example) -> None:
    """Be the machine in real time. It is held still until the controller answers a state."""
    problem, values, plant = example.problem, example.values, example.plant()
    sensors = SimulatedSensors(node, problem, values.fields, values.topic_types)
    written = CommandFormat(values.command_type, problem.inputs, values.command_fields)
    steps: list[Any] = []
    commands: list[Any] = []
    node.create_subscription(Step, "step", steps.append, qos.STEPS)
    node.create_subscription(written.message_type, "command", commands.append, qos.STREAM)
    due = time.time()
    deadline = due + _PATIENCE
    while not (commands and any(step.mode == Step.CERTIFIED for step in steps)):
        if time.time() > deadline:
            raise DisagreementError(f"no command was certified: {steps and steps[-1].cause}")
        if time.time() >= due:
            if steps and len(steps[-1].state):
                plant.step(steps[-1].input)
            sensors.publish(plant.measurement, round(due * 1e9))
            due += problem.sample_time
        node.executor.spin_once(timeout_sec=max(due - time.time(), 0))
