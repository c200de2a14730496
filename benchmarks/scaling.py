"""Time and memory against the states, the rows of a log, and the steps learned online."""

import json
import subprocess
import sys
import time
from collections.abc import Iterator
from multiprocessing import get_context
from pathlib import Path
from tempfile import TemporaryDirectory

import numpy as np
import psutil

from cmz_safe_control import AdaptiveLearner, Problem, Transitions
from cmz_safe_control.files.problem_file import problem_to_dict
from cmz_safe_control.logs.log_file import write_log

from .report import DisagreementError, Row, duration
from .workloads import chain, paper_run, run, stored

_GIGABYTE = 1000.0
# A child's peak memory starts at its parent's, so the command is started from a small one.
_METER = """
import resource, subprocess, sys
status = subprocess.run(sys.argv[1:], stdout=subprocess.DEVNULL).returncode
print(resource.getrusage(resource.RUSAGE_CHILDREN).ru_maxrss)
sys.exit(status)
"""


def measure(quick: bool) -> Iterator[Row]:
    for name in ("cart",) if quick else ("cart", "cartpole", "drone"):
        problem, data, _ = stored(name)
        seconds, megabytes = cost = _learn_command(problem, data)
        work = f"`learn`, {name}, {len(problem.states)} states, set searched for"
        yield Row(work, _cost(cost), "", "", "30 s, 1 GB", seconds < 30 and megabytes < _GIGABYTE)
    for states in (2, 4) if quick else (2, 4, 6, 8, 10, 12):
        work = f"`learn`, tanks, {states} states, {states // 2} inputs, 1,000 rows"
        yield Row(work, _cost(_learn_command(*chain(states))))

    problem, _, plant = stored("cart")
    rows = 2_000 if quick else 20_000
    data = run(problem, plant, np.array([[-1.0, -1.0]]), 1.0, 10 * rows)
    short, long = _learn_command(problem, data[:rows]), _learn_command(problem, data)
    slower, larger = long[0] / short[0], long[1] / short[1]
    yield Row(
        f"`learn`, cart, {10 * rows:,} rows against {rows:,}",
        _cost(long),
        _cost(short),
        f"{slower:.1f}x, {larger:.1f}x",
        "10x at most, 1 GB",
        max(slower, larger) <= 10 and long[1] < _GIGABYTE,
    )

    steps = 500 if quick else 10_000
    with get_context("spawn").Pool(1) as pool:
        early, late = pool.apply(_adapt, (steps,))
    for what, index, allowed in (("Time for each step", 0, 1.5), ("Memory", 1, 1.2)):
        shown = [f"{x[1]:.0f} MB" if index else duration(x[0]) for x in (late, early)]
        ratio = late[index] / early[index]
        work = f"{what} of the learner, at {10 * steps:,} online steps against {steps:,}"
        yield Row(work, *shown, f"{ratio:.2f}x", f"{allowed}x at most", ratio <= allowed)


def _learn_command(problem: Problem, data: Transitions) -> tuple[float, float]:
    """Return the seconds and the peak megabytes of `cmz learn`, start-up included."""
    with TemporaryDirectory() as name:
        folder = Path(name)
        (folder / "problem.yaml").write_text(json.dumps(problem_to_dict(problem)))
        states = np.vstack([data.states[:1], data.next_states])
        times = problem.sample_time * np.arange(len(states))
        write_log(folder / "log.csv", problem, times, states, data.inputs, {})
        command = [sys.executable, "-m", "cmz_safe_control.cli", "learn", folder / "problem.yaml"]
        command += [folder / "log.csv", "-o", folder / "certificate.json"]
        start = time.perf_counter()
        done = subprocess.run(
            [sys.executable, "-c", _METER, *command], capture_output=True, text=True
        )
    if done.returncode:
        raise DisagreementError(f"`learn` failed: {done.stderr}")
    return time.perf_counter() - start, int(done.stdout) * 1024 / 1e6


def _adapt(steps: int) -> list[tuple[float, float]]:
    """Return the time for a step and the resident megabytes, at `steps` and at ten times that."""
    problem, data = paper_run(15 + 10 * steps)
    learner, marks = AdaptiveLearner(problem, data[:15]), []
    for k in range(10 * steps):
        if k % steps == steps // 2:
            start = time.perf_counter()
        learner.update(data[15 + k : 16 + k])
        if k + 1 in (steps, 10 * steps):
            each = (time.perf_counter() - start) / (steps // 2)
            marks.append((each, psutil.Process().memory_info().rss / 1e6))
    return marks


def _cost(cost: tuple[float, float]) -> str:
    return f"{duration(cost[0])}, {cost[1]:.0f} MB"
