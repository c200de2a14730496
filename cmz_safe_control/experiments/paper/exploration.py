"""Safe exploration: Algorithm 1 from five samples, with and without dither through the filter."""

from pathlib import Path
from typing import Any

import numpy as np

from ...common.pictures import BLUE, ORANGE, picture
from .example import DITHER, SAFE_SET, Trial, floor, is_false, true_contraction
from .records import Experiment, Row, column, distinct, draw_spread, where

_STEPS = 200
_EVERY = 5
_ARMS = {"feedback alone": (0.0, ORANGE), "filtered dither": (DITHER, BLUE)}


def _run(seed: int, number: int, quick: bool) -> list[Row]:
    trial, rows = Trial(seed, number), []
    for arm, (dither, _) in _ARMS.items():
        if (learner := trial.learner("exact")) is None:
            continue
        farthest = 0.0
        for plant in trial.adapt(learner, 40 if quick else _STEPS, dither):
            if plant.steps:
                farthest = max(farthest, (SAFE_SET.H @ plant.state / SAFE_SET.h).max())
            if plant.steps % _EVERY == 0:
                rows.append(
                    {
                        "arm": arm,
                        "step": plant.steps,
                        "claim": learner.certificate.contraction,
                        "truth": true_contraction(learner.certificate),
                        "farthest_way_to_boundary": farthest,
                        "violations": plant.state_violations,
                    }
                )
    return rows


def _report(rows: list[Row], path: Path) -> dict[str, Any]:
    steps = distinct(rows, "step")[-1]
    summary: dict[str, Any] = {"online_steps": steps, "floor": floor()}
    with picture(path, 9, 5.5) as figure:
        axes = figure.subplots()
        for arm, (_, colour) in _ARMS.items():
            own = where(rows, arm=arm)
            last = where(own, step=steps)
            summary[arm] = found = {
                "trials": len(last),
                "median_first": np.median(column(where(own, step=0), "claim")),
                "median_last": np.median(column(last, "claim")),
                "false_claims": sum(is_false(row["claim"], row["truth"]) for row in own),
                "violations": int(column(last, "violations").sum()),
                "farthest_way_to_boundary": column(last, "farthest_way_to_boundary").max(),
            }
            label = f"{arm}: ends at {found['median_last']:.4f}, {found['violations']} violations"
            draw_spread(axes, own, "claim", color=colour, label=label)
        axes.axhline(summary["floor"], color="k", ls=":", label="the best with the plant known")
        axes.set_title(f"From 5 samples: median of {len(last)} trials, and 10th to 90th centile")
        axes.set(xlabel="online steps", ylabel="certified contraction λ", xlim=(0, steps))
        axes.legend(frameon=False)
    return summary


EXPERIMENT = Experiment("exploration", 30, 3, _run, _report)
