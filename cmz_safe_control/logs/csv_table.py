"""The layout of a CSV file as people save it, and the cells of the columns that are wanted."""

import csv
import io
import re
from array import array
from collections import Counter, deque
from collections.abc import Callable, Iterable, Iterator, Sequence
from dataclasses import dataclass, replace
from itertools import chain, islice
from typing import TextIO

from .. import capacity, progress
from ..errors import InputError
from .number_cells import is_missing, is_number
from .time_cells import is_stamp, split_unit

_MAX_LINE = 2**20
_BLOCK = 2**16
_SAMPLE_LINES = 300
_SAMPLE_CHARACTERS = 2**20
_CHUNK_ROWS = 4096
# In order of preference: "1,5;2,5" splits as evenly at commas as at semicolons.
_SEPARATORS = "\t;|, "
_JOINT = "\0"
# Arduino's serial monitor puts the time of arrival before each line.
_ARRIVAL = re.compile(r"(\d\d:\d\d:\d\d\.\d+) -> (.*)")
_ROWS_TO_COMPARE = 20

Row = tuple[int, list[str]]


@dataclass(frozen=True)
class Layout:
    """`top` holds the rows above the data: titles, the header, units. Lines count from 1."""

    separator: str
    top: list[Row]
    sample: list[Row]
    line_count: int = 0

    @property
    def width(self) -> int:
        """The usual number of cells in a row of data."""
        return Counter(len(cells) for _, cells in self.sample).most_common(1)[0][0]


@dataclass(frozen=True)
class Cells:
    """Columns of text, stored joined so that they take no more memory than the file.

    A repeated header gives a row of empty cells. `blank_before` lists the rows, by index, that
    follow an empty row.
    """

    lines: Sequence[int]
    chunks: dict[int, list[str]]
    blank_before: list[int]
    notes: list[str]

    def column(self, index: int) -> list[str]:
        return [cell for chunk in self.chunks[index] for cell in chunk.split(_JOINT)]


def find_layout(text: TextIO, is_header: Callable[[list[str]], bool]) -> Layout:
    """Find the separator and the first row of data, from the start of the file."""
    # The module's own limit on a cell is lower than the stated one on a row.
    csv.field_size_limit(max(csv.field_size_limit(), _MAX_LINE))
    line_count = count_lines(text)
    start, size = [], 0
    for line in islice(_lines(text), _SAMPLE_LINES):
        start.append(line)
        if (size := size + len(line)) > _SAMPLE_CHARACTERS:
            break
    layouts = [_layout(start, separator, is_header) for separator in _SEPARATORS]
    best = max(layouts, key=lambda layout: _merit(layout, is_header))
    if not best.sample:
        raise InputError(
            f"no rows of numbers in its first {_SAMPLE_LINES} lines; a log needs a header, then "
            "one row for each sample, with commas, semicolons, tabs or spaces between the cells"
        )
    if best.width > capacity.MAX_LOG_COLUMNS:
        raise InputError(
            f"it passes the limit of {capacity.MAX_LOG_COLUMNS:,} columns; remove the unused ones"
        )
    return replace(best, line_count=line_count)


def first_rows(text: TextIO, separator: str) -> list[list[str]]:
    """Return the rows at the start of the file that are not empty."""
    rows = islice(_rows(_lines(text), separator), _SAMPLE_LINES)
    return [row for _, row in rows if "".join(row).strip()]


def is_value(cell: str) -> bool:
    """Say whether a cell is a number or a time, and so no title."""
    return is_number(cell) or is_stamp(cell) or bool(split_unit(cell)[1])


def read_cells(text: TextIO, layout: Layout, header: list[str], wanted: Sequence[int]) -> Cells:
    """Collect the wanted columns, refusing rows whose cells may have slipped sideways."""
    width = len(header) or layout.width
    # Trailing cells may be left out only where the file does not usually have a number.
    numeric = Counter(i for _, row in layout.sample for i, c in enumerate(row) if is_number(c))
    usual = [index for index, count in numeric.items() if 2 * count > len(layout.sample)]
    needed = 1 + max(*wanted, *(index for index in usual if index < width), 0)
    lines = array("q")
    cells = Cells(lines, {index: [] for index in wanted}, [], [])
    top = [row for _, row in layout.top]
    # A later segment repeats the labels above the header with other values.
    labels = {row[0] for row in top if row != header and row[0].strip() and not is_value(row[0])}
    labels -= {row[0] for _, row in layout.sample[:_ROWS_TO_COMPARE]}
    remarks: list[int] = []
    chunk: list[list[str]] = []
    short: Row | None = None
    for line, row in _rows(_lines(text), layout.separator):
        if line < layout.sample[0][0]:
            continue
        if not "".join(row).strip():
            cells.blank_before.append(len(lines))
            continue
        if row[0].startswith("#") and not is_missing(row[0]):
            if row not in top and row[1:] != header:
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
        chunk.append([row[index] for index in cells.chunks])
        if len(chunk) == _CHUNK_ROWS:
            _store(chunk, cells)
            progress.report("reading the log", line, max(line, layout.line_count))
    _store(chunk, cells)
    if remarks:
        cells.notes.append(f"text with no numbers was taken as a break, first at row {remarks[0]}")
    if short is None and lines and len(row) - 1 in wanted and _is_cut(text, cells, len(row) - 1):
        short = (lines.pop(), row)
        for stored in cells.chunks.values():
            last = stored.pop()
            stored += [last.rpartition(_JOINT)[0]] if _JOINT in last else []
    if short is not None:
        cells.notes.append(f"the last row, {short[0]}, is incomplete and was left out")
    return cells


