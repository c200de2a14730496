"""What Foxglove and PlotJuggler export, rewritten as a plain table with the same line numbers."""

import csv
import io
import math
import re
from collections.abc import Callable, Iterator
from itertools import islice
from typing import NamedTuple, TextIO

from transforms3d.euler import quat2euler

from ... import capacity
from ...errors import InputError
from ...model.log_settings import Column
from ...model.problem import Problem
from ...signals.fields import ANGLES, unwrapped
from .cells import number_in
from .columns import loose
from .table import lines_of, rows_of

_TOP_LINES = 50
_MOST_LABELS = 500
_SAME_CLOCK = 1.0  # seconds between a stamp and its receipt
_STAMP, _RECEIPTS = "header.stamp", ("receivetime", "logtime", "elapsedtime", "time")
_QUATERNION_W = re.compile(r"(.*(?:orientation|rotation|quaternion)[/.])w")


class _Table(NamedTuple):
    """A text whose header is on the line `first`."""

    text: TextIO
    separator: str
    first: int

    def rows(self) -> Iterator[tuple[int, list[str]]]:
        """Yield the header and the rows below it that are not empty, with their lines."""
        rows = rows_of(lines_of(self.text), self.separator)
        return ((line, row) for line, row in rows if line >= self.first and "".join(row).strip())


def as_plain_table(text: TextIO, problem: Problem | None) -> TextIO:
    """Return the text itself, unless it is a long table, or lacks an angle that it could give."""
    names = (*problem.states, *problem.inputs) if problem else ()
    wanted = {loose(str(Column.of(name, problem.columns).source)) for name in names if problem}
    found_header = _find_header(text)
    if found_header is None:
        return text
    table, titles = found_header
    if {"topic", "value"} <= set(titles) and set(_RECEIPTS) & set(titles) and "value" not in wanted:
        clock = problem.columns.get("time") if problem else None
        text = _rewritten(_by_label(table, titles, clock), table.separator)
        table = table._replace(text=text)
        titles = list(map(loose, next(table.rows())[1]))
    angles = {
        (found[1], angle)
        for found in filter(None, map(_QUATERNION_W.fullmatch, titles))
        if all(found[1] + part in titles for part in "xyz")
        for angle in ANGLES
        if found[1] + angle in wanted or not problem
    }
    if not angles:
        return text
    return _rewritten(_with_angles(table, sorted(angles)), table.separator)


def _find_header(text: TextIO) -> tuple[_Table, list[str]] | None:
    """Return the table and its titles, if one of the first lines is the header of an export."""
    for first, line in enumerate(list(islice(lines_of(text), _TOP_LINES)), 1):
        if re.search("topic|orientation|rotation|quaternion", line, re.IGNORECASE):
            separator = max(",;\t|", key=line.count)
            titles = list(map(loose, line.split(separator)))
            is_long = {"topic", "value"} <= set(titles) and set(_RECEIPTS) & set(titles)
            if is_long or any(map(_QUATERNION_W.fullmatch, titles)):
                table = _Table(text, separator, first)
                return table, list(map(loose, next(table.rows(), (0, []))[1]))
    return None


def _rewritten(rows: Iterator[tuple[int, list[str]]], separator: str) -> TextIO:
    table, written = io.StringIO(), 0
    writer = csv.writer(table, delimiter=separator, lineterminator="\n")
    for line, row in rows:
        table.write("\n" * (line - written - 1))
        writer.writerow(row)
        written = line
        if table.tell() > capacity.MAX_LOG_BYTES:
            raise InputError(
                "as a table with a column for each signal it is too large; export fewer"
            )
    return table


def _by_label(table: _Table, titles: list[str], clock: object) -> Iterator[tuple[int, list[str]]]:
    """Yield a column for each label in `topic`, timed by stamps if those are on one clock."""
    label, value = titles.index("topic"), titles.index("value")
    stated = (
        titles.index(loose(clock)) if isinstance(clock, str) and loose(clock) in titles else None
    )
    receipt = titles.index(next(title for title in _RECEIPTS if title in titles))
    stamp = titles.index(_STAMP) if _STAMP in titles else receipt
    receipt, stamp = (receipt, stamp) if stated is None else (stated, stated)

    def data() -> Iterator[tuple[int, list[str]]]:
        rows = table.rows()
        return (
            one for one in rows if len(one[1]) >= len(titles) and loose(one[1][label]) != "topic"
        )

    places: dict[str, int] = {}
    for _, row in data():
        places.setdefault(row[label].strip(), len(places))
        if (
            row[stamp].strip()
            and not abs(number_in(row[stamp]) - number_in(row[receipt])) < _SAME_CLOCK
        ):
            stamp = receipt
        if len(places) > _MOST_LABELS:
            raise InputError(f"its column topic has over {_MOST_LABELS} labels; export fewer")
    yield (
        table.first,
        [str(clock) if stated is not None else "time", *places],
    )
    for line, row in data():
        cells = [""] * len(places)
        cells[places[row[label].strip()]] = row[value]
        yield line, [row[stamp].strip() or row[receipt], *cells]


def _with_angles(table: _Table, angles: list[tuple[str, str]]) -> Iterator[tuple[int, list[str]]]:
    """Yield the rows with roll, pitch or yaw beside a quaternion, where the file gives none."""
    rows = table.rows()
    line, header = next(rows)
    width, titles = len(header), list(map(loose, header))
    fillers = []
    for prefix, angle in angles:
        if prefix + angle not in titles:
            titles.append(prefix + angle)
            header.append(header[titles.index(prefix + "w")].strip()[:-1] + angle)
        parts = [titles.index(prefix + part) for part in "wxyz"]
        fillers.append(_filler(parts, titles.index(prefix + angle), ANGLES.index(angle)))
    yield line, header
    for line, row in rows:
        if len(row) == width:
            row += [""] * (len(header) - width)
            for fill in fillers:
                fill(row)
        yield line, row


def _filler(parts: list[int], place: int, axis: int) -> Callable[[list[str]], None]:
    """Return what fills in one angle, unwrapped. A long table gives a time's parts row by row."""
    last, waiting = 0.0, dict[str, dict[int, str]]()

    def fill(row: list[str]) -> None:
        nonlocal last
        if row[place].strip() or not (given := {at: row[at] for at in parts if row[at].strip()}):
            return
        if len(cells := waiting.pop(row[0], {}) | given) < len(parts):
            waiting[row[0]] = cells
            return
        quaternion = [number_in(cells[part]) for part in parts]
        if 0.5 < math.hypot(*quaternion) < 2:
            last = unwrapped(quat2euler(quaternion, "sxyz")[axis], last)
            mark = "," if "," in "".join(cells.values()) else "."
            row[place] = f"{last:.9f}".replace(".", mark)

    return fill
