"""Which columns of a CSV file hold the time, and the seconds in them."""

import json
import re
from collections.abc import Collection, Sequence
from dataclasses import dataclass
from typing import Any

import numpy as np

from ...arrays import Array
from ...errors import InputError
from ...model.log_settings import SECONDS_IN
from ...signals.sample_period import JITTER, usual_step
from .cells import is_number, is_stamp, number_in, split_unit, unit_in
from .columns import Header, loose, tidy
from .table import Layout

_TIME_WORDS = {"time", "timestamp", "stamp", "datetime", "date", "elapsed", "clock", "epoch"}
_TIME_WORDS |= {"zeit", "temps", "tiempo", "tempo", "tijd", "utc", "timedelta"}
_SHORT_TIME_NAMES = {"t", "ts", "sec", "secs", "seconds", "ms", "millis", "micros", "tout"}
_SHORT_TIME_NAMES |= {"xvalue"}
_WHOLE_SECONDS = re.compile(r"(.*?)(s|secs?|seconds?)")
_FRACTIONS = dict.fromkeys(("ns", "nsec", "nsecs", "nanosec", "nanosecs", "nanoseconds"), "ns")
_FRACTIONS |= dict.fromkeys(("nanos", "nanosecond"), "ns") | dict.fromkeys(("usec", "usecs"), "us")
_SINCE_1970 = (1e9, 4e9)  # seconds: the years 2001 to 2096
_MOSTLY = 0.9
_FEWEST_ROWS = 4  # from which a column can be seen to rise evenly
_SAME_RATE = 0.02
# Whole numbers this far apart are ticks of a fast clock rather than seconds, as in PX4's logs.
_TICKS = {"us": 2_000.0, "ms": 10.0}


class AmbiguousTimeError(InputError):
    """Several columns, `indices`, are equally likely to be the time."""

    def __init__(self, message: str, indices: Sequence[int] = ()) -> None:
        super().__init__(message)
        self.indices = list(indices)


@dataclass(frozen=True)
class Clock:
    """A time column. With `fraction`, it holds whole seconds, and `unit` is the fraction's."""

    index: int
    unit: str = ""
    fraction: int | None = None

    @property
    def indices(self) -> list[int]:
        return [self.index] if self.fraction is None else [self.index, self.fraction]


def find_clocks(header: Header, taken: Collection[int], chosen: Sequence[int] = ()) -> list[Clock]:
    """Return the time column, or none. Several have one title, and time the columns after them.

    `chosen` is what the problem names as the time, if anything.
    """
    if len(chosen) == 2:
        return [
            Clock(chosen[0], "us" if "usec" in loose(header.text(chosen[1])) else "ns", chosen[1])
        ]
    free = [index for index in range(header.width) if index not in taken]
    pairs = [pair for index in free if (pair := _pair_at(index, free, header))]
    if chosen:
        own = [pair for pair in pairs if chosen[0] in pair.indices]
        return own[:1] or [_single(chosen[0], header)]
    in_pairs = {index for pair in pairs for index in pair.indices}
    ranks = dict.fromkeys(pairs, 2)
    for index in set(free) - in_pairs:
        if rank := _rank(header.text(index), _cells(header.layout, index)):
            ranks[_single(index, header)] = rank
    best = sorted((c for c in ranks if ranks[c] == max(ranks.values())), key=lambda c: c.index)
    titles = [json.dumps(header.text(c.index)) if header.titles else c.index for c in best]
    if len(set(titles)) > 1:
        raise AmbiguousTimeError(
            f"the time is ambiguous: it could be column {' or '.join(map(str, titles[:5]))}; "
            f"choose with `columns: {{time: {titles[0]}}}` in the problem file",
            [clock.index for clock in best],
        )
    return best


def guess_clock(header: Header, notes: list[str]) -> tuple[Clock | None, dict[str, Any]]:
    """Return the time column, and what a problem must say for a reader to take the same one."""
    try:
        if clocks := find_clocks(header, ()):
            return clocks[0], {}
        guesses = list(unused_steps(header, ()))
        if not header.titles and counts_rows(header.layout, 0):
            guesses.append(0)
    except AmbiguousTimeError as error:
        guesses = error.indices
    if not guesses:
        return None, {}
    notes.append(f"column {header.title(guesses[0])} rises like a clock, and was taken as the time")
    return find_clocks(header, (), guesses[:1])[0], {"time": header.source(guesses[0])}


def guess_unit(known: Array, clock: Clock, header: Header, notes: list[str]) -> str:
    """Return the unit of times that look like a fast clock's ticks, or nothing."""
    title = loose(header.text(clock.index))
    is_read = clock.unit or any("time column was read in" in note for note in notes)
    step = usual_step(known)
    if is_read or step is None or (known % 1).any():
        return ""
    # A slow process may well be logged every ten seconds, but then its clock does not jitter.
    if "stamp" not in title and step < _TICKS["us"] and len(np.unique(np.diff(known))) < 3:
        return ""
    unit = next((unit for unit, least in _TICKS.items() if step >= least), "")
    if unit:
        notes.append(f"the times are whole numbers {step:.6g} apart, so they were taken as {unit}")
    return unit


def is_newest_first(times: Array) -> bool:
    """Say whether the rows, by their times without NaN, run backwards."""
    return len(times) > 2 and bool((np.diff(times) < 0).all())


