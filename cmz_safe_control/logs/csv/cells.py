"""What CSV cells hold: numbers with a decimal point or comma, date-time stamps and durations."""

import math
import re
from collections.abc import Callable, Sequence
from dataclasses import dataclass
from datetime import datetime, timezone
from functools import lru_cache

import numpy as np

from ...arrays import Array
from ...errors import InputError
from ...model.rounding import Digits, spread_over

_MISSING = {"", "-", "--", "–", "—", "?", "na", "n/a", "n.a.", "nan", "nat", "null", "none", "\\n"}
_MISSING |= {"<na>", "#n/a", "#nv", "#div/0!", "#value!", "#num!", "#ref!"}
_TRUTHS = {"true": "1", "false": "0"}
_OTHER_MARK = {".": ",", ",": "."}
# "1,234" could be a little over one, or over a thousand.
_AMBIGUOUS = re.compile(r"[-+]?[1-9]\d{0,2}[.,]\d{3}")
_GROUPED = re.compile(
    r"[-+]?[1-9]\d{0,2}(?P<group>[.,'’\s])\d{3}((?P=group)\d{3})*((?!(?P=group))[.,]\d*)?"
)
_UNIT_WORDS = {
    "s": "s sec secs second seconds",
    "ms": "ms msec millis millisecond milliseconds",
    "us": "us μs usec micros microsecond microseconds",
    "ns": "ns nsec nanos nanosec nanosecond nanoseconds",
    "min": "min mins minute minutes",
    "h": "h hr hour hours",
}
_UNIT_OF = {word: unit for unit, words in _UNIT_WORDS.items() for word in words.split()}

# The seconds are cut out and read as a number: that keeps nanoseconds, and leaves the slow parser
# of dates one call for each minute of the log.
_STAMP = re.compile(r"(.*?\d:\d\d)(?::(\d\d(?:[.,]\d+)?))?(?![\d:])(.*)")
_STOPWATCH = re.compile(r"(?:(\d{1,6}):)?(\d{1,6}):(\d\d(?:[.,]\d+)?)")
_YEAR_FIRST = re.compile(r"\d{4}")
_DAYS = re.compile(r"(\d{1,6}) days?,? +(.*)")
_WITH_UNIT = re.compile(r"(.*[\d.])\s*([^\W\d_]+)")
_LONGEST_STAMP = 80


def is_missing(cell: str) -> bool:
    """Say whether a cell is empty or holds one of the usual words for no value."""
    return cell.strip().casefold() in _MISSING


def is_number(cell: str) -> bool:
    """Say whether a cell is a number under either decimal mark."""
    try:
        return not is_missing(cell) and _read(_tidy(cell)) is not None
    except ValueError:
        return False


def number_in(cell: str) -> float:
    """Return a cell's likeliest value, or NaN. It serves to tell what kind of column it is in."""
    return _read(_tidy(cell))[0] if is_number(cell) else math.nan


def digits_in(cells: Sequence[str], values: Array) -> Digits:
    """Return the digits with which a column was written, trailing zeros included."""
    known = np.flatnonzero(np.isfinite(values))
    numbers = []
    for index in known[spread_over(len(known))]:
        text = re.sub(r"[^-+\d.,eE]", "", _tidy(cells[index]))
        # Of marks between thousands and a decimal mark, the last is the decimal one.
        text = re.sub(r"[.,](?=.*[.,])", "", text).replace(",", ".")
        numbers.append(text if float(text) == values[index] else f"{values[index]:.15g}")
    return Digits.of(numbers)


@dataclass(frozen=True)
class NumberColumn:
    """`values` has NaN for a missing cell. `marks` holds the decimal marks that cells prove.

    `ambiguous` gives, for a mark that no cell of this column proves to be decimal, a cell such as
    "1,234" that was read as if it were. The caller must confirm that from the rest of the file.
    """

    values: Array
    marks: frozenset[str]
    ambiguous: dict[str, int]


def parse_numbers(cells: Sequence[str], where: Callable[[int], str]) -> NumberColumn:
    """Read a column. `where` names a cell, by its index, for messages."""
    for mark in ".,":
        try:
            values = _all_with_mark(cells, mark)
        except ValueError:
            continue
        ambiguous: dict[str, int] = {}
        for index, cell in enumerate(cells):
            if mark in cell:
                if not _AMBIGUOUS.fullmatch(cell.strip()):
                    return NumberColumn(values, frozenset(mark), {})
                ambiguous.setdefault(mark, index)
        return NumberColumn(values, frozenset(), ambiguous)
    return _parse_cell_by_cell(cells, where)


def _all_with_mark(cells: Sequence[str], mark: str) -> Array:
    """Read plain numbers quickly. `ValueError` says that some cell is not one with this mark."""
    numbers = (cell or "nan" for cell in cells)
    if mark == ",":
        if any("." in cell for cell in cells):
            raise ValueError("both marks are in use")
        numbers = (cell.replace(",", ".") for cell in numbers)
    return np.fromiter(map(float, numbers), np.float64, len(cells))


