"""The channels of a CSV file: a list of them all, or those that a problem picks."""

import os
from collections.abc import Callable
from dataclasses import dataclass, replace
from functools import partial
from pathlib import Path
from typing import Any

import numpy as np

from ... import progress
from ...arrays import Array, Indices, side_by_side
from ...common.disk import PathLike
from ...errors import InputError
from ...model.log_settings import SECONDS_IN, Column
from ...model.problem import Problem
from ...signals.sample_period import usual_step
from ..survey import Channel, Survey
from . import time
from .cells import is_missing, is_number
from .columns import Header, find_columns, loose, matches, names_in, the_column
from .reader import CsvReader, Times, open_csv
from .table import Layout

_MOST_CHANNELS = 500


@dataclass(frozen=True)
class Series:
    """One state or input, in column `index` of its table. `times` is None if there is no clock."""

    title: str
    column: Column
    index: int
    times: Times | None


@dataclass(frozen=True)
class Table:
    """What a file holds of a problem, by the place of each name among its states, then inputs.

    `values` and `errors` have a row for each of the file's, and are read-only, as signals share
    them. Where there is no clock, `gaps` lists the rows before which samples may be lost, and
    `check_spacing` refuses a sample time that the file speaks against.
    """

    path: str
    rows: Indices
    series: dict[int, Series]
    values: Array
    errors: Array
    notes: list[str]
    gaps: list[int]
    check_spacing: Callable[[float], None]


def survey_csv(path: PathLike) -> Survey:
    """List the columns of numbers. One that cannot be read gets a note, and spoils no other."""
    with open_csv(path) as reader:
        header, notes = reader.header, reader.notes
        clock, columns = time.guess_clock(header, notes)
        timing = clock.indices if clock else []
        others = (index for index in range(header.width) if index not in timing)
        numeric = [index for index in others if _is_channel(header.layout, index)][:_MOST_CHANNELS]
        if not numeric:
            raise InputError("it has no column of numbers but the time; check that it is the log")
        remarks = reader.load([*numeric, *timing])
        times: Array = np.zeros(len(reader.lines))  # With no clock, they give no period.
        order = slice(None)
        if clock:
            times = reader.times(clock, "").seconds
            timed = ~np.isnan(times)
            if unit := time.guess_unit(times[timed], clock, header, notes):
                columns["time_unit"], times = unit, times * SECONDS_IN[unit]
            order = slice(None, None, -1 if time.is_newest_first(times[timed]) else 1)
            times = times - times[timed].min()
        channels = []
        for done, index in enumerate(numeric):
            progress.report("reading the columns", done, len(numeric))
            try:
                values = reader.values(index)
            except InputError as error:
                notes += [str(error)] * bool("".join(reader.column(index)).strip())
                continue
            if len(rows := np.flatnonzero(~np.isnan(values + times))[order]):
                period = usual_step(times[rows])
                channels.append(
                    Channel(header.source(index), header.text(index), period, values[rows])
                )
        if not channels:
            raise InputError(
                notes[-1] if notes else "its columns are empty; check that it is the log"
            )
    return Survey(os.fspath(path), channels, columns, notes + remarks)


def read_csv(path: PathLike, problem: Problem, partly: bool = False) -> Table:
    """Read the problem's columns or, with `partly`, those of them that the header names."""
    names, problem = [*problem.states, *problem.inputs], _for_file(problem, path)
    with open_csv(path, problem, partly) as reader:
        header, notes = reader.header, reader.notes
        wanted = (partly and names_in(header.titles, problem)) or names
        found = find_columns(header, wanted, problem, notes)
        taken = {index for index, _ in found.values()}
        clocks = time.find_clocks(header, taken, _chosen_time(header, found, problem))
        remarks = reader.load([*taken, *(index for clock in clocks for index in clock.indices)])
        if len(reader.lines) < 2:
            raise InputError(
                "it has fewer than two complete rows; a step needs a row before and after"
            )
        if clocks and header.titles and "time" not in problem.columns:
            titles = " and ".join(map(header.title, clocks[0].indices))
            if loose(header.titles[clocks[0].index]) != "time":
                notes.append(f"the time was taken from the column {titles}")
        notes += remarks
        series, values, errors = _series(reader, found, clocks, problem)
    return Table(
        os.fspath(path),
        np.asarray(reader.lines, dtype=np.intp),
        {names.index(name): one for name, one in series.items()},
        values,
        errors,
        notes,
        _gaps(reader),
        partial(
            time.check_one_sample_apart, {} if clocks else time.unused_steps(header, taken), header
        ),
    )


def qualified(path: PathLike, title: str) -> str:
    """Return the name that tells a column from those of other files with the same title."""
    return f"{Path(path).name}/{title}"


def _for_file(problem: Problem, path: PathLike) -> Problem:
    """Return the problem with this file's name taken off the columns that are `qualified` by it."""
    prefix = qualified(path, "")

    def plain(form: Any) -> Any:
        if isinstance(form, dict):
            return {key: plain(value) for key, value in form.items()}
        return form.removeprefix(prefix) if isinstance(form, str) else form

    columns = plain(dict(problem.columns))
    return problem if columns == problem.columns else replace(problem, columns=columns)


def _is_channel(layout: Layout, index: int) -> bool:
    numbers = sum(is_number(cell) or is_missing(cell) for cell in layout.cells(index))
    return 2 * numbers > len(layout.sample) and not time.counts_rows(layout, index)


def _chosen_time(
    header: Header, found: dict[str, tuple[int, Column]], problem: Problem
) -> list[int]:
    stated = problem.columns.get("time", [])
    chosen = [
        the_column(header, "time", source, matches(header.titles, source), problem)
        for source in (stated if isinstance(stated, list | tuple) else [stated])
    ]
    for name, (index, _) in found.items():
        if index in chosen:
            raise InputError(f"{name} and time both use column {index}; check `columns`")
    return chosen


def _series(
    reader: CsvReader,
    found: dict[str, tuple[int, Column]],
    clocks: list[time.Clock],
    problem: Problem,
) -> tuple[dict[str, Series], Array, Array]:
    """Return each name's series, and the table's values and errors."""
    values = np.column_stack([reader.values(index) for index, _ in found.values()])
    unit = str(problem.columns.get("time_unit", ""))
    times: list[Times | None] = []
    for clock in clocks:
        own = reader.times(clock, unit)
        same = (
            t
            for t in times
            if t and t.origin == own.origin and np.array_equal(t.seconds, own.seconds)
        )
        times.append(next(same, own))
    reader.check_marks()
    roundings = (reader.rounding(at, name in problem.inputs) for name, (at, _) in found.items())
    series, errors = dict[str, Series](), side_by_side(roundings, values.shape)
    for name, (index, column) in found.items():
        clock_before = max(sum(clock.index < index for clock in clocks) - 1, 0)
        own_times = times[clock_before] if times else None
        series[name] = Series(reader.header.title(index), column, len(series), own_times)
    values.flags.writeable = False
    return series, values, errors


def _gaps(reader: CsvReader) -> list[int]:
    """Return the rows that follow an empty one, unless all do."""
    blanks = sorted({index for index in reader.blank_before if 0 < index < len(reader.lines)})
    return [] if len(blanks) == len(reader.lines) - 1 else blanks
