"""Logs: listing and reading CSV files and ROS 2 bags, and writing CSV."""

import csv
import io
import os
from collections.abc import Callable, Iterable, Mapping, Sequence
from contextlib import suppress
from dataclasses import replace
from functools import partial
from typing import Any

import numpy as np
from numpy.typing import ArrayLike

from .. import capacity
from ..common.disk import PathLike, open_text, write_atomically
from ..errors import InputError
from ..model.log_settings import SECONDS_IN, Column
from ..model.problem import Problem
from ..model.transitions import Transitions
from ..model.usable_steps import usable_steps
from ..signals.losses import LogFacts
from ..signals.reading_errors import with_error_note
from ..signals.recording import Recording
from ..signals.resampling import in_order, resample
from ..signals.run_sampler import is_called
from .csv.cells import unit_in
from .csv.columns import MissingColumnError, converted_title
from .csv.log import read_csv, survey_csv
from .csv.signals import csv_recording, join
from .csv.table import count_lines
from .survey import Survey

_BAG_ENDINGS = (
    "metadata.yaml",
    *(kind + packing for kind in (".mcap", ".db3") for packing in ("", ".zstd", ".zst")),
)
_FORMULA_STARTS = ("=", "+", "-", "@", "\t", "\r")

# A log's name, and what times its records under a problem's settings.
_Source = tuple[str, Callable[[Problem], Recording]]


def load_log(paths: PathLike | Iterable[PathLike], problem: Problem) -> Transitions:
    """Read logs into steps at the problem's sample time.

    No step spans a gap, a missing value or two logs. The result's `notes` say what was resampled or
    left out.

    Args:
        paths: One CSV file or ROS 2 bag, or several. CSV files that each hold some of the columns
            are joined by their times.
        problem: It gives the names, the sample time, and any `columns` and `log` settings.

    Raises:
        InputError: A log is malformed or lacks a signal. The message names the file and the row.
    """
    return Logs(paths).load(problem)


def survey(path: PathLike, message_files: Sequence[str] = ()) -> Survey:
    """List the channels of a CSV file or a bag. Where the time is a guess, `notes` says so."""
    if is_bag(path):
        from .bag.log import survey_bag

        return survey_bag(path, message_files)
    return survey_csv(path)


def is_bag(path: PathLike) -> bool:
    """Say whether a path is read as a ROS 2 bag."""
    return os.path.isdir(path) or os.fspath(path).lower().endswith(_BAG_ENDINGS)


class Logs:
    """Logs that are read once for each set of `columns`, and sampled under many problems."""

    def __init__(self, paths: PathLike | Iterable[PathLike]) -> None:
        listed = [paths] if isinstance(paths, str | os.PathLike) else paths
        self.paths = [os.fspath(path) for path in listed]
        self._sources: dict[str, list[_Source]] = {}

    def load(self, problem: Problem) -> Transitions:
        """Return what `load_log` returns."""
        return self.read(problem)[0]

    def read(self, problem: Problem) -> tuple[Transitions, list[LogFacts]]:
        """Return what `load_log` returns, and the facts of each log."""
        key = repr((problem.states, problem.inputs, problem.columns, problem.log.message_files))
        if key not in self._sources:
            self._sources[key] = self._read_files(problem)
        parts, clipped, facts = [], [], []
        for name, recording_under in self._sources[key]:
            try:
                recording = recording_under(problem)
                found = resample(recording, problem)
            except InputError as error:
                raise InputError(f"{name}: {error}") from None
            parts.append(found.transitions)
            clipped.append(found.clipped)
            facts.append(found.facts)
            _check_total(name, sum(map(len, parts)))
        steps = in_order(parts)
        steps = replace(steps, notes=(*steps.notes, *self._notes_on(problem, steps.frames)))
        steps = usable_steps(problem, steps, np.concatenate(clipped))
        return with_error_note(problem, steps), facts

    def _read_files(self, problem: Problem) -> list[_Source]:
        if not self.paths:
            raise InputError("no log was given; name a CSV file or a bag")
        files = [path for path in self.paths if not is_bag(path)]
        if len(files) > 1:
            _check_lines(files)
        sources: list[_Source] = []
        partial_tables = []
        for path in self.paths:
            if is_bag(path):
                from .bag.log import read_bag

                sources.append((path, read_bag(path, problem)))
                continue
            try:
                sources.append((path, partial(csv_recording, [read_csv(path, problem)])))
            except MissingColumnError:
                if len(files) == 1:
                    raise
                partial_tables.append(read_csv(path, problem, partly=True))
        for group in join(partial_tables, problem):
            name = " + ".join(table.path for table in group)
            sources.append((name, partial(csv_recording, group)))
        return sources

    def _notes_on(self, problem: Problem, frames: tuple[str, ...]) -> list[str]:
        notes = [
            f"log.skip names {name!r}, which is none of these logs"
            for name in dict.fromkeys(name for name, _ in problem.log.skip)
            if name and not any(is_called(path, name) for path in self.paths)
        ]
        wanted = problem.frame
        if wanted and (others := [frame for frame in frames if frame.lstrip("/") != wanted]):
            notes.append(
                f"the logged pose is in the frame {others[0]!r}, and the fence in {wanted!r}. That "
                "serves for learning, but the running robot's pose must be in the fence's frame"
            )
        return notes + [
            f"{name} is converted from the log's unit, and the guard gives it in the problem's"
            for name in problem.inputs
            if Column.of(name, problem.columns).converts
        ]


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
    clock = problem.columns.get("time", "time")
    if isinstance(clock, list | tuple):
        whole = np.floor(seconds)
        part = "us" if "usec" in str(clock[1]) else "ns"
        parts = (whole, np.round((seconds - whole) / SECONDS_IN[part]))
        written = list(zip(("sec", "nanosec"), clock, parts, strict=True))
    else:
        unit = problem.columns.get("time_unit") or unit_in(str(clock)) or "s"
        written = [("time", clock, seconds / SECONDS_IN[str(unit)])]
    for name, values in zip((*problem.states, *problem.inputs), (*visited.T, *sent.T), strict=True):
        column = Column.of(name, problem.columns)
        place = name if ":" in str(column.source) else column.source
        written.append((name, converted_title(name) if column.converts else place, values))
    numbered, named = {}, []
    for name, place, values in written:
        if isinstance(place, int):
            numbered[place] = [name, *values.tolist()]
        else:
            named.append([place, *values.tolist()])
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


def _check_lines(files: list[str]) -> None:
    """Refuse too many rows before spending time on any of them."""
    total = 0
    for path in files:
        # Reading it will name any other fault.
        with suppress(InputError), open_text(path, capacity.MAX_LOG_BYTES) as text:
            total += count_lines(text) - 1
        _check_total(path, total)


def _check_total(name: str, rows: int) -> None:
    if rows > capacity.MAX_LOG_ROWS:
        raise InputError(
            f"{name}: together the logs exceed the limit of {capacity.MAX_LOG_ROWS:,} rows; "
            "use fewer"
        )


def _cell(value: Any) -> str:
    if isinstance(value, str):
        return f"'{value}" if value.startswith(_FORMULA_STARTS) else value
    return "" if value is None or value != value else str(value)
