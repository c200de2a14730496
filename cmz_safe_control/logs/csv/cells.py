"""The cells of the wanted columns of a CSV file, as text."""

from array import array
from collections import Counter, deque
from collections.abc import Iterator, Sequence
from dataclasses import dataclass
from itertools import chain
from operator import itemgetter
from typing import Any, TextIO

from ... import progress
from ...errors import InputError
from .number_cells import is_missing, is_number
from .table import Layout, Row, is_value, lines_of, rows_of

_CHUNK_ROWS = 4096
_ROWS_TO_COMPARE = 20
_JOINT = "\0"  # which no line holds once it is read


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
class Cells:
    """Columns of text, stored joined so that they take no more memory than the file.

    A repeated header gives a row of empty cells. `blank_before` lists the rows, by index, that
    follow an empty row.
    """

    lines: Sequence[int]
    chunks: dict[int, list[str]]
    blank_before: list[int]
    notes: list[str]

    def column(self, index: int) -> Sequence[str]:
        return _Column(self.chunks[index], len(self.lines))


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
    chunk: list[tuple[str, ...]] = []
    short: Row | None = None
    first, pick = layout.sample[0][0], itemgetter(*cells.chunks, 0)  # The 0 makes it a tuple.
    for line, row in rows_of(lines_of(text), layout.separator):
        if line < first:
            continue
        if not row or not (row[0].strip() or "".join(row).strip()):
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
        chunk.append(pick(row))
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
    return not deque(lines_of(text), maxlen=1)[0].endswith("\n")


def _store(chunk: list[tuple[str, ...]], cells: Cells) -> None:
    for stored, column in zip(cells.chunks.values(), zip(*chunk, strict=True), strict=False):
        stored.append(_JOINT.join(column))
    chunk.clear()


def _ragged(line: int, row: list[str], width: int) -> InputError:
    hint = "; decimal commas need quotes, or semicolons between cells" if len(row) > width else ""
    return InputError(
        f"row {line} has {len(row)} cell(s) where {width} are expected; correct or delete it{hint}"
    )
