"""A column of CSV cells as numbers, with a decimal point or a decimal comma."""

import math
import re
from collections.abc import Callable, Sequence
from dataclasses import dataclass

import numpy as np

from ...arrays import Array
from ...errors import InputError
from ...model.rounding import Digits, spread_over

_MISSING = {"", "-", "--", "–", "—", "?", "na", "n/a", "n.a.", "nan", "nat", "null", "none", "\\n"}
_MISSING |= {"<na>", "#n/a", "#nv", "#div/0!", "#value!", "#num!", "#ref!"}
_OTHER_MARK = {".": ",", ",": "."}
# "1,234" could be a little over one, or over a thousand.
_EITHER_WAY = re.compile(r"[-+]?[1-9]\d{0,2}[.,]\d{3}")
_GROUPED = re.compile(
    r"[-+]?[1-9]\d{0,2}(?P<group>[.,'’\s])\d{3}((?P=group)\d{3})*((?!(?P=group))[.,]\d*)?"
)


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

    `doubtful` gives, for a mark that no cell of this column proves to be decimal, a cell such as
    "1,234" that was read as if it were. The caller must confirm that from the rest of the file.
    """

    values: Array
    marks: frozenset[str]
    doubtful: dict[str, int]


def parse_numbers(cells: Sequence[str], where: Callable[[int], str]) -> NumberColumn:
    """Read a column. `where` names a cell, by its index, for messages."""
    for mark in ".,":
        try:
            values = _all_with_mark(cells, mark)
        except ValueError:
            continue
        doubtful: dict[str, int] = {}
        for index, cell in enumerate(cells):
            if mark in cell:
                if not _EITHER_WAY.fullmatch(cell.strip()):
                    return NumberColumn(values, frozenset(mark), {})
                doubtful.setdefault(mark, index)
        return NumberColumn(values, frozenset(), doubtful)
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
    either_way: dict[str, list[int]] = {}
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
        if _EITHER_WAY.fullmatch(text):
            either_way.setdefault(mark, []).append(index)
        else:
            marks.add(mark)
            group_marks.add(group_mark)
    doubtful = {}
    for mark, indices in either_way.items():
        if mark in group_marks and mark not in marks:
            values[indices] = np.round(values[indices] * 1000)
        elif mark not in marks or mark in group_marks:
            doubtful[mark] = indices[0]
    return NumberColumn(values, frozenset(marks - {""}), doubtful)


def _tidy(cell: str) -> str:
    # Spreadsheets mark a number that is stored as text with an apostrophe.
    return cell.strip().strip("'\"").replace("\N{MINUS SIGN}", "-")


def _read(text: str) -> tuple[float, str, str]:
    """Return the value, its decimal mark and its mark between thousands; either may be empty."""
    try:
        return float(text.replace(",", ".")), "," if "," in text else "." if "." in text else "", ""
    except ValueError:
        if not (grouped := _GROUPED.fullmatch(text)):
            raise
    value, mark, _ = _read(text.replace(grouped["group"], ""))
    return value, _OTHER_MARK.get(grouped["group"], mark), grouped["group"]