def _is_cut(text: TextIO, cells: Cells, column: int) -> bool:
    """Say whether the file ends, with no end of line, in a cell shorter than all before it."""
    *before, last = _JOINT.join(cells.chunks[column][-2:]).split(_JOINT)
    if len(before) < _ROWS_TO_COMPARE or not last.strip():
        return False
    if len(last.lstrip(" -")) >= min(len(cell.lstrip(" -")) for cell in before):
        return False
    return not deque(_lines(text), maxlen=1)[0].endswith("\n")


def _store(chunk: list[list[str]], cells: Cells) -> None:
    for stored, column in zip(cells.chunks.values(), zip(*chunk, strict=True), strict=False):
        stored.append(_JOINT.join(column))
    chunk.clear()


def _ragged(line: int, row: list[str], width: int) -> InputError:
    hint = "; decimal commas need quotes, or semicolons between cells" if len(row) > width else ""
    return InputError(
        f"row {line} has {len(row)} cell(s) where {width} are expected; correct or delete it{hint}"
    )


def count_lines(text: TextIO) -> int:
    """Return the number of lines, and refuse too many at once."""
    text.seek(0)
    lines = 0
    while block := text.read(2**20):
        lines += block.count("\n")
        if lines > capacity.MAX_LOG_ROWS + 1:
            raise InputError(
                f"it passes the limit of {capacity.MAX_LOG_ROWS:,} rows; use a part of it"
            )
    return lines


def _lines(text: TextIO) -> Iterator[str]:
    return chain.from_iterable(_blocks_of_lines(text))


def _blocks_of_lines(text: TextIO) -> Iterator[Iterable[str]]:
    text.seek(0)
    while block := text.read(_BLOCK):
        block += text.readline(_MAX_LINE)
        # Only the last line of a block can be longer than the block.
        if len(block) - block.rfind("\n", 0, -1) > _MAX_LINE:
            raise InputError(f"a row passes the limit of {_MAX_LINE:,} characters; is this CSV?")
        # A power cut leaves zero bytes, DOS an end mark, and joined files their byte-order marks.
        yield io.StringIO(block.replace(_JOINT, " ").replace("\x1a", "").replace("\ufeff", ""))


def _rows(lines: Iterable[str], separator: str) -> Iterator[Row]:
    lines = (
        f"{found[2]}{separator}{found[1]}"
        if " -> " in line and (found := _ARRIVAL.match(line))
        else line
        for line in lines
    )
    if separator == " ":
        lines = (line.replace("\t", " ").strip() for line in lines)
    reader = csv.reader(lines, delimiter=separator, skipinitialspace=True)
    data_line = re.compile(rf"\n.*\d{re.escape(separator)} *[-\d]")
    line = 1
    try:
        for row in reader:
            # A stray quote would otherwise swallow the rows below it without a word.
            if reader.line_num > line and data_line.search("".join(row)):
                raise csv.Error("a quote is not closed")
            yield line, row
            line = reader.line_num + 1
    except csv.Error as error:
        raise InputError(f"row {line} is not valid CSV ({error}); check its quotes") from None


def _layout(start: list[str], separator: str, is_header: Callable[[list[str]], bool]) -> Layout:
    rows = []
    try:
        for line, row in _rows(start, separator):
            if "".join(row).strip():
                rows.append((line, row))
    except InputError:
        # Only a header shows that this is the right separator, and so that the fault is real.
        if any(is_header(row) for _, row in rows):
            raise
    below_header = next((i + 1 for i, (_, row) in enumerate(rows) if is_header(row)), 0)
    data = [i for i in range(below_header, len(rows)) if _is_data(rows[i][1], below_header > 0)]
    if not data:
        return Layout(separator, rows, [])
    first = data[0]
    if not below_header:  # A title such as "1,2024" has numbers too, but not a full row of them.
        width = Layout(separator, [], [rows[i] for i in data]).width
        first = next(i for i in data if len(rows[i][1]) >= width)
    layout = Layout(separator, rows[:first], [rows[i] for i in data if i >= first])
    return replace(
        layout, top=[(line, _uncommented(row, layout.width)) for line, row in layout.top]
    )


def _uncommented(row: list[str], width: int) -> list[str]:
    """Drop what marks a header as a comment, such as numpy's "# ", where it would shift it."""
    marks = row[: max(len(row) - width, 0)]
    is_mark = [cell.strip() in ("#", "##", "%", "//") or cell.endswith(":") for cell in marks]
    return row[len(marks) :] if all(is_mark) else row


def _is_data(row: list[str], below_header: bool) -> bool:
    if row[0].startswith("#") and not is_missing(row[0]):
        return False
    values = sum(map(is_value, row))
    return values >= (1 if below_header else 2)


def _merit(layout: Layout, is_header: Callable[[list[str]], bool]) -> tuple[bool, bool, int]:
    has_header = any(is_header(row) for _, row in layout.top)
    return bool(layout.sample), has_header, round(len(layout.sample) / _SAMPLE_LINES * 3)
