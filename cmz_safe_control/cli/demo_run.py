"""One run of the demo: start the nodes, follow them, and stop them."""

import math
import os
import tempfile
import time
from collections.abc import Callable
from contextlib import ExitStack
from pathlib import Path
from types import SimpleNamespace

import yaml

from .. import capacity
from ..errors import CmzError, InputError, NoCertificateError
from ..files.certificate_file import certificate_from_json
from ..files.problem_file import load_problem
from ..nodes.plant.parameters import PARAMETERS
from ..nodes.processes import Process, keep_discovery_local, node_command, private_domain
from ..nodes.recorder import Recorder
from ..nodes.side_node import side_node
from ..simulation.examples import DEMO_STEPS, example_folder
from .demo_results import DemoResults

_NODES = ("state_input", "controller", "learner", "plant")
_STALL = 180.0  # seconds with no step; longer than the plant holds for the first certificate
_PROGRESS_LINES = 10
_PILOTED_SHARE = 2 / 3  # of the steps; a set-point has the rest


class Demo:
    """An example's four nodes, run from the same files as the launch file runs them."""

    def __init__(self, example: str, steps: int | None, seed: int, output: Path) -> None:
        folder = example_folder(example)
        steps = DEMO_STEPS[example] if steps is None else steps
        self._example, self._steps, self._seed, self._output = example, steps, seed, output
        self._problem_file, self._parameters = folder / "problem.yaml", folder / "parameters.yaml"
        self._problem = load_problem(self._problem_file)
        sections = yaml.safe_load(self._parameters.read_text(encoding="utf-8"))
        self._plant_overrides = {"steps": steps, "set_point_after": round(_PILOTED_SHARE * steps)}
        self._plant = SimpleNamespace(
            **{row.name: row.default for row in PARAMETERS}
            | sections["/**/plant"]["ros__parameters"]
            | self._plant_overrides
            | {"seed": seed}
        )
        uncertified, why = self._plant.hold_after, "spends collecting data"
        if self._plant.recording:
            uncertified, why = capacity.MAX_HISTORY, "may need to fill its history"
        if steps <= uncertified:
            raise InputError(f"--steps must be more than {uncertified}, which {example} {why}")
        self._shown = 0

    def run(self, interrupted: Callable[[], bool]) -> int:
        """Return 0 after a certified run inside the limits. An interrupted one writes nothing."""
        self._make_output_folder()
        keep_discovery_local()
        with ExitStack() as cleanup:
            scratch = Path(cleanup.enter_context(tempfile.TemporaryDirectory(prefix="cmz_demo_")))
            domain = cleanup.enter_context(private_domain())
            print(
                f"{self._example}: starting {', '.join(_NODES)} on this machine "
                f"(ROS_DOMAIN_ID={domain}), seed {self._seed}",
                flush=True,
            )
            if self._plant.recording:
                seconds = self._plant.recording * self._problem.sample_time
                print(f"learning from a recording of {seconds:g} s", flush=True)
            recorder = Recorder(cleanup.enter_context(side_node("recorder", domain)))
            files = [self._parameters, self._write_overrides(scratch)]
            nodes: dict[str, Process] = {}
            for name in _NODES:
                nodes[name] = Process(node_command(name, files), scratch / f"{name}.log", domain)
                cleanup.callback(nodes[name].stop)
            self._follow(recorder, nodes, interrupted)
        if not any(step.mode == "certified" for step in recorder.steps) or (
            recorder.steps[-1].withdrawal or not recorder.steps[-1].revision
        ):
            raise NoCertificateError(
                f"the run ended with no certificate. {_node_messages(recorder)}"
            )
        results = DemoResults(self._problem, self._plant, recorder)
        results.write(self._output, self._problem_file, f"{self._example}, seed {self._seed}")
        return 1 if results.violations else 0

    def _make_output_folder(self) -> None:
        try:
            self._output.mkdir(parents=True, exist_ok=True)
        except OSError as error:
            raise InputError(
                f"-o {self._output}: no folder can be made ({error.strerror})"
            ) from None
        if not os.access(self._output, os.W_OK):
            raise InputError(f"-o {self._output}: name a folder that you may write to")

    def _write_overrides(self, folder: Path) -> Path:
        shared = {"problem": str(self._problem_file), "seed": self._seed, "use_sim_time": True}
        sections = {"/**": shared, "/**/plant": self._plant_overrides}
        path = folder / "overrides.yaml"
        text = yaml.safe_dump(
            {name: {"ros__parameters": given} for name, given in sections.items()}
        )
        path.write_text(text, encoding="utf-8")
        return path

    def _follow(
        self, recorder: Recorder, nodes: dict[str, Process], interrupted: Callable[[], bool]
    ) -> None:
        last_step = time.monotonic()
        while not self._complete(recorder):
            recorder.listen(0.1)
            if interrupted():
                raise KeyboardInterrupt
            for name, node in nodes.items():
                if not node.running:
                    raise CmzError(f"the node {name} ended early. It said:\n{node.output[-2000:]}")
            if "no_certificate" in recorder.diagnostics.get("plant", {}):
                raise NoCertificateError(recorder.diagnostics["plant"]["message"])
            if len(recorder.steps) > self._shown:
                self._show_progress(recorder)
                last_step = time.monotonic()
            elif time.monotonic() - last_step > _STALL:
                raise CmzError(f"the loop stalled. {_node_messages(recorder)}")

    def _complete(self, recorder: Recorder) -> bool:
        simulated = int(recorder.diagnostics.get("plant", {}).get("steps", 0))
        if min(simulated, len(recorder.steps)) < self._steps:
            return False
        return bool(max(recorder.certificates, default=0) >= recorder.steps[-1].revision)

    def _show_progress(self, recorder: Recorder) -> None:
        every = math.ceil(self._steps / _PROGRESS_LINES)
        for index in range(self._shown, len(recorder.steps)):
            step, count = recorder.steps[index], index + 1
            changed = not index or step.mode != recorder.steps[index - 1].mode
            if changed or count % every == 0 or count == self._steps:
                known = math.isfinite(step.contraction)
                detail = f"contraction {step.contraction:.4f}" if known else step.cause
                if known and (text := recorder.certificates.get(step.revision)):
                    detail = certificate_from_json(text).summary()
                print(f"step {count:>4}/{self._steps}  {step.mode:<10}  {detail}", flush=True)
        self._shown = len(recorder.steps)


def _node_messages(recorder: Recorder) -> str:
    said = {name: recorder.diagnostics.get(name, {}).get("message", "nothing") for name in _NODES}
    return "The nodes say:" + "".join(f"\n  {name}: {text}" for name, text in said.items())
