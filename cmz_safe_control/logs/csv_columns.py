"""Which column of a CSV file holds each state, each input and the time."""

import json
import re
import unicodedata
from dataclasses import dataclass
from itertools import pairwise

from ..errors import InputError
from ..files.entries import suggestion
from ..model.problem import Problem
from .csv_table import Layout
from .number_cells import is_number
from .time_cells import is_stamp, unit_in

_BRACKETED_UNIT = re.compile(r"(?<=.)[(\[][^\d()\[\]][^()\[\]]*[)\]]$")
_TIME_WORDS = {"time", "timestamp", "stamp", "datetime", "date", "elapsed", "clock", "epoch"}
_TIME_WORDS |= {"zeit", "temps", "tiempo", "tempo", "tijd", "utc"}
_SHORT_TIME_NAMES = {"t", "ts", "sec", "secs", "seconds", "ms", "millis", "micros"}


@dataclass(frozen=True)
class Columns:
    """`values` indexes the states, then the inputs. `header` is empty if the file has none."""

    header: list[str]
    values: list[int]
    time: int | None
    time_unit: str
    notes: list[str]

    def title(self, index: int) -> str:
        return repr(self.header[index].strip()[:40]) if self.header else str(index)


def is_header(row: list[str], problem: Problem) -> bool:
    """Say whether a row names every column that the problem looks for by name."""
    named = _named(problem)
    return bool(named) and len(row) > 1 and all(_matches(row, name, problem) for name in named)


def find_columns(layout: Layout, problem: Problem) -> Columns:
    """Match the problem's names to the file. Nothing is guessed from the order of columns."""
    header = _header(layout, problem)
    names = [*problem.states, *problem.inputs, *(["time"] if "time" in problem.columns else [])]
    found = {name: _column(header, layout, name, problem) for name in names}
    owners: dict[int, str] = {}
    for name, index in found.items():
        if owners.setdefault(index, name) != name:
            raise InputError(f"{owners[index]} and {name} both use column {index}; check `columns`")
    notes = [
        f"{name} is the column {header[index].strip()!r}; the problem must use the same unit"
        for name, index in found.items()
        if name not in problem.columns and _loose(header[index]) != _loose(name)
    ]
    time = found.pop("time") if "time" in found else _time_column(header, layout, set(owners))
    if time is not None and header and "time" not in names and _loose(header[time]) != "time":
        notes.append(f"the time was taken from the column {header[time].strip()!r}")
    unit = problem.columns.get("time_unit")
    if unit is None and time is not None and header:
        # The unit may stand in the header, or in a row of its own below it.
        rows = [row for _, row in layout.top]
        titles = [row[time] for row in rows[rows.index(header) :] if time < len(row)]
        unit = next(filter(None, map(unit_in, titles)), None)
    return Columns(header, list(found.values()), time, str(unit or "s"), notes)


def _named(problem: Problem) -> list[str]:
    names = (*problem.states, *problem.inputs)
    return [name for name in names if isinstance(problem.columns.get(name, name), str)]


def _header(layout: Layout, problem: Problem) -> list[str]:
    """Return the row that names most of the columns, or failing that the likeliest one."""

    def merit(row: list[str]) -> tuple[int, bool]:
        named = sum(bool(_matches(row, name, problem)) for name in _named(problem))
        return named, len(row) == layout.width

    header = max((row for _, row in layout.top), key=merit, default=[])
    if not any(merit(header)) and (not _named(problem) or len(header) < 2):
        return []
    return header


def _tidy(title: str) -> str:
    return unicodedata.normalize("NFKC", title).strip().lstrip("#%'").strip(" '\"")


def _loose(title: str) -> str:
    return re.sub(r"[\s_]+", "", _tidy(title).casefold().replace("\u200b", ""))


def _matches(header: list[str], name: str, problem: Problem) -> list[int]:
    """Return the columns that fit a name, by the strictest comparison that finds any."""
    title = str(problem.columns.get(name, name))
    # A problem that maps a bag's fields can still read a CSV file with its own names.
    for wanted in (title, name) if ":" in title else (title,):
        for form in (str.strip, _loose, lambda cell: _BRACKETED_UNIT.sub("", _loose(cell))):
            target = wanted.strip() if form is str.strip else _loose(wanted)
            if found := [index for index, cell in enumerate(header) if form(cell) == target]:
                return found
    return []


def _column(header: list[str], layout: Layout, name: str, problem: Problem) -> int:
    wanted = problem.columns.get(name, name)
    if isinstance(wanted, int):
        width = len(header) or layout.width
        if wanted >= width:
            raise InputError(f"columns.{name} is {wanted}, but the columns are 0 to {width - 1}")
        return wanted
    if not header:
        names = ("time", *problem.states, *problem.inputs)
        example = ", ".join(f"{key}: {index}" for index, key in enumerate(names))
        raise InputError(
            f"it has no header, so the order of its {layout.width} columns is ambiguous; add a "
            f"header, or number them in the problem file, such as `columns: {{{example}}}`"
        )
    found = _matches(header, name, problem)
    if len(found) > 1:
        raise InputError(
            f"{wanted!r} is ambiguous: columns {found[0]} and {found[1]} both have that name; "
            f"rename one, or choose with `columns: {{{name}: {found[0]}}}` in the problem file"
        )
    if not found:
        titles = [cell.strip()[:40] for cell in header]
        raise InputError(
            f"no column is named {wanted!r}{suggestion(wanted, titles)}; the header has "
            f"{', '.join(map(repr, titles[:30]))}. Rename a column, or add "
            f"`columns: {{{name}: HEADER}}` to the problem file"
        )
    return found[0]


def _time_column(header: list[str], layout: Layout, taken: set[int]) -> int | None:
    ranks = {}
    for index in set(range(len(header) or layout.width)) - taken:
        cells = [row[index] for _, row in layout.sample if index < len(row)]
        if rank := _time_rank(header[index] if header else "", cells):
            ranks[index] = rank
    best = sorted(index for index, rank in ranks.items() if rank == max(ranks.values()))
    if len(best) > 1:
        titles = [json.dumps(header[index].strip()) if header else str(index) for index in best]
        raise InputError(
            f"the time is ambiguous: it could be column {' or '.join(titles[:5])}; choose with "
            f"`columns: {{time: {titles[0]}}}` in the problem file"
        )
    return best[0] if best else None


def _time_rank(title: str, cells: list[str]) -> int:
    """Return how surely a column is the time: 3 by its name, 2 by a short name, 1 by a hint."""
    words = re.findall(r"[^\W_]+", re.sub(r"(?<=[a-z])(?=[A-Z])", " ", _tidy(title)).casefold())
    if len(words) > 1 and unit_in(title):
        words.pop()
    if words == ["time"]:
        return 3
    stamped = 2 * sum(map(is_stamp, cells)) > len(cells)
    if not stamped and not _mostly_rising(cells):
        return 0
    if "".join(words) in _TIME_WORDS | _SHORT_TIME_NAMES:
        return 2
    return int(stamped or bool(_TIME_WORDS.intersection(words)))


def _mostly_rising(cells: list[str]) -> bool:
    """Tell a clock from a column such as "solve time", or a temperature named T."""
    digits = [re.sub(r"[^-+\d.eE]", "", c.replace(",", ".")) for c in cells if is_number(c)]
    values = [float(text) for text in digits if text.count(".") < 2 and is_number(text)]
    rises = sum(after > before for before, after in pairwise(values))
    return rises >= max(1, 0.9 * (len(values) - 1))
