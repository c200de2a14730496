"""The columns of one CSV file, or of several joined by their times, as signals."""

from collections.abc import Sequence
from dataclasses import replace

import numpy as np

from ...arrays import Array, Indices, as_slice
from ...errors import InputError
from ...model.problem import Problem
from ...signals.recording import Recording, Signal
from .log import Series, Table
from .time import is_newest_first

_SPARSE = 0.25  # a column with a larger share of empty cells has times of its own
_COARSE = 0.2  # a clock that repeats itself more often cannot time the rows


def join(tables: Sequence[Table], problem: Problem) -> list[list[Table]]:
    """Group files that each hold a part of the columns, by how well their times overlap."""
    names, waiting, groups = (*problem.states, *problem.inputs), list(tables), []
    spans = {id(table): _span(table) for table in tables}

    def overlap(one: Table, other: Table) -> float:
        (start, end), (first, last) = spans[id(one)], spans[id(other)]
        return (min(end, last) - max(start, first)) / max(max(end, last) - min(start, first), 1e-9)

    while waiting:
        group = [waiting.pop(0)]
        while missing := set(range(len(names))).difference(*(table.series for table in group)):
            name = names[min(missing)]
            holders = [table for table in waiting if min(missing) in table.series]
            fitting = [table for table in holders if missing.issuperset(table.series)]
            if holders and not fitting:
                twice = names[min(set(holders[0].series) - missing)]
                raise InputError(
                    f"{holders[0].path}: it and {_listed(group)} both have a column for {twice}, "
                    "so joining them is ambiguous; rename one of the two columns"
                )
            if not fitting:
                raise InputError(
                    f"{_listed(group)}: no column is named {name!r}, and no other file is left to "
                    f"join that has one; add the file, or `columns: {{{name}: HEADER}}`"
                )
            best = max(fitting, key=lambda table: overlap(group[0], table))
            if overlap(group[0], best) <= 0:
                raise InputError(
                    f"{best.path}: its times do not overlap those of {group[0].path}, so they "
                    "cannot be joined; give both files one clock and one unit of time"
                )
            group.append(best)
            waiting = [table for table in waiting if table is not best]
        groups.append(group)
    return groups


def csv_recording(tables: Sequence[Table], problem: Problem) -> Recording:
    """Return the recording in files that between them hold each column once."""
    n, notes, signals = len(problem.states), list[str](), list[Signal]()
    series = {place: one for table in tables for place, one in table.series.items()}
    origin = min((one.times.origin for one in series.values() if one.times), default=0.0)
    start, untimed = np.inf, False
    for table in tables:
        own = list(table.notes)
        by_clock: dict[int, dict[int, Series]] = {}
        for place, one in sorted(table.series.items()):
            by_clock.setdefault(id(one.times), {})[place] = one
        for together in by_clock.values():
            times = _times(table, next(iter(together.values())), origin, problem, len(tables), own)
            untimed |= times is None
            times = _counted_times(table, problem, own) if times is None else times
            start = min(start, _first(times))
            signals += _signals(table, together, times, n, len(tables) > 1, own)
        notes += [f"in {table.path}, {note}" for note in own] if len(tables) > 1 else own
    if len(tables) > 1:
        notes.append("the files were joined by their times")
        for signal in signals:
            for back in np.flatnonzero(np.diff(signal.times) < 0)[:1]:
                raise InputError(
                    f"time goes back at {signal.source} {signal.rows[back + 1]}, so the files "
                    "cannot be joined; sort it by time, or split it into runs"
                )
    signals = [replace(signal, times=signal.times - start) for signal in signals]
    return Recording(
        tuple(table.path for table in tables),
        sorted((s for s in signals if s.places[0] < n), key=lambda signal: signal.places),
        sorted((s for s in signals if s.places[0] >= n), key=lambda signal: signal.places),
        [series[place].column for place in sorted(series)],
        notes,
        untimed=untimed,
    )


