"""What a log holds, found with no problem at hand."""

import os
from collections import Counter
from collections.abc import Sequence
from dataclasses import dataclass, field
from typing import Any, TextIO

import numpy as np

from .. import capacity, progress
from ..arrays import Array
from ..common.disk import PathLike, open_text
from ..errors import InputError
from ..model.log_settings import SECONDS_IN
from ..signals.sample_period import usual_step
from .csv.cells import read_cells
from .csv.columns import Header, loose, matches
from .csv.number_cells import is_missing, is_number
from .csv.table import Layout, find_layout, first_rows, is_value
from .csv.time import AmbiguousTimeError, Clock, counts_rows, find_clocks, unused_steps
from .csv.values import ValueReader
from .log_file import is_bag

# Whole numbers this far apart are ticks of a fast clock rather than seconds, as in PX4's logs.
_TICKS = {"us": 2_000.0, "ms": 10.0}
_MOST_CHANNELS = 500


@dataclass(frozen=True)
class Channel:
    """One series of numbers. `source` is what names it in `columns`; `times` are in seconds."""

    source: str | int
    title: str
    times: Array | None
    values: Array

    @property
    def lower(self) -> float:
        return float(self.values.min())

    @property
    def upper(self) -> float:
        return float(self.values.max())

    @property
    def period(self) -> float | None:
        """The usual time between its values."""
        return None if self.times is None else usual_step(self.times)


@dataclass(frozen=True)
class Topic:
    """A bag's topic. `fault` says why its messages cannot be decoded, if they cannot."""

    name: str
    type: str
    count: int
    period: float | None = None
    stamped: bool = False
    frame_id: str = ""
    child_frame_id: str = ""
    fault: str = ""
    channels: list[Channel] = field(default_factory=list)


@dataclass(frozen=True)
class Survey:
    """`columns` holds the entries for the time that a problem needs to read the log in this way.

    `time_title` and `period` are None for a file with no time column.
    """

    path: str
    channels: list[Channel]
    period: float | None = None
    time_title: str | None = None
    has_header: bool = True
    columns: dict[str, Any] = field(default_factory=dict)
    notes: list[str] = field(default_factory=list)
    is_bag: bool = False
    topics: list[Topic] = field(default_factory=list)


def survey(path: PathLike, message_files: Sequence[str] = ()) -> Survey:
    """Return what a CSV file or a bag holds. Where the time is a guess, `notes` says so."""
    if is_bag(path):
        from .bag.survey import survey_bag

        return survey_bag(path, message_files)
    with open_text(path, capacity.MAX_LOG_BYTES) as text:
        try:
            return _survey_csv(os.fspath(path), text)
        except InputError as error:
            raise InputError(f"{path}: {error}") from None


def _survey_csv(path: str, text: TextIO) -> Survey:
    layout = find_layout(text, lambda row: False)
    titles = _titles(first_rows(text, layout.separator), layout)
    if titles:
        layout = find_layout(text, lambda row: row == titles)
    # The layout's copy of the header has lost any mark of a comment.
    rows = (row for _, row in layout.top if titles[-len(row) :] == row)
    header = Header.of(layout, next(rows, []))
    notes: list[str] = []
    clock, columns = _clock(header, layout, notes)
    timing = clock.indices if clock else []
    numeric = [
        index
        for index in range(header.width)
        if index not in timing and _holds_numbers(layout, index) and not counts_rows(layout, index)
    ]
    numeric = numeric[:_MOST_CHANNELS]
    if not numeric:
        raise InputError("it has no column of numbers but the time; check that it is the log")
    cells = read_cells(text, layout, header.titles, [*numeric, *timing])
    reader = ValueReader(cells, header, layout.separator, notes)
    times = None
    if clock:
        times = reader.times(clock, "").seconds
        if unit := _unit_of_ticks(times, clock, header, notes):
            columns["time_unit"], times = unit, times * SECONDS_IN[unit]
        known = times[~np.isnan(times)]
        times = times - known.min()
    order = slice(None, None, -1 if times is not None and (np.diff(known) < 0).all() else 1)
    channels = []
    for done, index in enumerate(numeric):
        progress.report("reading the columns", done, len(numeric))
        try:
            values = reader.values(index)
        except InputError as error:
            notes += [str(error)] * bool("".join(cells.column(index)).strip())
            continue
        kept = ~np.isnan(values if times is None else values + times)
        title = header.titles[index].strip() if header.titles else ""
        own = None if times is None else times[kept][order]
        if kept.any():
            channels.append(Channel(_source(header, index), title, own, values[kept][order]))
    if not channels:
        raise InputError(notes[-1] if notes else "its columns are empty; check that it is the log")
    periods = [period for channel in channels if (period := channel.period)]
    return Survey(
        path,
        channels,
        float(np.quantile(periods, 0.5, method="lower")) if periods else None,
        str(_source(header, clock.index)) if clock else None,
        bool(header.titles),
        columns,
        notes + cells.notes,
    )


