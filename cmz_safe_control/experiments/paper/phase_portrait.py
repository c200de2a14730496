"""Trajectories from the boundary of the safe set."""

from itertools import count
from pathlib import Path
from typing import Any

import numpy as np

from ...common.pictures import BLUE, ORANGE, legend_below, picture
from ...sets.outline import outline
from .example import LEVEL, SAFE_SET, Trial, true_plant
from .records import Experiment, Row, column, distinct, where

_STARTS_ON_EACH_EDGE = 6
_STEPS = 40
_METHODS = {"direct": LEVEL, "exact": None}


def _run(seed: int, _number: int, _quick: bool) -> list[Row]:
    """Use the first trial in which both methods certify."""
    for number in count():
        trial = Trial(seed, number)
        learners = [trial.learner(method, level) for method, level in _METHODS.items()]
        certificates = [learner.certificate for learner in learners if learner]
        if len(certificates) == len(learners):
            break
    corners = outline(SAFE_SET.vertices()) * (1 - 1e-9)
    starts = np.linspace(corners, np.roll(corners, 1, axis=0), _STARTS_ON_EACH_EDGE, endpoint=False)
    rows = []
    for certificate in certificates:
        random = np.random.default_rng(seed)
        for run, start in enumerate(starts.reshape(-1, 2)):
            plant = true_plant(trial.problem, start, random)
            for step in range(_STEPS + 1):
                rows.append(
                    {
                        "trial": number,
                        "method": certificate.method,
                        "contraction": certificate.contraction,
                        "run": run,
                        "step": step,
                        "x1": plant.state[0],
                        "x2": plant.state[1],
                        "way_to_boundary": (SAFE_SET.H @ plant.state / SAFE_SET.h).max(),
                    }
                )
                plant.step(certificate.command(plant.state))
    return rows


def _report(rows: list[Row], path: Path) -> dict[str, Any]:
    summary = {}
    with picture(path, 13, 5.2) as figure:
        figure.suptitle("From the boundary of the safe set, with gains from 5 samples", fontsize=14)
        for method, axes in zip(_METHODS, figure.subplots(1, 2, sharey=True), strict=True):
            own = where(rows, method=method)
            x1, x2 = (column(own, key).reshape(-1, _STEPS + 1).T for key in ("x1", "x2"))
            border = axes.fill(*outline(SAFE_SET.vertices()).T, fill=False, ec="k", lw=2)
            paths = axes.plot(x1, x2, ".-", color=BLUE, lw=0.8, ms=3)
            starts = axes.plot(x1[0], x2[0], "o", color=ORANGE)
            title = f"{method}: certified contraction {own[0]['contraction']:.3f}"
            axes.set(title=title, xlabel="x1", ylabel="x2")
            summary[method] = {
                "contraction": own[0]["contraction"],
                "runs": len(distinct(own, "run")),
                "violations": int((column(own, "way_to_boundary") > 1).sum()),
                "last_way_to_boundary": column(where(own, step=_STEPS), "way_to_boundary").max(),
            }
        labels = ["safe set", "start", f"{_STEPS} disturbed steps"]
        legend_below(figure, [border[0], starts[0], paths[0]], labels, len(labels))
    return summary


EXPERIMENT = Experiment("phase_portrait", 1, 1, _run, _report)
