"""The layout of a CSV file as people save it: its separator, and where its data start."""

import csv
import io
import re
from collections import Counter
from collections.abc import Callable, Iterable, Iterator
from dataclasses import dataclass, replace
from itertools import chain, islice
from typing import TextIO

from ... import capacity
from ...errors import InputError
from .cells import is_missing, is_value

_MAX_LINE = 2**20
_BLOCK = 2**16
_SAMPLE_LINES = 300
_SAMPLE_CHARACTERS = 2**20
# In order of preference: "1,5;2,5" splits as evenly at commas as at semicolons.
_SEPARATORS = "\t;|, "
# Arduino's serial monitor puts the time of arrival before each line.
_ARRIVAL = re.compile(r"(\d\d:\d\d:\d\d\.\d+) -> (.*)")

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

    def cells(self, index: int) -> list[str]:
        """Return a column's cells in the sample."""
        return [row[index] for _, row in self.sample if index < len(row)]


def find_layout(text: TextIO, is_header: Callable[[list[str]], bool]) -> Layout:
    """Find the separator and the first row of data, from the start of the file."""
    # The module's own limit on a cell is lower than the stated one on a row.
    csv.field_size_limit(max(csv.field_size_limit(), _MAX_LINE))
    line_count = count_lines(text)
    start, size = [], 0
    for line in islice(lines_of(text), _SAMPLE_LINES):
        start.append(line)
        if (size := size + len(line)) > _SAMPLE_CHARACTERS:
            break
    layouts = [_layout(start, separator, is_header) for separator in _SEPARATORS]
    best = max(layouts, key=lambda layout: _score(layout, is_header))
    if not best.sample:
        raise InputError(
            f"no rows of numbers in its first {_SAMPLE_LINES} lines; a log needs a header, then "
            "one row for each sample, with commas, semicolons, tabs or spaces between the cells"
        )
    if best.width > capacity.MAX_LOG_COLUMNS:
        raise InputError(
            f"it exceeds the limit of {capacity.MAX_LOG_COLUMNS:,} columns; remove the unused ones"
        )
    return replace(best, line_count=line_count)


def first_rows(text: TextIO, separator: str) -> list[list[str]]:
    """Return the rows at the start of the file that are not empty."""
    rows = islice(rows_of(lines_of(text), separator), _SAMPLE_LINES)
    return [row for _, row in rows if "".join(row).strip()]


def count_lines(text: TextIO) -> int:
    """Return the number of lines, and refuse too many at once."""
    text.seek(0)
    lines = 0
    while block := text.read(2**20):
        lines += block.count("\n")
        if lines > capacity.MAX_LOG_ROWS + 1:
            raise InputError(
                f"it exceeds the limit of {capacity.MAX_LOG_ROWS:,} rows; use a part of it"
            )
    return lines


def lines_of(text: TextIO) -> Iterator[str]:
    return chain.from_iterable(_blocks_of_lines(text))


def _blocks_of_lines(text: TextIO) -> Iterator[Iterable[str]]:
    text.seek(0)
    while block := text.read(_BLOCK):
        block += text.readline(_MAX_LINE)
        # Only the last line of a block can be longer than the block.
        if len(block) - block.rfind("\n", 0, -1) > _MAX_LINE:
            raise InputError(f"a row exceeds the limit of {_MAX_LINE:,} characters; is this CSV?")
        # A power cut leaves zero bytes, DOS an end mark, and joined files their byte-order marks.
        yield io.StringIO(block.replace("\0", " ").replace("\x1a", "").replace("\ufeff", ""))


def rows_of(lines: Iterable[str], separator: str) -> Iterator[Row]:
    lines = (
        f"{found[2]}{separator}{found[1]}"
        if " -> " in line and (found := _ARRIVAL.match(line))
        else line
        for line in lines
    )
    if separator == " ":
        lines = (line.replace("\t", " ").replace("\xa0", " ").strip() for line in lines)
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
        for line, row in rows_of(start, separator):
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


def _score(layout: Layout, is_header: Callable[[list[str]], bool]) -> tuple[bool, bool, int]:
    has_header = any(is_header(row) for _, row in layout.top)
    return bool(layout.sample), has_header, round(len(layout.sample) / _SAMPLE_LINES * 3)
