"""Reading the columns of a CSV file that a problem asks for."""

import os
from collections.abc import Callable
from dataclasses import dataclass
from functools import partial

import numpy as np

from ... import capacity
from ...arrays import Array, Indices, side_by_side
from ...common.disk import PathLike, open_text
from ...errors import InputError
from ...model.log_settings import Column
from ...model.problem import Problem
from .cells import Cells, read_cells
from .columns import (
    Header,
    MissingColumnError,
    find_columns,
    find_header,
    found_by_name,
    loose,
    matches,
    names_in,
    the_column,
)
from .table import find_layout
from .time import Clock, check_one_sample_apart, find_clocks, unused_steps
from .values import Times, ValueReader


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


def read_csv(path: PathLike, problem: Problem, partly: bool = False) -> Table:
    """Read the problem's columns or, with `partly`, those of them that the header names."""
    names = [*problem.states, *problem.inputs]
    needed = 1 if partly else len(found_by_name(problem))

    def is_header(row: list[str]) -> bool:
        return len(row) > 1 and len(names_in(row, problem)) >= needed > 0

    with open_text(path, capacity.MAX_LOG_BYTES) as text:
        try:
            layout, notes = find_layout(text, is_header), list[str]()
            header = find_header(layout, problem)
            wanted = (partly and names_in(header.titles, problem)) or names
            found = find_columns(header, wanted, problem, notes)
            taken = {index for index, _ in found.values()}
            clocks = find_clocks(header, layout, taken, _chosen_time(header, found, problem))
            indices = [*taken, *(index for clock in clocks for index in clock.indices)]
            cells = read_cells(text, layout, header.titles, indices)
            if len(cells.lines) < 2:
                raise InputError(
                    "it has fewer than two complete rows; a step needs a row before and after"
                )
            if clocks and header.titles and "time" not in problem.columns:
                titles = " and ".join(map(header.title, clocks[0].indices))
                if loose(header.titles[clocks[0].index]) != "time":
                    notes.append(f"the time was taken from the column {titles}")
            notes += cells.notes
            reader = ValueReader(cells, header, layout.separator, notes)
            series, values, errors = _series(reader, found, clocks, problem)
        except InputError as error:
            kind = MissingColumnError if isinstance(error, MissingColumnError) else InputError
            raise kind(f"{path}: {error}") from None
    return Table(
        os.fspath(path),
        np.asarray(cells.lines, dtype=np.intp),
        {names.index(name): one for name, one in series.items()},
        values,
        errors,
        notes,
        _gaps(cells),
        partial(
            check_one_sample_apart, {} if clocks else unused_steps(header, layout, taken), header
        ),
    )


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
    reader: ValueReader, found: dict[str, tuple[int, Column]], clocks: list[Clock], problem: Problem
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


def _gaps(cells: Cells) -> list[int]:
    """Return the rows that follow an empty one, unless all do."""
    blanks = sorted({index for index in cells.blank_before if 0 < index < len(cells.lines)})
    return [] if len(blanks) == len(cells.lines) - 1 else blanks