def _listed(group: list[Table]) -> str:
    return " + ".join(table.path for table in group)


def _span(table: Table) -> tuple[float, float]:
    times = next(iter(table.series.values())).times
    if times is None:
        raise InputError(
            f"{table.path}: it holds only some of the columns, and has no time column by which to "
            "join it to the others; name one with `columns: {time: ...}`"
        )
    seconds = times.origin + times.seconds
    return float(np.nanmin(seconds)), float(np.nanmax(seconds))


def _first(times: Array) -> float:
    known = times[~np.isnan(times)]
    return float(known[-1 if is_newest_first(known) else 0]) if len(known) else np.inf


def _times(
    table: Table, one: Series, origin: float, problem: Problem, files: int, notes: list[str]
) -> Array | None:
    """Return each row's seconds since `origin`, or None if the rows must be counted."""
    if one.times is None:
        return None
    if problem.log.row_spacing:
        if files == 1 and (np.diff(one.times.seconds) == 0).mean() > _COARSE:
            return None
        notes.append("log.row_spacing was not used, as there is a time column")
    return one.times.seconds + (one.times.origin - origin)


def _counted_times(table: Table, problem: Problem, notes: list[str]) -> Array:
    if problem.log.row_spacing:
        notes.append(f"rows were taken as {problem.log.row_spacing:g} s apart")
    else:
        table.check_spacing(problem.sample_time)
        notes.append(
            "no time column was found, so rows were taken as one sample apart; if there is one, "
            "name it with `columns: {time: ...}`, or else add `log: {row_spacing: SECONDS}`"
        )
    if table.gaps:
        notes.append(
            f"with no time column, the empty row above row {table.rows[table.gaps[0]]} is "
            "ambiguous; each empty row was taken as a gap"
        )
    steps = np.ones(len(table.rows))
    steps[table.gaps] = 2
    return (np.cumsum(steps) - 1) * (problem.log.row_spacing or problem.sample_time)


def _signals(
    table: Table, series: dict[int, Series], times: Array, n: int, joined: bool, notes: list[str]
) -> list[Signal]:
    """Return the states as one signal and the commands as one, or sparse columns one by one."""
    filled = {place: ~np.isnan(table.values[:, one.index]) for place, one in series.items()}
    used = np.logical_or.reduce(list(filled.values()))
    rows = np.flatnonzero(~np.isnan(times))
    if (timeless := np.isnan(times) & used).any():
        notes.append(
            f"{timeless.sum():,} row(s) with no time were left out, "
            f"the first at row {table.rows[timeless][0]}"
        )
    if is_newest_first(times[rows]):
        rows = rows[::-1]
        notes.append("the newest row comes first, so the rows were read from the bottom up")
    is_timed = next(iter(series.values())).times is not None
    if is_timed:  # Rows of other topics go, and a lost row then shows as a gap in time.
        rows = rows[used[rows]]
    is_sparse = any((~cells[rows]).sum() > max(2, _SPARSE * len(rows)) for cells in filled.values())

    def signal(name: str, places: list[int], own: Indices) -> Signal:
        taken, columns = as_slice(own), as_slice(np.array([series[at].index for at in places]))
        return Signal(
            f"{name} of {table.path}" if joined else name,
            f"{table.path} row",
            tuple(places),
            times[taken],
            table.values[:, columns][taken],
            table.errors[:, columns][taken],
            table.rows[taken],
            own,
            is_polled=not is_sparse and min(series) < n,
            is_sparse=is_sparse,
        )

    if is_sparse:
        notes.append("many cells are empty, so each column was read as a signal of its own")
        return [
            signal(f"the values of {one.title}", [place], rows[filled[place][rows]])
            for place, one in series.items()
        ]
    kinds = [place for place in series if place < n], [place for place in series if place >= n]
    return [signal("the rows", places, rows) for places in kinds if places]
