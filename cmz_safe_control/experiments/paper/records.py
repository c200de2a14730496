"""The rows that trials return, and what the experiments do with them alike."""

from collections.abc import Callable, Iterable
from dataclasses import dataclass
from pathlib import Path
from typing import Any

import numpy as np

from ...arrays import Array

Row = dict[str, Any]


@dataclass(frozen=True)
class Experiment:
    """`run(seed, number, quick)` is one trial; `report(rows, picture)` draws and summarises all."""

    name: str
    trials: int
    quick_trials: int
    run: Callable[[int, int, bool], list[Row]]
    report: Callable[[list[Row], Path], dict[str, Any]]


def where(rows: Iterable[Row], **wanted: Any) -> list[Row]:
    """Return the rows that have all the wanted values."""
    return [row for row in rows if all(row[key] == value for key, value in wanted.items())]


def column(rows: Iterable[Row], key: str) -> Array:
    return np.array([row[key] for row in rows], dtype=float)


def distinct(rows: Iterable[Row], key: str) -> list[Any]:
    """Return a column's values in the order of their first appearance."""
    return list(dict.fromkeys(row[key] for row in rows))


def draw_spread(axes: Any, rows: list[Row], key: str, **style: Any) -> None:
    """Draw the median over trials against the step, in a band from the 10th to the 90th centile."""
    steps = distinct(rows, "step")
    values = column(rows, key).reshape(-1, len(steps))
    low, middle, high = np.percentile(values, [10, 50, 90], axis=0)
    axes.fill_between(steps, low, high, color=style["color"], alpha=0.15, lw=0)
    axes.plot(steps, middle, lw=2, **style)
