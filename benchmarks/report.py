"""Timing, and the table that a benchmark run prints."""

import os
import platform
import statistics
import sys
import time
from collections.abc import Callable, Iterable, Sequence
from dataclasses import dataclass
from importlib.metadata import version
from pathlib import Path


@dataclass(frozen=True)
class Row:
    """One line of the table. `met` is None where there is no target."""

    work: str
    ours: str
    baseline: str = ""
    ratio: str = ""
    target: str = ""
    met: bool | None = None


class DisagreementError(Exception):
    """Our answer and the baseline's differ, so their times mean nothing."""


def speedup(work: str, ours: float, baseline: float, target: float) -> Row:
    """Return the row of two times in seconds, where ours should be `target` times as fast."""
    ratio = baseline / ours
    return Row(
        work, duration(ours), duration(baseline), f"{ratio:.1f}x", f"{target:g}x", ratio >= target
    )


def duration(seconds: float) -> str:
    """Return a time with three digits and a fitting unit."""
    for unit, size in (("s", 1.0), ("ms", 1e-3)):
        if seconds >= 0.9995 * size:
            return f"{seconds / size:.3g} {unit}"
    return f"{seconds * 1e6:.3g} µs"


def median_seconds(work: Callable[[], object], repeats: int) -> float:
    """Return the median time of some work, after one run to warm up."""
    work()
    times = []
    for _ in range(repeats):
        start = time.perf_counter()
        work()
        times.append(time.perf_counter() - start)
    return statistics.median(times)


def side_by_side(
    ours: Callable[[], object], baseline: Callable[[], object], turns: int
) -> tuple[float, float]:
    """Return both median times, taken in turns so that a change of speed hits both."""
    pairs = [(median_seconds(ours, 5), median_seconds(baseline, 1)) for _ in range(turns)]
    return statistics.median(p[0] for p in pairs), statistics.median(p[1] for p in pairs)


def hardware() -> str:
    """Describe the machine and the libraries that set the speed."""
    info = Path("/proc/cpuinfo")
    lines = info.read_text().splitlines() if info.exists() else []
    names = [line.split(":")[1].strip() for line in lines if line.startswith("model name")]
    libraries = ", ".join(f"{name} {version(name)}" for name in ("numpy", "highspy", "cvxpy"))
    processor = names[0] if names else platform.machine()
    return f"{processor}, {os.cpu_count()} cores; Python {platform.python_version()}, {libraries}"


def print_rows(title: str, rows: Iterable[Row]) -> None:
    """Print a Markdown table, each row as soon as it is measured."""
    print_heading(title, ("Work", "Ours", "Baseline", "Ratio", "Target"))
    for row in rows:
        verdict = {True: ", met", False: ", MISSED", None: ""}[row.met]
        print_cells((row.work, row.ours, row.baseline, row.ratio, row.target + verdict))


def print_heading(title: str, columns: Sequence[str]) -> None:
    """Print a title, and the head of a Markdown table."""
    print(f"\n{title}\n")
    print_cells(columns)
    print("|---" * len(columns) + "|", flush=True)


def print_cells(cells: Sequence[str]) -> None:
    """Print one row of a Markdown table."""
    print(f"| {' | '.join(cells)} |", flush=True)


def print_progress(work: str) -> None:
    """Say what is running, on standard error. On a terminal the next line takes its place."""
    print(f"{work:<50}", end="\r" if sys.stderr.isatty() else "\n", file=sys.stderr, flush=True)
