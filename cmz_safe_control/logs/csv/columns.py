"""Which column of a CSV file holds each state and each input."""

import re
import unicodedata
from collections import Counter
from dataclasses import dataclass
from typing import TextIO

from ...common.entries import suggestion
from ...errors import InputError
from ...model.log_settings import SECONDS_IN, Column
from ...model.problem import Problem
from .cells import is_missing, is_number, is_value
from .table import Layout, find_layout, first_rows

_BRACKETED_UNIT = re.compile(r"(?<=.)[(\[][^\d()\[\]][^()\[\]]*[)\]]$")


class MissingColumnError(InputError):
    """A file's header lacks a column, which another file may have."""


@dataclass(frozen=True)
class Header:
    """A file's titles, if it has any, and the rows below them that are not yet data."""

    layout: Layout
    titles: list[str]
    below: list[list[str]]
    width: int

    @classmethod
    def of(cls, layout: Layout, titles: list[str]) -> "Header":
        rows = [row for _, row in layout.top]
        below = rows[rows.index(titles) + 1 :] if titles else []
        if layout.separator == " " and len(titles) > layout.width and titles[0][:1] in "#%":
            raise InputError(
                f"its header has {len(titles)} words for {layout.width} columns, so their names "
                "are ambiguous; use names with no spaces"
            )
        return cls(layout, titles, below, len(titles) or layout.width)

    def text(self, index: int) -> str:
        """Return a column's title, or nothing if the file has no header."""
        return self.titles[index].strip() if self.titles else ""

    def source(self, index: int) -> str | int:
        """Return how a problem names a column: by its title if that is unique, else by number."""
        title = self.text(index)
        is_name = bool(loose(title)) and title.isprintable()
        return title if is_name and matches(self.titles, title) == [index] else index

    def title(self, index: int) -> str:
        """Return how messages name a column."""
        return repr(self.text(index)[:40]) if self.titles else str(index)

    def unit_below(self, index: int) -> str:
        """Return what a row of units says of a column, if there is one."""
        cells = (row[index].strip() for row in self.below if index < len(row))
        return next((cell for cell in cells if cell and not is_value(cell)), "")


def converted_title(name: str) -> str:
    """Return the title of a column that is in the problem's units already."""
    return f"{name} (converted)"


def found_by_name(problem: Problem) -> list[str]:
    """Return the states and inputs that the problem does not find by number."""
    names = (*problem.states, *problem.inputs)
    return [name for name in names if isinstance(Column.of(name, problem.columns).source, str)]


def names_in(row: list[str], problem: Problem) -> list[str]:
    """Return the states and inputs whose columns a row names."""
    return [name for name in found_by_name(problem) if _candidates(row, name, problem)[0]]


def find_header(text: TextIO, problem: Problem, partly: bool) -> Header:
    """Return the row that names most of the columns, or failing that the likeliest one."""
    needed = 1 if partly else len(found_by_name(problem))
    layout = find_layout(
        text, lambda row: len(row) > 1 and len(names_in(row, problem)) >= needed > 0
    )

    def score(row: list[str]) -> tuple[int, bool]:
        return len(names_in(row, problem)), len(row) == layout.width

    titles = max((row for _, row in layout.top), key=score, default=[])
    if not any(score(titles)) and (not found_by_name(problem) or len(titles) < 2):
        titles = []
    return Header.of(layout, titles)


def guess_header(text: TextIO) -> Header:
    """Return the header of a file for which there is no problem to name the columns."""
    layout = find_layout(text, lambda row: False)
    if titles := _titles(first_rows(text, layout.separator), layout):
        layout = find_layout(text, lambda row: row == titles)
    # The layout's copy of the header has lost any mark of a comment.
    rows = (row for _, row in layout.top if titles[-len(row) :] == row)
    return Header.of(layout, next(rows, []))


def find_columns(
    header: Header, names: list[str], problem: Problem, notes: list[str]
) -> dict[str, tuple[int, Column]]:
    """Match names to the file, and say how each converts. Nothing is guessed from their order."""
    found: dict[str, tuple[int, Column]] = {}
    owners: dict[tuple[int, bool], str] = {}
    for name in names:
        indices, column = _candidates(header.titles, name, problem)
        index = the_column(header, name, column.source, indices, problem)
        if (owner := owners.setdefault((index, column.is_rate), name)) != name:
            raise InputError(f"{owner} and {name} both use column {index}; check `columns`")
        found[name] = index, column
        if name not in problem.columns and loose(header.titles[index]) != loose(name):
            notes.append(
                f"{name} is the column {header.title(index)}; the problem must use the same unit"
            )
    units = [
        f"{name} in {unit[:20]!r}"
        for name, (index, column) in found.items()
        if (unit := header.unit_below(index)) and not column.converts
    ]
    if units:
        notes.append(f"it gives {', '.join(units)}; the problem must use the same units")
    return found


def tidy(title: str) -> str:
    return unicodedata.normalize("NFKC", title).strip().lstrip("#%'").strip(" '\"")


def loose(title: str) -> str:
    """Return a title without what does not count in a comparison."""
    return re.sub(r"[\s_]+", "", tidy(title).casefold().replace("\u200b", ""))


def matches(titles: list[str], wanted: str | int) -> list[int]:
    """Return the columns that fit a title, by the strictest comparison that finds any."""
    if isinstance(wanted, int):
        return []
    for form in (str.strip, loose, lambda cell: _BRACKETED_UNIT.sub("", loose(cell))):
        target = wanted.strip() if form is str.strip else loose(wanted)
        if found := [index for index, cell in enumerate(titles) if form(cell) == target]:
            return found
    return []


def the_column(
    header: Header, name: str, wanted: str | int, found: list[int], problem: Problem
) -> int:
    """Return the one column that is `wanted` for a name, given those whose titles fit."""
    if isinstance(wanted, int):
        if wanted >= header.width:
            raise InputError(
                f"columns.{name} is {wanted}, but the columns are 0 to {header.width - 1}"
            )
        return wanted
    if not header.titles:
        names = ("time", *problem.states, *problem.inputs)
        example = ", ".join(f"{key}: {index}" for index, key in enumerate(names))
        raise InputError(
            f"it has no header, so the order of its {header.width} columns is ambiguous; add a "
            f"header, or number them in the problem file, such as `columns: {{{example}}}`"
        )
    if len(found) > 1:
        raise InputError(
            f"{wanted!r} is ambiguous: columns {found[0]} and {found[1]} both have that name; "
            f"rename one, or choose with `columns: {{{name}: {found[0]}}}` in the problem file"
        )
    if not found:
        titles = [cell.strip()[:40] for cell in header.titles]
        rate = " (or `{rate_of: HEADER}` for a column's rate)" if name in problem.states else ""
        raise (InputError if name == "time" else MissingColumnError)(
            f"no column is named {wanted!r}{suggestion(wanted, titles)}; the header has "
            f"{', '.join(map(repr, titles[:30]))}. Rename a column, or add "
            f"`columns: {{{name}: HEADER}}` to the problem file{rate}"
        )
    return found[0]


def _candidates(titles: list[str], name: str, problem: Problem) -> tuple[list[int], Column]:
    column = Column.of(name, problem.columns)
    options = [Column(converted_title(name))] * column.converts + [column]
    # A problem that maps a bag's fields can still read a CSV file with its own names.
    options += [Column(name)] * (":" in str(column.source))
    for option in options:
        if found := matches(titles, option.source):
            return found, option
    return [], column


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
