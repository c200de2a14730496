"""Learning and checking tubes, and how much of the limits they certify."""

from collections.abc import Iterator
from dataclasses import replace
from functools import partial
from pathlib import Path
from tempfile import TemporaryDirectory

import numpy as np

from cmz_safe_control import Transitions, learn, load_certificate, save_certificate
from cmz_safe_control.arrays import Array
from cmz_safe_control.kinds.base.certificate import AnyCertificate

from .ceiling import can_be_held
from .ground.case import write_case
from .ground.machines import TUBE_MACHINES
from .learn_command import GIGABYTE, cost_text, learn_command, learn_files
from .report import Row, duration, median_seconds
from .springs import springs
from .workloads import stored

_POINTS = 600
_OF_THE_CEILING = 0.9


def measure(quick: bool) -> Iterator[Row]:
    for name in ("arm",) if quick else TUBE_MACHINES:
        work = f"`learn`, {name}, 4,000 rows, `history: auto`"
        if reason := TUBE_MACHINES[name].unavailable():
            yield Row(work, f"skipped: {reason}")
            continue
        machine = TUBE_MACHINES[name](0)
        with TemporaryDirectory() as folder:
            write_case(machine, machine.record(), Path(folder))
            seconds, megabytes = cost = learn_files(Path(folder))
        met = seconds < 10 and megabytes < GIGABYTE
        yield Row(work, cost_text(cost), "", "", "10 s, 1 GB", met)

    for masses, allowed in ((2, 30),) if quick else ((6, 30), (12, 120)):
        problem, data, _ = springs(masses)
        work = f"`learn`, springs, {2 * masses} states, {len(problem.inputs)} inputs, stated bound"
        cost = learn_command(problem, data)
        yield Row(work, cost_text(cost), "", "", f"{allowed} s", cost[0] < allowed)

    problem, data, _ = springs(2 if quick else 6)
    with TemporaryDirectory() as folder:
        path = Path(folder, "certificate.json")
        save_certificate(learn(problem, data), path)
        for what, log in (("alone", None), ("with its log", data)):
            seconds = median_seconds(partial(_load_and_check, path, log), 3)
            work = f"Loading and checking a tube of {len(problem.states)} states, {what}"
            yield Row(work, duration(seconds), "", "", "2 s", seconds < 2)

    cases = {"cart": stored("cart"), "cartpole": stored("cartpole"), "8 states": springs(4)}
    for name, (problem, data, plant) in list(cases.items())[: 1 if quick else None]:
        certificate = learn(replace(problem, history=1), data)
        ours, ceiling = shares(certificate, plant, 100 if quick else _POINTS)
        yield Row(
            f"Certified share of the limits, {name}, against the ceiling",
            f"{ours:.3f}",
            f"{ceiling:.3f}",
            f"{ours / ceiling:.3f}",
            f"{_OF_THE_CEILING} at least",
            ours >= _OF_THE_CEILING * ceiling,
        )


def _load_and_check(path: Path, log: Transitions | None) -> None:
    load_certificate(path).check(log)


def shares(certificate: AnyCertificate, plant: Array, count: int) -> tuple[float, float]:
    """Return the share of some random states that is certified, and that any input can hold."""
    problem = certificate.problem
    lower, upper = problem.state_limits.bounding_box()
    points = np.random.default_rng(0).uniform(lower, upper, (count, len(lower)))
    held = can_be_held(problem, plant)
    return (
        float(np.mean([certificate.contains(point) for point in points])),
        float(np.mean([held(point) for point in points])),
    )
