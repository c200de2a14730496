"""The fall in λ under Algorithm 1, from 15 samples, for both methods."""

from pathlib import Path
from typing import Any

import numpy as np

from ...common.pictures import BLUE, GREEN, ORANGE, legend_below, picture
from .example import Trial, floor, is_false, theorem_2, true_contraction
from .records import Experiment, Row, column, distinct, draw_spread, where

_SAMPLES = 15
_CHECKPOINTS = (0, 1, 2, 5, 10, 20, 50, 100)
_BOUND = "direct, Theorem 2's bound"
_COLOURS = {_BOUND: ORANGE, "direct, certificate": GREEN, "exact, certificate": BLUE}


def _run(seed: int, number: int, quick: bool) -> list[Row]:
    trial, rows = Trial(seed, number, _SAMPLES), []
    for method in ("direct", "exact"):
        if (learner := trial.learner(method)) is None:
            continue
        for plant in trial.adapt(learner, 10 if quick else _CHECKPOINTS[-1]):
            if plant.steps not in _CHECKPOINTS:
                continue
            claims: dict[str, Any] = {f"{method}, certificate": learner.certificate}
            if method == "direct":
                claims[_BOUND] = theorem_2(learner.model_set, trial.offline)
            rows += [
                {
                    "measure": measure,
                    "step": plant.steps,
                    "claim": claim.contraction,
                    "truth": true_contraction(claim),
                    "violations": plant.state_violations,
                }
                for measure, claim in claims.items()
            ]
    return rows


def _report(rows: list[Row], path: Path) -> dict[str, Any]:
    steps = distinct(rows, "step")
    summary: dict[str, Any] = {"online_steps": steps[-1], "floor": floor()}
    with picture(path, 13, 5.2) as figure:
        figure.suptitle(f"Algorithm 1 from {_SAMPLES} samples, with no exploration", fontsize=14)
        course, falls = figure.subplots(1, 2)
        for measure, colour in _COLOURS.items():
            own = where(rows, measure=measure)
            claims = column(own, "claim").reshape(-1, len(steps))
            fall = claims[:, 0] - claims[:, -1]
            draw_spread(course, own, "claim", color=colour, label=measure)
            falls.step(np.sort(fall), np.linspace(100 / len(fall), 100, len(fall)), color=colour)
            summary[measure] = {
                "trials": len(claims),
                "mean_first": claims[:, 0].mean(),
                "mean_last": claims[:, -1].mean(),
                "mean_fall": fall.mean(),
                "largest_fall": fall.max(),
                "rises": int((np.diff(claims) > 1e-7).sum()),
                "false_claims": sum(is_false(row["claim"], row["truth"]) for row in own),
                "violations": int(column(where(own, step=steps[-1]), "violations").sum()),
            }
        course.axhline(summary["floor"], color="k", ls=":", label="the best with the plant known")
        course.set_xscale("symlog", linthresh=1, linscale=0.3)
        course.set_xticks(steps, map(str, steps))
        course.set(title="Median, and 10th to 90th centile", xlim=(0, steps[-1]))
        course.set(xlabel="online steps", ylabel="contraction λ")
        falls.axvline(0.16, color="k", ls="--", label="the paper's mean fall")
        falls.set(title=f"The fall after {steps[-1]} steps", xlabel="fall in λ")
        falls.set(ylabel="trials with at most this fall (%)")
        handles, labels = course.get_legend_handles_labels()
        more_handles, more_labels = falls.get_legend_handles_labels()
        legend_below(figure, handles + more_handles, labels + more_labels, 3)
    return summary


EXPERIMENT = Experiment("adaptation", 100, 3, _run, _report)
