"""Logs: reading CSV files and ROS 2 bags as transitions, and writing CSV."""

import csv
import io
import os
from collections.abc import Iterable, Mapping, Sequence
from typing import Any

import numpy as np
from numpy.typing import ArrayLike

from .. import capacity
from ..errors import InputError
from ..files.disk import PathLike, write_atomically
from ..model.log_settings import SECONDS_IN
from ..model.problem import Problem
from ..model.transitions import Transitions
from ..model.usable_steps import usable_steps
from .csv_log import read_csv
from .resampling import resample
from .time_cells import unit_in

_BAG_ENDINGS = (".mcap", ".db3", "metadata.yaml")
_FORMULA_STARTS = ("=", "+", "-", "@", "\t", "\r")


def load_log(paths: PathLike | Iterable[PathLike], problem: Problem) -> Transitions:
    """Read one log or several, each a CSV file or a ROS 2 bag, at the problem's sample time.

    No transition spans a gap, a missing value or two files. The result's `notes` say what was
    resampled or left out. `InputError` names the file and the row at fault.
    """
    parts: list[Transitions] = []
    for path in [paths] if isinstance(paths, str | os.PathLike) else paths:
        parts.append(_load_one(path, problem))
        if sum(map(len, parts)) > capacity.MAX_LOG_ROWS:
            raise InputError(
                f"{path}: together the logs pass the limit of {capacity.MAX_LOG_ROWS:,} rows; "
                "use fewer"
            )
    if not parts:
        raise InputError("no log was given; name a CSV file or a bag")
    return usable_steps(problem, Transitions.concatenate(parts))


def write_log(
    path: PathLike,
    problem: Problem,
    times: ArrayLike,
    states: ArrayLike,
    commands: ArrayLike,
    extra_columns: Mapping[str, Sequence[Any]] | None = None,
) -> None:
    """Write a CSV log that `load_log` reads back exactly with the same problem.

    The last row's command may be left out. None and NaN become empty cells.
    """
    seconds = np.asarray(times, dtype=float)
    visited = np.asarray(states, dtype=float).reshape(len(seconds), len(problem.states))
    sent = np.asarray(commands, dtype=float).reshape(-1, len(problem.inputs))
    if len(sent) == len(seconds) - 1:
        sent = np.vstack([sent, np.full(len(problem.inputs), np.nan)])
    layout = problem.columns
    unit = layout.get("time_unit") or unit_in(str(layout.get("time", ""))) or "s"
    names = ("time", *problem.states, *problem.inputs)
    data = (seconds / SECONDS_IN[str(unit)], *visited.T, *sent.T)
    numbered, named = {}, []
    for name, values in zip(names, data, strict=True):
        place = layout.get(name, name)
        if isinstance(place, int):
            numbered[place] = [name, *values.tolist()]
        else:
            is_bag_field = ":" in place and name != "time"
            named.append([name if is_bag_field else place, *values.tolist()])
    titles = {column[0].casefold() for column in named}
    for title, cells in (extra_columns or {}).items():
        named.append([f"{title} (extra)" if title.casefold() in titles else title, *cells])
    blank = [""] * (len(seconds) + 1)
    columns = [
        numbered.get(index) or (named.pop(0) if named else blank)
        for index in range(max(numbered, default=-1) + 1)
    ]
    write_table(path, zip(*columns, *named, strict=True))


def write_table(path: PathLike, rows: Iterable[Iterable[Any]]) -> None:
    """Write CSV with numbers at full precision, and text that no spreadsheet runs as a formula."""
    text = io.StringIO()
    csv.writer(text, lineterminator="\n").writerows(map(_cell, row) for row in rows)
    write_atomically(path, text.getvalue())


def _load_one(path: PathLike, problem: Problem) -> Transitions:
    if os.path.isdir(path) or os.fspath(path).lower().endswith(_BAG_ENDINGS):
        from .bag_log import read_bag

        recording = read_bag(path, problem)
    else:
        recording = read_csv(path, problem)
    try:
        return resample(recording, problem, os.fspath(path))
    except InputError as error:
        raise InputError(f"{path}: {error}") from None


def _cell(value: Any) -> str:
    if isinstance(value, str):
        return f"'{value}" if value.startswith(_FORMULA_STARTS) else value
    return "" if value is None or value != value else str(value)
