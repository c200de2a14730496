"""One run of the demo: start the nodes, follow them, stop them and write what happened."""

import math
import os
import tempfile
import time
from collections.abc import Callable
from contextlib import ExitStack
from pathlib import Path

import numpy as np
import yaml

from ..errors import CmzError, InputError, NoCertificateError
from ..files.certificate_file import certificate_from_json, save_certificate
from ..files.disk import write_atomically
from ..files.problem_file import load_problem
from ..logs.log_file import write_log
from ..nodes.processes import Process, keep_discovery_local, node_command, private_domain
from ..nodes.recorder import Recorder
from ..nodes.side_node import side_node
from ..reports.run_report import Run, plot_run
from ..simulation.examples import example_folder
from ..synthesis.contractive.certificate import Certificate

_NODES = ("state_input", "controller", "learner", "plant")
_STALL = 180.0  # seconds with no step; longer than the plant holds for the first certificate
_PROGRESS_LINES = 10


class Demo:
    """An example's four nodes, run from the same files as the launch file runs them."""

    def __init__(self, example: str, steps: int, seed: int, output: Path) -> None:
        self._example, self._steps, self._seed, self._output = example, steps, seed, output
        folder = example_folder(example)
        self._problem_file, self._parameters = folder / "problem.yaml", folder / "parameters.yaml"
        self._problem = load_problem(self._problem_file)
        sections = yaml.safe_load(self._parameters.read_text(encoding="utf-8"))
        collecting = sections["/**/plant"]["ros__parameters"]["hold_after"]
        if steps <= collecting:
            raise InputError(
                f"--steps must be more than {collecting}, which {example} spends collecting data"
            )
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
            recorder = Recorder(cleanup.enter_context(side_node("recorder", domain)))
            files = [self._parameters, self._write_overrides(scratch)]
            nodes: dict[str, Process] = {}
            for name in _NODES:
                nodes[name] = Process(node_command(name, files), scratch / f"{name}.log", domain)
                cleanup.callback(nodes[name].stop)
            self._follow(recorder, nodes, interrupted)
        return self._report(recorder)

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
        sections = {"/**": shared, "/**/plant": {"steps": self._steps}}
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
                known = not math.isnan(step.contraction)
                detail = f"contraction {step.contraction:.4f}" if known else step.cause
                print(f"step {count:>4}/{self._steps}  {step.mode:<10}  {detail}", flush=True)
        self._shown = len(recorder.steps)

    def _report(self, recorder: Recorder) -> int:
        steps = recorder.steps
        run = Run(
            times=np.arange(len(steps)) * self._problem.sample_time,
            states=np.array([step.state for step in steps]),
            commands=np.array([step.input for step in steps]),
            modes=[step.mode for step in steps],
            contractions=np.array([step.contraction for step in steps]),
            intervened=np.array([step.intervened for step in steps]),
        )
        if not run.certified.any() or math.isnan(run.contractions[-1]):
            raise NoCertificateError(
                f"the run ended with no certificate. {_node_messages(recorder)}"
            )
        start = int(np.argmax(run.certified))
        first, last = (_certificate(recorder, steps[index].revision) for index in (start, -1))
        plant = recorder.diagnostics["plant"]
        of_state, of_input = int(plant["state_violations"]), int(plant["input_violations"])
        crossed = of_state + of_input
        self._write(run, first, last, crossed)
        print(
            f"first contraction: {run.contractions[start]:.4f}\n"
            f"last contraction: {run.contractions[-1]:.4f}\n"
            f"invariant set: {first.share_of_limits:.1%} of the limits at first, "
            f"{last.share_of_limits:.1%} at the end\n"
            f"filter interventions: {run.intervened.sum()}\n"
            f"violations: {crossed} ({of_state} of the true state, {of_input} of the input)\n"
            f"wrote problem.yaml, certificate.json, log.csv and report.png in {self._output}"
        )
        return 1 if crossed else 0

    def _write(self, run: Run, first: Certificate, last: Certificate, violations: int) -> None:
        folder = self._output
        write_atomically(folder / "problem.yaml", self._problem_file.read_bytes())
        save_certificate(last, folder / "certificate.json")
        extra = {"mode": run.modes, "contraction": run.contractions.tolist()}
        write_log(folder / "log.csv", self._problem, run.times, run.states, run.commands, extra)
        title = f"{self._example}, seed {self._seed}: {self._steps} steps, {violations} violations"
        plot_run(run, first, last, title, folder / "report.png")


def _certificate(recorder: Recorder, revision: int) -> Certificate:
    """Return this revision or, if a newer one overtook it on the way here, the next one heard."""
    nearest = min(heard for heard in recorder.certificates if heard >= revision)
    return certificate_from_json(recorder.certificates[nearest], "the learner's certificate")


def _node_messages(recorder: Recorder) -> str:
    said = {name: recorder.diagnostics.get(name, {}).get("message", "nothing") for name in _NODES}
    return "The nodes say:" + "".join(f"\n  {name}: {text}" for name, text in said.items())
