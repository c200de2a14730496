"""Running the experiments on all cores, and writing their pictures and numbers."""

import json
from collections.abc import Sequence
from pathlib import Path
from typing import Any

from ...common.disk import write_atomically
from ...errors import InputError
from ...logs.log_file import write_table
from ..parallel import run_on_all_cores
from . import adaptation, exploration, feasibility, model_sets, phase_portrait
from .records import Experiment

EXPERIMENTS = tuple(
    module.EXPERIMENT
    for module in (model_sets, phase_portrait, feasibility, adaptation, exploration)
)


def reproduce(
    folder: Path, seed: int, quick: bool, experiments: Sequence[Experiment] = EXPERIMENTS
) -> dict[str, Any]:
    """Write NAME.png and NAME.csv for each experiment, and return what summary.json holds.

    The numbers depend on the seed alone, and not on how the trials are shared among the cores.
    """
    try:
        folder.mkdir(parents=True, exist_ok=True)
    except OSError as error:
        raise InputError(f"{folder}: cannot make this folder ({error.strerror})") from None
    trials = [
        (experiment, number)
        for experiment in experiments
        for number in range(experiment.quick_trials if quick else experiment.trials)
    ]
    tasks = [(experiment.run, (seed, number, quick)) for experiment, number in trials]
    results = run_on_all_cores(tasks, "trial")
    summary: dict[str, Any] = {"format": 1, "seed": seed, "quick": quick}
    for experiment in experiments:
        rows = [
            {"trial": number} | row
            for (owner, number), result in zip(trials, results, strict=True)
            if owner is experiment
            for row in result
        ]
        write_table(folder / f"{experiment.name}.csv", [rows[0], *(row.values() for row in rows)])
        summary[experiment.name] = experiment.report(rows, folder / f"{experiment.name}.png")
    write_atomically(folder / "summary.json", json.dumps(summary, indent=1) + "\n")
    return summary
