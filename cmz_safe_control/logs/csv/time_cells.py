"""Date-time stamps and units of time in a log's time column."""

import re
from collections.abc import Callable, Sequence
from datetime import datetime, timezone
from functools import lru_cache

import numpy as np

from ...arrays import Array
from ...errors import InputError
from .number_cells import is_missing, is_number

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


def parse_stamps(cells: Sequence[str], where: Callable[[int], str]) -> tuple[float, Array]:
    """Return the first stamp's minute and the seconds since, with NaN for a missing cell.

    Only differences matter, so 01/02/2024 is ambiguous only in a log that passes midnight. There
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