def _titles(rows: list[list[str]], layout: Layout) -> list[str]:
    """Return the header: the top one of the rows of words just above the data."""

    def pattern(row: list[str]) -> tuple[bool, ...]:
        return tuple(is_value(cell) or is_missing(cell) for cell in row[: layout.width])

    usual = Counter(pattern(row) for _, row in layout.sample).most_common(1)[0][0]
    first = next(
        (k for k, row in enumerate(rows) if pattern(row) == usual and any(map(is_value, row))), 0
    )
    titles: list[str] = []
    for row in reversed(rows[:first]):
        words = sum(not is_value(cell) and not is_missing(cell) for cell in row)
        # An index column has no title, and a row of units may be mostly empty.
        if len(row) >= layout.width and 2 * words > layout.width and not is_number(row[-1]):
            titles = row if not titles or _are_units(titles) else titles
        elif titles:
            break
    return titles


def _are_units(row: list[str]) -> bool:
    cells = [cell.strip(" ()[]").casefold() for cell in row]
    return any(cell in (*SECONDS_IN, "sec", "seconds", "-", "%") or "/s" in cell for cell in cells)


def _holds_numbers(layout: Layout, index: int) -> bool:
    cells = [row[index] for _, row in layout.sample if index < len(row)]
    return 2 * sum(is_number(cell) or is_missing(cell) for cell in cells) > len(layout.sample)


def _source(header: Header, index: int) -> str | int:
    title = header.titles[index].strip() if header.titles else ""
    is_name = bool(loose(title)) and title.isprintable()
    return title if is_name and matches(header.titles, title) == [index] else index


def _clock(header: Header, layout: Layout, notes: list[str]) -> tuple[Clock | None, dict[str, Any]]:
    """Return the time column, and what a problem must say for a reader to take the same one."""
    try:
        if clocks := find_clocks(header, layout, ()):
            return clocks[0], {}
        guesses = list(unused_steps(header, layout, ()))
        if not header.titles and counts_rows(layout, 0):
            guesses.append(0)
    except AmbiguousTimeError as error:
        guesses = error.indices
    if not guesses:
        return None, {}
    notes.append(f"column {header.title(guesses[0])} rises like a clock, and was taken as the time")
    return find_clocks(header, layout, (), guesses[:1])[0], {"time": _source(header, guesses[0])}


def _unit_of_ticks(times: Array, clock: Clock, header: Header, notes: list[str]) -> str:
    title = loose(header.titles[clock.index]) if header.titles else ""
    is_read = clock.unit or any("time column was read in" in note for note in notes)
    known = times[~np.isnan(times)]
    step = usual_step(known)
    if is_read or step is None or (known % 1).any():
        return ""
    # A slow process may well be logged every ten seconds, but then its clock does not jitter.
    if "stamp" not in title and step < _TICKS["us"] and len(np.unique(np.diff(known))) < 3:
        return ""
    unit = next((unit for unit, least in _TICKS.items() if step >= least), "")
    if unit:
        notes.append(f"the times are whole numbers {step:.6g} apart, so they were taken as {unit}")
    return unit
