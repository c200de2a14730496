"""How the model set shrinks with the data, the prior and online updates."""

from pathlib import Path
from typing import Any

import numpy as np

from ...arrays import Array
from ...common.pictures import picture
from ...model.closed_loop import Level, open_loop_set
from ...sets.zonotope import ConstrainedZonotope
from .example import LEVEL, MODEL, Trial
from .records import Experiment, Row, column, distinct, where

# Each projection is one column of [A B].
_PLANES = (("A11", "A21"), ("A12", "A22"), ("B1", "B2"))
_ONLINE_STEPS = (5, 100)
# Opaque, as the sets lie one inside another.
_COLOURS = ("#a9c3e6", "#eba3aa", "#8fd19e", "#d4f3fb", "#9b6bcc")


def polygon(shadow: ConstrainedZonotope) -> Array:
    """Return the corners of a set in the plane, anticlockwise, by pushing each edge outwards."""

    def between(start: Array, end: Array) -> list[Array]:
        normal = np.array([end[1] - start[1], start[0] - end[0]])
        farthest = shadow.maximiser(normal)
        if normal @ (farthest - start) <= 1e-7 * np.linalg.norm(normal):
            return [start]
        return between(start, farthest) + between(farthest, end)

    right, left = shadow.maximiser([1.0, 0.0]), shadow.maximiser([-1.0, 0.0])
    return np.array(between(right, left) + between(left, right))


def _run(seed: int, number: int, quick: bool) -> list[Row]:
    trial = Trial(seed, number)
    sets = {level.value: open_loop_set(trial.problem, trial.offline, level) for level in Level}
    # The paper's choice of gain, wherever Theorem 2 has one.
    learner = trial.learner("direct", LEVEL) or trial.learner("exact")
    if learner is None:
        return []
    for plant in trial.adapt(learner, 20 if quick else _ONLINE_STEPS[-1]):
        if plant.steps == _ONLINE_STEPS[0]:
            sets[f"{plant.steps} online steps"] = learner.model_set.as_cmz()
    sets[f"{plant.steps} online steps"] = learner.model_set.as_cmz()
    rows = []
    for stage, models in sets.items():
        for names, axis in zip(_PLANES, np.eye(3), strict=True):
            corners = polygon(models.times_vector(axis))
            x, y = corners.T
            rows.append(
                {
                    "stage": stage,
                    "plane": " ".join(names),
                    "area": (x @ np.roll(y, -1) - y @ np.roll(x, -1)) / 2,
                    "holds_truth": models.contains(MODEL, 1e-7),
                    "corners": corners.round(9).tolist(),
                }
            )
    return rows


def _report(rows: list[Row], path: Path) -> dict[str, Any]:
    stages, trials = distinct(rows, "stage"), distinct(rows, "trial")
    areas = column(rows, "area").reshape(len(trials), len(stages), len(_PLANES))
    reductions = 100 * (1 - areas / areas[:, :1])
    with picture(path, 14, 5.6) as figure:
        figure.suptitle(f"The model set from 5 samples, in trial {trials[0]}", fontsize=14)
        for plane, axes in enumerate(figure.subplots(1, len(_PLANES))):
            drawn = where(rows, trial=trials[0], plane=" ".join(_PLANES[plane]))
            for stage, (row, colour) in enumerate(zip(drawn, _COLOURS, strict=True)):
                label = row["stage"] + f": {reductions[0, stage, plane]:.1f} % less" * (stage > 0)
                axes.fill(*np.array(row["corners"]).T, fc=colour, ec="0.25", label=label)
            axes.plot(*MODEL[:, plane], "k+", ms=10, label="the true plant")
            axes.set(xlabel=_PLANES[plane][0], ylabel=_PLANES[plane][1])
            axes.legend(loc="upper center", bbox_to_anchor=(0.5, -0.17), frameon=False)
    return {
        "trials": len(trials),
        "sets_without_the_true_plant": len(where(rows, holds_truth=False)) // len(_PLANES),
        "percent_less_area": {
            stage: {
                "median_in_each_plane": np.median(reductions[:, index], axis=0).tolist(),
                "10th_and_90th_centile": np.percentile(reductions[:, index], [10, 90]).tolist(),
            }
            for index, stage in enumerate(stages)
            if index
        },
    }


EXPERIMENT = Experiment("model_sets", 50, 3, _run, _report)
