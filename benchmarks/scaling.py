"""Time and memory against the states, the rows of a log, and the steps learned online."""

import time
from collections.abc import Iterator
from multiprocessing import get_context

import numpy as np
import psutil

from cmz_safe_control import AdaptiveLearner

from .learn_command import GIGABYTE, cost_text, learn_command
from .report import Row, duration
from .workloads import chain, paper_run, run, stored


def measure(quick: bool) -> Iterator[Row]:
    for name in ("cart",) if quick else ("cart", "cartpole", "drone"):
        problem, data, _ = stored(name)
        seconds, megabytes = cost = learn_command(problem, data)
        work = f"`learn`, {name}, {len(problem.states)} states, set searched for"
        yield Row(
            work, cost_text(cost), "", "", "30 s, 1 GB", seconds < 30 and megabytes < GIGABYTE
        )
    for states in (2, 4) if quick else (2, 4, 6, 8, 10, 12):
        inputs = f"{states // 2} input" + "s" * (states > 2)
        work = f"`learn`, tanks, {states} states, {inputs}, 1,000 rows"
        yield Row(work, cost_text(learn_command(*chain(states))))

    problem, _, plant = stored("cart")
    rows = 2_000 if quick else 20_000
    data = run(problem, plant, np.array([[-1.0, -1.0]]), 1.0, 10 * rows)
    short, long = learn_command(problem, data[:rows]), learn_command(problem, data)
    slower, larger = long[0] / short[0], long[1] / short[1]
    yield Row(
        f"`learn`, cart, {10 * rows:,} rows against {rows:,}",
        cost_text(long),
        cost_text(short),
        f"{slower:.1f}x, {larger:.1f}x",
        "10x at most, 1 GB",
        max(slower, larger) <= 10 and long[1] < GIGABYTE,
    )

    steps = 500 if quick else 10_000
    with get_context("spawn").Pool(1) as pool:
        early, late = pool.apply(_adapt, (steps,))
    for what, index, allowed in (("Time for each step", 0, 1.5), ("Memory", 1, 1.2)):
        at_end, at_start = [f"{x[1]:.0f} MB" if index else duration(x[0]) for x in (late, early)]
        ratio = late[index] / early[index]
        work = f"{what} of the learner, at {10 * steps:,} online steps against {steps:,}"
        yield Row(work, at_end, at_start, f"{ratio:.2f}x", f"{allowed}x at most", ratio <= allowed)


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
