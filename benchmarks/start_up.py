"""From the start of the nodes to the first certified command, with a stored certificate."""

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
from cmz_safe_control.nodes.processes import (
    Process,
    keep_discovery_local,
    node_command,
    private_domain,
)
from cmz_safe_control.nodes.side_node import side_node

from .recorded_examples import EXAMPLE_OF_KIND, Example, example
from .report import DisagreementError, Row, duration

_TARGET = 5.0
_PATIENCE = 120.0
_STARTS = 3


def measure(quick: bool) -> list[Row]:
    """Return each kind's median time, under `ros2 launch` where there is one."""
    by_launch = can_launch()
    return [start_up_row(kind, by_launch, 1 if quick else _STARTS) for kind in EXAMPLE_OF_KIND]


def start_up_row(kind: str, by_launch: bool, starts: int) -> Row:
    """Time robot.launch.py, or else the same three nodes started directly."""
    origin = "`ros2 launch`" if by_launch else "starting the nodes directly"
    work = f"From {origin} to the first certified command, with a stored {kind}"
    stored = example(EXAMPLE_OF_KIND[kind])
    seconds = statistics.median(_seconds_to_certify(stored, by_launch) for _ in range(starts))
    return Row(work, duration(seconds), target=f"under {_TARGET:g} s", met=seconds < _TARGET)


def can_launch() -> bool:
    """Return whether there is a `ros2 launch`, which the ROS 2 wheels lack."""
    asked = ["ros2", "launch", "--help"]
    return bool(shutil.which("ros2")) and not subprocess.run(asked, capture_output=True).returncode


def _seconds_to_certify(example: Example, by_launch: bool) -> float:
    keep_discovery_local()
    with ExitStack() as cleanup:
        folder = Path(cleanup.enter_context(tempfile.TemporaryDirectory()))
        domain = cleanup.enter_context(private_domain())
        sections = yaml.safe_load((example.folder / "parameters.yaml").read_text())
        sections["/**"]["ros__parameters"] |= {
            "problem": str(example.folder / "problem.yaml"),
            "certificate": str(example.stored_certificate(folder)),
        }
        (folder / "parameters.yaml").write_text(yaml.safe_dump(sections))
        commands = _commands(folder / "parameters.yaml", by_launch)
        node = cleanup.enter_context(side_node("machine", domain))
        started, processes = time.monotonic(), []
        for name, command in commands.items():
            processes.append(Process(command, folder / f"{name}.log", domain))
            cleanup.callback(processes[-1].stop)
        _play_until_certified(node, example, processes)
        return time.monotonic() - started


def _commands(parameters: Path, by_launch: bool) -> dict[str, list[str]]:
    if by_launch:
        launch = ["ros2", "launch", "cmz_safe_control", "robot.launch.py"]
        return {"launch": [*launch, f"params_file:={parameters}"]}
    return {
        "state_input": node_command("state_input", [parameters]),
        "controller": node_command("controller", [parameters]),
        "learner": ["nice", "-n", "5", *node_command("learner", [parameters])],  # as it is launched
    }


def _play_until_certified(node: Any, example: Example, processes: list[Process]) -> None:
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
        if ended := [process.output for process in processes if not process.running]:
            raise DisagreementError(f"a process ended before any command was certified: {ended[0]}")
        if time.time() >= due:
            if steps and len(steps[-1].state):
                plant.step(steps[-1].input)
            sensors.publish(plant.measurement, round(due * 1e9))
            due += problem.sample_time
        node.executor.spin_once(timeout_sec=max(due - time.time(), 0))