def _parse_cell_by_cell(cells: Sequence[str], where: Callable[[int], str]) -> NumberColumn:
    values = np.full(len(cells), np.nan)
    marks: set[str] = set()
    group_marks: set[str] = set()
    undecided: dict[str, list[int]] = {}
    for index, cell in enumerate(cells):
        text = _tidy(cell)
        try:
            values[index], mark, group_mark = _read(text)
        except ValueError:
            if is_missing(text):
                continue
            raise InputError(
                f"{where(index)}: {cell[:40]!r} is not a number; correct it or leave the cell empty"
            ) from None
        if _AMBIGUOUS.fullmatch(text):
            undecided.setdefault(mark, []).append(index)
        else:
            marks.add(mark)
            group_marks.add(group_mark)
    ambiguous = {}
    for mark, indices in undecided.items():
        if mark in group_marks and mark not in marks:
            values[indices] = np.round(values[indices] * 1000)
        elif mark not in marks or mark in group_marks:
            ambiguous[mark] = indices[0]
    return NumberColumn(values, frozenset(marks - {""}), ambiguous)


def _tidy(cell: str) -> str:
    # Spreadsheets mark a number that is stored as text with an apostrophe.
    text = cell.strip().strip("'\"").replace("\N{MINUS SIGN}", "-")
    return _TRUTHS.get(text.casefold(), text)


def _read(text: str) -> tuple[float, str, str]:
    """Return the value, its decimal mark and its mark between thousands; either may be empty."""
    try:
        return float(text.replace(",", ".")), "," if "," in text else "." if "." in text else "", ""
    except ValueError:
        if not (grouped := _GROUPED.fullmatch(text)):
            raise
    value, mark, _ = _read(text.replace(grouped["group"], ""))
    return value, _OTHER_MARK.get(grouped["group"], mark), grouped["group"]


def unit_in(header: str) -> str | None:
    """Return the unit that ends a header such as "Time (ms)" or "t_us", if there is one."""
    words = re.findall(r"[^\W\d_]+", header.casefold())
    return _UNIT_OF.get(words[-1]) if words else None


def split_unit(cell: str) -> tuple[str, str]:
    """Return the number and the unit of a duration such as "0.05 sec", or the cell and nothing."""
    found = _WITH_UNIT.fullmatch(cell.strip()) if len(cell) <= _LONGEST_STAMP else None
    if found and found[2].casefold() in _UNIT_OF and is_number(found[1]):
        return found[1], _UNIT_OF[found[2].casefold()]
    return cell, ""


def is_stamp(cell: str) -> bool:
    """Say whether a cell looks like a clock time, with or without a date."""
    return len(cell) <= _LONGEST_STAMP and _STAMP.fullmatch(cell.strip()) is not None


def is_value(cell: str) -> bool:
    """Say whether a cell is a number or a time, and so no title."""
    return is_number(cell) or is_stamp(cell) or bool(split_unit(cell)[1])


def parse_stamps(cells: Sequence[str], where: Callable[[int], str]) -> tuple[float, Array]:
    """Return the first stamp's minute and the seconds since, with NaN for a missing cell.

    Only differences matter, so 01/02/2024 is ambiguous only in a log that crosses midnight. There
    the order of day and month is the one that makes the log shorter.
    """
    readings, errors = [], []
    for day_first in (False, True):
        try:
            readings.append(_seconds(cells, day_first, where))
        except InputError as error:
            errors.append(error)
        if readings and np.nanmax(np.abs(readings[0][1])) < 86_400:
            break
    if not readings:
        raise errors[0]
    return min(readings, key=lambda reading: np.nanmax(np.abs(reading[1])))


def _seconds(
    cells: Sequence[str], day_first: bool, where: Callable[[int], str]
) -> tuple[float, Array]:
    times = np.full(len(cells), np.nan)
    start = None
    for index, cell in enumerate(cells):
        if is_missing(cell):
            continue
        try:
            minute, seconds = _split(cell.strip(), day_first)
        except (ValueError, ArithmeticError):
            raise InputError(
                f"{where(index)}: {cell[:40]!r} is not a time; write seconds, or stamps such as "
                "2024-01-31 12:00:00.05"
            ) from None
        start = minute if start is None else start
        times[index] = minute - start + float(seconds.replace(",", "."))
    return start or 0.0, times


def _split(stamp: str, day_first: bool) -> tuple[float, str]:
    """Return the start of a stamp's minute in seconds, and the seconds past it."""
    if not is_stamp(stamp):
        raise ValueError(stamp)
    days = _DAYS.fullmatch(stamp)
    if watch := _STOPWATCH.fullmatch(days[2] if days else stamp):
        hours = 24 * int(days[1] if days else 0) + int(watch[1] or 0)
        return 3600.0 * hours + 60.0 * int(watch[2]), watch[3]
    parts = _STAMP.fullmatch(stamp)
    assert parts is not None
    return _minute(f"{parts[1]}:00{parts[3]}", day_first), parts[2] or "0"


@lru_cache(maxsize=64)
def _minute(stamp: str, day_first: bool) -> float:
    from dateutil import parser

    moment = parser.parse(
        stamp,
        default=datetime(2000, 1, 1),
        dayfirst=day_first and not _YEAR_FIRST.match(stamp),
        # A zone's name, unlike its offset, is ambiguous; one log has one zone, so it cancels.
        tzinfos=lambda _name, offset: offset or 0,
    )
    return moment.replace(tzinfo=moment.tzinfo or timezone.utc).timestamp()
