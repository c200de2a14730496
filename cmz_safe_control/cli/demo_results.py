"""What a demo leaves behind: its figures, its files and its picture."""

from itertools import islice
from pathlib import Path
from types import SimpleNamespace
from typing import Any

import numpy as np

from ..common.disk import write_atomically
from ..files.certificate_file import certificate_from_json, save_certificate
from ..kinds.registry import kind_of
from ..logs.log_file import write_log
from ..model.identification import identify
from ..model.parameter_ranges import describe_ranges, parameter_ranges
from ..model.problem import Problem
from ..model.transitions import Transitions
from ..nodes.plant.parameters import make_nominal_commands, make_recording, make_set_point
from ..nodes.recorder import Recorder
from ..reports.guard_report import plot_guard
from ..reports.ranges_plot import plot_ranges
from ..reports.run import Run
from ..reports.run_report import plot_run

_RANGES_DRAWN = 10


class DemoResults:
    """A finished run with a certificate. `plant` holds the plant's parameters."""

    def __init__(self, problem: Problem, plant: SimpleNamespace, recorder: Recorder) -> None:
        self._problem, self._plant = problem, plant
        self._run = _run_of(problem, plant, recorder.steps)
        certified = [step for step in recorder.steps if step.mode == "certified"]
        self._first = _certificate(recorder, certified[0].revision)
        self._last = _certificate(recorder, recorder.steps[-1].revision)
        counts = recorder.diagnostics["plant"]
        self._crossed = int(counts["state_violations"]), int(counts["input_violations"])
        self.violations = sum(self._crossed)

    def write(self, folder: Path, problem_file: Path, heading: str) -> None:
        """Write the files, and print the figures."""
        problem, run = self._problem, self._run
        for path in problem_file.parent.iterdir():  # with any maps that it names
            if path.name != "parameters.yaml":
                write_atomically(folder / path.name, path.read_bytes())
        save_certificate(self._last, folder / "certificate.json")
        extra = {"mode": run.modes, "contraction": run.contractions.tolist()}
        write_log(folder / "log.csv", problem, run.times, run.states, run.commands, extra)
        if self._plant.recording:
            times = np.arange(self._plant.recording) * problem.sample_time
            write_log(
                folder / "recording.csv", problem, times, *make_recording(problem, self._plant)
            )
        title = f"{heading}: {len(run.times)} steps, {self.violations} violations"
        if not problem.traits.has_contraction:
            plot_guard(run, self._last, title, folder / "report.png")
            figures = self._guard_figures()
        else:
            plot_run(run, self._first, self._last, title, folder / "report.png")
            figures = self._contraction_figures()
        if problem.equations:
            figures += self._draw_ranges(folder / "ranges.png")
        of_state, of_input = self._crossed
        logs = (
            "recording.csv, " * bool(self._plant.recording)
            + "log.csv"
            + ", ranges.png" * bool(problem.equations)
        )
        print(
            *figures,
            f"filter interventions: {run.intervened.sum()}",
            f"violations: {self.violations} "
            f"({of_state} of the true state, {of_input} of the input)",
            f"wrote problem.yaml, certificate.json, {logs} and report.png in {folder}",
            sep="\n",
        )

    def _draw_ranges(self, path: Path) -> list[str]:
        """Draw what ever longer parts of the log allow, and describe what all of it does."""
        log = Transitions.from_run(self._run.states, self._run.commands, self._problem.input_delay)
        counts = (0, *np.geomspace(2, len(log), _RANGES_DRAWN).round().astype(int).tolist())
        sets = {count: identify(self._problem, log[:count]) for count in counts}
        plot_ranges({count: parameter_ranges(models) for count, models in sets.items()}, path)
        return describe_ranges(sets[len(log)])

    def _contraction_figures(self) -> list[str]:
        certified = self._run.contractions[self._run.certified.argmax() :]
        return [
            f"first contraction: {certified[0]:.4f}",
            f"last contraction: {certified[-1]:.4f}",
            f"invariant set: {self._first.share_of_limits:.1%} of the limits at first, "
            f"{self._last.share_of_limits:.1%} at the end",
        ]

    def _guard_figures(self) -> list[str]:
        problem, run = self._problem, self._run
        basis = (
            "an estimated bound, which is no proof" if self._last.estimated else "a stated bound"
        )
        figures = [f"certified: {run.certified.mean():.1%} of the steps, on {basis}"]
        nearest = kind_of(problem).run_plot.nearest_approach(problem, run.states)
        figures.append(f"{nearest}, as measured")
        for name, aim in run.set_point.items():
            reached = run.states[-1, problem.states.index(name)]
            figures.append(f"{name} at the end: {reached:.3f} for a set-point of {aim:g}")
        return figures


def _run_of(problem: Problem, plant: SimpleNamespace, steps: list[Any]) -> Run:
    # The seed fixes the operator's commands, so they need not be recorded.
    set_point = make_set_point(problem, plant)
    piloted = plant.set_point_after if set_point else len(steps)
    return Run(
        times=np.arange(len(steps)) * problem.sample_time,
        states=np.array([step.state for step in steps]),
        commands=np.array([step.input for step in steps]),
        modes=[step.mode for step in steps],
        contractions=np.array([step.contraction for step in steps]),
        intervened=np.array([step.intervened for step in steps]),
        nominal_commands=np.array(
            list(islice(make_nominal_commands(problem, plant) or (), piloted))
        ),
        set_point=set_point,
    )


def _certificate(recorder: Recorder, revision: int) -> Any:
    """Return this revision or, if a newer one overtook it on the way here, the next one heard."""
    nearest = min(heard for heard in recorder.certificates if heard >= revision)
    return certificate_from_json(recorder.certificates[nearest], "the learner's certificate")
