"""Opening a CSV file, and decoding chosen columns as numbers and times."""

from array import array
from collections import Counter, deque
from collections.abc import Callable, Iterator, Sequence
from contextlib import contextmanager
from dataclasses import dataclass
from itertools import chain
from operator import itemgetter
from typing import Any, TextIO

import numpy as np

from ... import capacity, progress
from ...arrays import Array
from ...common.disk import PathLike, open_text
from ...errors import InputError
from ...model.log_settings import SECONDS_IN
from ...model.problem import Problem
from ...model.rounding import Digits, spread_over
from .cells import (
    NumberColumn,
    digits_in,
    is_missing,
    is_number,
    is_stamp,
    is_value,
    parse_numbers,
    parse_stamps,
    split_unit,
)
from .columns import Header, MissingColumnError, find_header, guess_header
from .exports import as_plain_table
from .table import Row, lines_of, rows_of
from .time import Clock, unit_since_1970

_CHUNK_ROWS = 4096
_ROWS_TO_COMPARE = 20
_JOINT = "\0"  # which no line holds once it is read
_FEW_LEVELS = 16
_ROUND_DIGITS = 2
_LOOKED_AT = 100  # cells, to tell how times are written


class _Column(Sequence[str]):
    """A column's cells, split from one chunk at a time. All chunks but the last are full."""

    def __init__(self, chunks: list[str], count: int) -> None:
        self._chunks, self._count = chunks, count
        self._open_chunk, self._open_cells = -1, list[str]()

    def __len__(self) -> int:
        return self._count

    def __iter__(self) -> Iterator[str]:
        return chain.from_iterable(chunk.split(_JOINT) for chunk in self._chunks)

    def __getitem__(self, index: Any) -> Any:
        if isinstance(index, slice):
            return [self[row] for row in range(self._count)[index]]
        chunk, place = divmod(range(self._count)[index], _CHUNK_ROWS)
        if chunk != self._open_chunk:
            self._open_chunk, self._open_cells = chunk, self._chunks[chunk].split(_JOINT)
        return self._open_cells[place]


@dataclass(frozen=True)
class Times:
    """Each row's seconds since `origin`, which is apart as floats lose digits beside a date."""

    origin: float
    seconds: Array