def even_step(layout: Layout, index: int) -> float | None:
    """Return the step by which a column rises from row to row, if it does so evenly."""
    steps = np.diff(_numbers(layout, index))
    step = usual_step(np.r_[0, np.cumsum(steps)]) if len(steps) + 1 >= _FEWEST_ROWS else None
    return step if step and (np.abs(steps / step - 1) <= JITTER).mean() >= _MOSTLY else None


def counts_rows(layout: Layout, index: int) -> bool:
    """Say whether a column only numbers the rows."""
    return even_step(layout, index) == 1 and not (_numbers(layout, index) % 1).any()


def unused_steps(header: Header, taken: Collection[int]) -> dict[int, float]:
    """Return the steps of the unused columns that rise as a clock does."""
    steps = {i: even_step(header.layout, i) for i in range(header.width) if i not in taken}
    return {i: step for i, step in steps.items() if step and not counts_rows(header.layout, i)}


def check_one_sample_apart(steps: dict[int, float], header: Header, sample_time: float) -> None:
    """Refuse to guess that rows are one sample apart, if what may be their time says otherwise."""
    spacings = np.outer(list(steps.values()), list(SECONDS_IN.values()))
    if not steps or (np.abs(spacings / sample_time - 1) <= _SAME_RATE).any():
        return
    index, step = next(iter(steps.items()))
    key = json.dumps(header.text(index)) if header.text(index) else index
    raise InputError(
        f"it has no column that is named like a time, but column {header.title(index)} rises by "
        f"{step:.4g} in each row, and sample_time is {sample_time:g} s, so the rows' spacing is "
        f"ambiguous. If that is the time, add `columns: {{time: {key}}}` to the problem "
        "file; if not, add `log: {row_spacing: SECONDS}`"
    )


def unit_since_1970(time: float) -> str:
    """Return the unit in which a time is a date of this century, or nothing."""
    low, high = _SINCE_1970
    return next((u for u in ("s", "ms", "us", "ns") if low <= time * SECONDS_IN[u] < high), "")


def _cells(layout: Layout, index: int) -> list[str]:
    return [cell for cell in layout.cells(index) if cell.strip()]


def _numbers(layout: Layout, index: int) -> Array:
    values = np.array([number_in(split_unit(cell)[0]) for cell in _cells(layout, index)])
    return values[np.abs(values) < 1e20]


def _single(index: int, header: Header) -> Clock:
    # The unit may stand in the header, or in a row of its own below it.
    titles = [header.titles[index], header.unit_below(index)] if header.titles else []
    if titles[:1] == ["timestamp"] and "timestamp_sample" in header.titles:  # Only PX4 has both.
        return Clock(index, "us")
    return Clock(index, next(filter(None, map(unit_in, titles)), ""))


def _pair_at(index: int, free: list[int], header: Header) -> Clock | None:
    """Return the clock whose whole seconds are in a column, as in a ROS message's stamp."""
    if header.titles:
        if not (named := _WHOLE_SECONDS.fullmatch(loose(header.titles[index]))):
            return None
        others = {loose(header.titles[other]): other for other in reversed(free)}
        for ending, unit in _FRACTIONS.items():
            fraction = others.get(named[1] + ending)
            if fraction is not None and _are_parts(
                header.layout, index, fraction, unit, named=True
            ):
                return Clock(index, unit, fraction)
        return None
    fits = index + 1 in free and _are_parts(header.layout, index, index + 1, "ns", named=False)
    return Clock(index, "ns", index + 1) if fits else None


def _are_parts(layout: Layout, index: int, fraction: int, unit: str, named: bool) -> bool:
    seconds, parts = _numbers(layout, index), _numbers(layout, fraction) * SECONDS_IN[unit]
    if len(seconds) != len(parts) or len(parts) < 2 or (seconds % 1).any():
        return False
    if not ((parts >= 0) & (parts < 1)).all() or not _mostly_rising(seconds + parts, ties=named):
        return False
    wraps = ((np.diff(seconds) == 1) & (np.diff(parts) < -0.5)).any()
    return named or (parts.max() > 1e-3 and (wraps or unit_since_1970(seconds[0]) == "s"))


def _rank(title: str, cells: list[str]) -> int:
    """Return how surely a column is the time: 3 by its name, 2 by a short name, 1 by a hint."""
    words = re.findall(r"[^\W_]+", re.sub(r"(?<=[a-z])(?=[A-Z])", " ", tidy(title)).casefold())
    if len(words) > 1 and unit_in(title):
        words.pop()
    if words == ["time"]:
        return 3
    stamped = 2 * sum(map(is_stamp, cells)) > len(cells)
    is_named = "".join(words) in _TIME_WORDS | _SHORT_TIME_NAMES
    if not stamped and not is_named and not _TIME_WORDS.intersection(words):
        return 0
    numbers = [number for cell in cells if is_number(number := split_unit(cell)[0])]
    # This tells a clock from a column such as "solve time", or a temperature named T.
    if not stamped and not _mostly_rising(np.array([*map(number_in, numbers)]), ties=False):
        return 0
    return 2 if is_named else 1


def _mostly_rising(values: Array, ties: bool) -> bool:
    steps = np.diff(values[np.isfinite(values)])
    return bool((steps >= 0 if ties else steps > 0).sum() >= max(1, _MOSTLY * len(steps)))
