"""An arm in real time over ROS, guarded on the files that `cmz init` writes from its bag."""

import signal
import sys
import tempfile
import time
from collections.abc import Iterator
from contextlib import ExitStack
from importlib.util import find_spec
from pathlib import Path
from typing import Any

import numpy as np
from cmz_safe_control_interfaces.msg import Step
from std_msgs.msg import Float64, Float64MultiArray

from cmz_safe_control.arrays import Array
from cmz_safe_control.nodes.processes import (
    Process,
    keep_discovery_local,
    node_command,
    private_domain,
)
from cmz_safe_control.nodes.side_node import side_node

from .ground import jointed_arm as arm
from .ground.verdict import Verdict
from .report import DisagreementError, Row, print_progress

TARGETS = {
    "moved_at_launch": (0, 0.05),  # radians, with no command
    "certified": (0.9, 1),  # share of the reckless samples
    "reach": (0.85, 1.005),  # how near the reckless pilot gets to some limit, between samples too
    "moved_in_silence": (0, 0.1),  # radians, from a second after the last command
    "reach_in_dropout": (0, 1),  # when the states stop for 0.2 s while it moves
    "moved_at_shutdown": (0, 0.15),  # radians, when the nodes end while it moves
}
_JITTER = 1e-3  # seconds, in the bag
_PATIENCE = 90.0


def measure(quick: bool) -> Iterator[Row]:
    if not find_spec("mujoco"):
        yield Row("An arm in real time", "skipped: mujoco is not installed")
        return
    for mode in arm.MODES:
        print_progress(f"an arm under {mode} commands")
        verdict = judge(mode, 0, 5 if quick else 40)
        for name, (least, most) in TARGETS.items():
            work, value = (
                f"{mode.title()} commands: {name.replace('_', ' ')}",
                verdict.figures[name],
            )
            target = f"{least:g} to {most:g}"
            yield Row(work, f"{value:.3f}", target=target, met=name not in verdict.missed)


def judge(mode: str, seed: int, reckless_seconds: float) -> Verdict:
    """Go from a bag to a running guard. The figure `timely` is the share of samples not late."""
    keep_discovery_local()
    with ExitStack() as cleanup:
        folder = Path(cleanup.enter_context(tempfile.TemporaryDirectory()))
        arm.record_bag(arm.JointedArm(mode, seed), folder / "bag", _JITTER)
        files, domain = arm.prepare(folder, mode), cleanup.enter_context(private_domain())
        given = ["-p", f"problem:={files / 'problem.yaml'}", "-r", "command:=commands"]
        commands = {
            name: [*node_command(name, [files / "parameters.yaml"]), *given]
            for name in ("state_input", "controller")
        }
        commands["arm"] = [sys.executable, str(Path(arm.__file__).with_name("arm_driver.py")), mode]
        path = {"PYTHONPATH": ":".join(sys.path)}
        pilot, processes = _Pilot(cleanup.enter_context(side_node("pilot", domain)), mode), []
        for name, command in commands.items():
            processes.append(Process(command, folder / f"{name}.log", domain, path))
            cleanup.callback(processes[-1].stop)
        pilot.wait_for_the_nodes(processes)
        return Verdict(pilot.drive(processes[:2], seed, reckless_seconds), TARGETS)


class _Pilot:
    def __init__(self, node: Any, mode: str) -> None:
        self._node, self._mode = node, mode
        self._truths: list[Array] = []
        self._modes: list[str] = []
        node.create_subscription(
            Float64MultiArray, "truth", lambda told: self._truths.append(np.array(told.data)), 1000
        )
        node.create_subscription(Step, "step", lambda step: self._modes.append(step.mode), 1000)
        self._nominal = node.create_publisher(Float64MultiArray, "nominal_command", 10)
        self._silence = node.create_publisher(Float64, "silence", 10)

    def wait_for_the_nodes(self, processes: list[Process]) -> None:
        deadline = time.monotonic() + _PATIENCE
        while len(self._modes) < 50 or not self._truths:
            ended = [process.output for process in processes if not process.running]
            if ended or time.monotonic() > deadline:
                raise DisagreementError(f"the arm's guard did not start: {ended}")
            self._node.executor.spin_once(timeout_sec=0.1)

    def drive(self, nodes: list[Process], seed: int, reckless_seconds: float) -> dict[str, float]:
        self._run(1)
        figures = {"moved_at_launch": abs(np.array(self._truths)[:, :3] - arm.START).max()}
        self._run(1, self._towards(arm.START))
        self._modes.clear()
        pilot = arm.reckless(self._mode, np.random.default_rng(seed))
        figures["reach"] = self._run(reckless_seconds, pilot)[1]
        modes = np.array(self._modes or [""])
        figures["certified"] = np.mean(modes == "certified")
        figures["timely"] = np.mean(~np.isin(modes, ("late", "fallback")))

        self._run(4, self._towards(arm.START))
        self._run(1)
        figures["moved_in_silence"] = self._run(1)[0]

        self._run(0.4, pilot := self._towards(arm.MIDDLE))
        self._silence.publish(Float64(data=0.2))
        figures["reach_in_dropout"] = self._run(2, pilot)[1]

        self._run(0.5, self._towards(arm.START))
        for node in nodes:
            node.popen.send_signal(signal.SIGINT)
        return figures | {"moved_at_shutdown": self._run(2)[0]}

    def _towards(self, aim: Array) -> arm.Policy:
        return arm.towards(self._mode, self._truths[-1][:3], aim)

    def _run(self, seconds: float, policy: arm.Policy | None = None) -> tuple[float, float]:
        """Return the furthest that a joint moved, and the nearest approach to a limit."""
        first, began = len(self._truths) - 1, time.monotonic()
        for sample in range(1, round(seconds / arm.COMMAND_PERIOD) + 1):
            if policy:
                self._nominal.publish(Float64MultiArray(data=policy(self._truths[-1][:3]).tolist()))
            while (left := began + sample * arm.COMMAND_PERIOD - time.monotonic()) > 0:
                self._node.executor.spin_once(timeout_sec=left)
        truths = np.array(self._truths[first:])
        return abs(truths[:, :3] - truths[0, :3]).max(), truths[1:, 3].max(initial=0)