class CsvReader:
    """An open file. `load` the wanted columns, decode them one by one, then `check_marks`.

    Cells are stored joined, so that they take no more memory than the file. A repeated header
    gives a row of empty cells. `lines` has each row's line in the file, and `blank_before` lists
    the rows, by index, that follow an empty row.
    """

    def __init__(self, text: TextIO, header: Header) -> None:
        self._text, self.header, self.notes = text, header, list[str]()
        self.lines, self.blank_before = array("q"), list[int]()
        self._columns, self._digits = dict[int, NumberColumn](), dict[int, Digits]()

    def load(self, wanted: Sequence[int]) -> list[str]:
        """Keep the text of the wanted columns, and return notes on the rows that were left out.

        `InputError` refuses a row whose cells may have slipped sideways.
        """
        layout, titles, width = self.header.layout, self.header.titles, self.header.width
        # Trailing cells may be left out only where the file does not usually have a number.
        numeric = Counter(i for _, row in layout.sample for i, c in enumerate(row) if is_number(c))
        usual = [index for index, count in numeric.items() if 2 * count > len(layout.sample)]
        needed = 1 + max(*wanted, *(index for index in usual if index < width), 0)
        self._chunks = {index: list[str]() for index in wanted}
        lines, notes = self.lines, []
        top = [row for _, row in layout.top]
        # A later segment repeats the labels above the header with other values.
        labels = {
            row[0] for row in top if row != titles and row[0].strip() and not is_value(row[0])
        }
        labels -= {row[0] for _, row in layout.sample[:_ROWS_TO_COMPARE]}
        remarks: list[int] = []
        chunk: list[tuple[str, ...]] = []
        short: Row | None = None
        first, pick = layout.sample[0][0], itemgetter(*self._chunks, 0)  # The 0 makes it a tuple.
        for line, row in rows_of(lines_of(self._text), layout.separator):
            if line < first:
                continue
            if not row or not (row[0].strip() or "".join(row).strip()):
                self.blank_before.append(len(lines))
                continue
            if row[0].startswith("#") and not is_missing(row[0]):
                if row not in top and row[1:] != titles:
                    continue
                row = [""] * width
            elif row in top or row[0] in labels:
                row = [""] * width
            elif len(row) < needed and not any(map(is_value, row)):
                remarks.append(line)
                row = [""] * width
            if short is not None:
                raise _ragged(*short, width)
            if len(row) < needed:
                short = (line, row)
                continue
            if len(row) > width and "".join(row[width:]).strip():
                raise _ragged(line, row, width)
            lines.append(line)
            chunk.append(pick(row))
            if len(chunk) == _CHUNK_ROWS:
                self._store(chunk)
                progress.report("reading the log", line, max(line, layout.line_count))
        self._store(chunk)
        if remarks:
            notes.append(f"text with no numbers was taken as a break, first at row {remarks[0]}")
        if short is None and lines and len(row) - 1 in wanted and self._is_cut(len(row) - 1):
            short = (lines.pop(), row)
            for stored in self._chunks.values():
                last = stored.pop()
                stored += [last.rpartition(_JOINT)[0]] if _JOINT in last else []
        if short is not None:
            notes.append(f"the last row, {short[0]}, is incomplete and was left out")
        return notes

    def column(self, index: int) -> Sequence[str]:
        """Return a loaded column as text."""
        return _Column(self._chunks[index], len(self.lines))

    def values(self, index: int) -> Array:
        """Return a column. A missing value becomes NaN; anything unreadable is an error."""
        cells = self.column(index)
        values = self._numbers(index, cells)
        values[np.isinf(values)] = np.nan
        for row in np.flatnonzero(np.abs(values) > capacity.MAX_MAGNITUDE)[:1]:
            raise InputError(
                f"{self._where(index)(row)}: {values[row]:g} exceeds the limit of "
                f"{capacity.MAX_MAGNITUDE:g}; empty the cell, or use a larger unit"
            )
        if np.isnan(values).all():
            raise InputError(f"column {self.header.title(index)} holds no numbers; check `columns`")
        self._digits[index] = digits_in(cells, values)
        return values

    def rounding(self, index: int, is_command: bool) -> Array:
        """Return how far writing may have moved each value, once all columns have been read.

        A constant, or a command with a few round levels such as 0 and 1, says little of the
        logger's digits. Such a column is taken to have the most digits that any column has.
        """
        values, digits = self._columns[index].values, self._digits[index]
        known = values[~np.isnan(values)]
        levels = len(np.unique(known[spread_over(len(known))]))
        is_round = digits.significant <= _ROUND_DIGITS or digits.decimals <= 0
        if not np.ptp(known) or (is_command and is_round and levels <= _FEW_LEVELS):
            digits = Digits(*map(max, zip(*self._digits.values(), strict=True)))
        errors = digits.rounding(values)
        if levels > _FEW_LEVELS and (known.astype(np.float32) == known).all():
            errors += np.nan_to_num(np.spacing(np.abs(values).astype(np.float32))) / 2
        return errors

    def times(self, clock: Clock, unit: str) -> Times:
        """Return a clock's times. `unit` is the problem's `time_unit`, if it has one."""
        cells = self.column(clock.index)
        if any(map(is_stamp, cells[:_LOOKED_AT])):
            return Times(*parse_stamps(cells, self._where(clock.index)))
        own: Array | None = None
        if any(split_unit(cell)[1] for cell in cells[:_LOOKED_AT]):
            parts = [split_unit(cell) for cell in cells]
            cells = [number for number, _ in parts]
            own = np.array([SECONDS_IN[written or unit or "s"] for _, written in parts])
        values = self._numbers(clock.index, cells)
        values = np.where(np.abs(values) < 1e20, values, np.nan)  # Nanoseconds since 1970: 2e18.
        if np.isnan(values).all():
            raise InputError("the time column holds no times; fill it in, or remove it")
        first = float(values[~np.isnan(values)][0])
        if own is not None:
            return Times(0.0, values * own)
        if clock.fraction is not None:
            fraction = self._numbers(clock.fraction, self.column(clock.fraction))
            fraction = np.where(np.abs(fraction) < 1e20, fraction, np.nan)
            return Times(first, values - first + fraction * SECONDS_IN[clock.unit])
        unit = unit or clock.unit or unit_since_1970(first) or "s"
        if unit != "s":
            self.notes.append(f"the time column was read in {unit}")
        return Times(first * SECONDS_IN[unit], (values - first) * SECONDS_IN[unit])

    def check_marks(self) -> None:
        """Refuse a cell such as "1,234" unless the file shows that its mark is the decimal one."""
        columns = self._columns
        proved = set().union(*(column.marks for column in columns.values()))
        if not proved:
            used = {mark for column in columns.values() for mark in column.ambiguous}
            proved = {","} if self.header.layout.separator == ";" and used == {","} else {"."}
        for index, column in columns.items():
            for mark, row in column.ambiguous.items():
                if proved != {mark}:
                    raise InputError(
                        f"{self._where(index)(row)}: {self.column(index)[row].strip()!r} is "
                        f"ambiguous, as {mark!r} could mark decimals or thousands; save the file "
                        "with decimal points and no thousands separators"
                    )

    def _is_cut(self, column: int) -> bool:
        """Say whether the file ends, with no end of line, in a cell shorter than all before it."""
        *before, last = _JOINT.join(self._chunks[column][-2:]).split(_JOINT)
        if len(before) < _ROWS_TO_COMPARE or not last.strip():
            return False
        if len(last.lstrip(" -")) >= min(len(cell.lstrip(" -")) for cell in before):
            return False
        return not deque(lines_of(self._text), maxlen=1)[0].endswith("\n")

    def _store(self, chunk: list[tuple[str, ...]]) -> None:
        for stored, column in zip(self._chunks.values(), zip(*chunk, strict=True), strict=False):
            stored.append(_JOINT.join(column))
        chunk.clear()

    def _numbers(self, index: int, cells: Sequence[str]) -> Array:
        self._columns[index] = parse_numbers(cells, self._where(index))
        return self._columns[index].values

    def _where(self, column: int) -> Callable[[int], str]:
        return lambda index: f"row {self.lines[index]}, column {self.header.title(column)}"


@contextmanager
def open_csv(
    path: PathLike, problem: Problem | None = None, partly: bool = False
) -> Iterator[CsvReader]:
    """Open a file and find its header. Any `InputError` inside the block names the file.

    The header is the row that names the problem's columns or, with `partly`, one of them.
    """
    with open_text(path, capacity.MAX_LOG_BYTES) as text:
        try:
            table = as_plain_table(text, problem)
            header = find_header(table, problem, partly) if problem else guess_header(table)
            yield CsvReader(table, header)
        except InputError as error:
            kind = MissingColumnError if isinstance(error, MissingColumnError) else InputError
            raise kind(f"{path}: {error}") from None


def _ragged(line: int, row: list[str], width: int) -> InputError:
    hint = "; decimal commas need quotes, or semicolons between cells" if len(row) > width else ""
    return InputError(
        f"row {line} has {len(row)} cell(s) where {width} are expected; correct or delete it{hint}"
    )
