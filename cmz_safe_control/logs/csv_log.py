"""A CSV log as signals in time."""

from collections.abc import Callable
from functools import partial

import numpy as np

from .. import capacity
from ..arrays import Array
from ..errors import InputError
from ..files.disk import PathLike, open_text
from ..model.log_settings import SECONDS_IN
from ..model.problem import Problem
from .csv_columns import Columns, find_columns, is_header
from .csv_table import Cells, find_layout, read_cells
from .number_cells import NumberColumn, parse_numbers
from .resampling import Recording, Signal
from .time_cells import is_stamp, parse_stamps


def read_csv(path: PathLike, problem: Problem) -> Recording:
    """Read the problem's columns. A missing value becomes NaN; anything unreadable is an error."""
    with open_text(path, capacity.MAX_LOG_BYTES) as text:
        try:
            layout = find_layout(text, partial(is_header, problem=problem))
            columns = find_columns(layout, problem)
            wanted = columns.values + ([] if columns.time is None else [columns.time])
            cells = read_cells(text, layout, columns.header, wanted)
            return _recording(cells, columns, layout.separator, problem)
        except InputError as error:
            raise InputError(f"{path}: {error}") from None


def _recording(cells: Cells, columns: Columns, separator: str, problem: Problem) -> Recording:
    if len(cells.lines) < 2:
        raise InputError("it has fewer than two complete rows; a step needs a row before and after")

    def where(column: int) -> Callable[[int], str]:
        return lambda index: f"row {cells.lines[index]}, column {columns.title(column)}"

    notes = columns.notes + cells.notes
    numbers = {index: parse_numbers(cells.column(index), where(index)) for index in columns.values}
    values = np.column_stack([column.values for column in numbers.values()])
    values[np.isinf(values)] = np.nan
    for row, column in np.argwhere(np.abs(values) > capacity.MAX_MAGNITUDE)[:1]:
        raise InputError(
            f"{where(columns.values[column])(row)}: {values[row, column]:g} passes the limit of "
            f"{capacity.MAX_MAGNITUDE:g}; empty the cell, or use a larger unit"
        )
    for index in np.array(columns.values)[np.isnan(values).all(axis=0)]:
        raise InputError(f"column {columns.title(index)} holds no numbers; check `columns`")
    if columns.time is None:
        times = _count_samples(cells, notes) * problem.sample_time
    else:
        stamps = cells.column(columns.time)
        if any(map(is_stamp, stamps[:100])):
            times = parse_stamps(stamps, where(columns.time))
        else:
            numbers[columns.time] = parse_numbers(stamps, where(columns.time))
            times = _seconds(numbers[columns.time].values, columns, notes)
    _check_marks(numbers, cells, separator, where)
    rows = np.asarray(cells.lines, dtype=np.intp)
    timed = np.flatnonzero(~np.isnan(times))
    if len(timed) < len(times):
        notes.append(
            f"{len(times) - len(timed):,} row(s) with no time were left out, "
            f"the first at row {rows[np.isnan(times)][0]}"
        )
    if len(timed) > 2 and (np.diff(times[timed]) < 0).all():
        timed = timed[::-1]
        notes.append("the newest row comes first, so the rows were read from the bottom up")
    table = Signal("the rows", times[timed], values[timed], rows[timed])
    return Recording.from_table(table, len(problem.states), "row", notes)


def _seconds(values: Array, columns: Columns, notes: list[str]) -> Array:
    known = np.abs(values) < 1e20  # Nanoseconds since 1970 are about 2e18.
    if not known.any():
        raise InputError("the time column holds no times; fill it in, or remove it")
    if columns.time_unit != "s":
        notes.append(f"the time column was read in {columns.time_unit}")
    return (np.where(known, values, np.nan) - values[known][0]) * SECONDS_IN[columns.time_unit]


def _count_samples(cells: Cells, notes: list[str]) -> Array:
    """Number the rows of a log with no times, where an empty row may stand for lost samples."""
    notes.append(
        "no time column was found, so rows were taken as one sample apart; "
        "if there is one, name it with `columns: {time: ...}`"
    )
    steps = np.ones(len(cells.lines))
    blanks = sorted({index for index in cells.blank_before if 0 < index < len(steps)})
    double_spaced = len(blanks) == len(steps) - 1
    if blanks and not double_spaced:
        steps[blanks] = 2
        notes.append(
            f"with no time column, the empty row above row {cells.lines[blanks[0]]} is ambiguous; "
            "each empty row was taken as a gap"
        )
    return np.cumsum(steps)


def _check_marks(
    numbers: dict[int, NumberColumn],
    cells: Cells,
    separator: str,
    where: Callable[[int], Callable[[int], str]],
) -> None:
    """Refuse a cell such as "1,234" unless the file shows that its mark is the decimal one."""
    proved = set().union(*(column.marks for column in numbers.values()))
    if not proved:
        used = {mark for column in numbers.values() for mark in column.doubtful}
        proved = {","} if separator == ";" and used == {","} else {"."}
    for index, column in numbers.items():
        for mark, row in column.doubtful.items():
            if proved != {mark}:
                raise InputError(
                    f"{where(index)(row)}: {cells.column(index)[row].strip()!r} is ambiguous, as "
                    f"{mark!r} could mark decimals or thousands; save the file with decimal points "
                    "and no thousands separators"
                )
