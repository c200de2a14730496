"""The numbers and times in some columns of a CSV file."""

from collections.abc import Callable, Sequence
from dataclasses import dataclass, field

import numpy as np

from ... import capacity
from ...arrays import Array
from ...errors import InputError
from ...model.log_settings import SECONDS_IN
from ...model.rounding import Digits, spread_over
from .cells import Cells
from .columns import Header
from .number_cells import NumberColumn, digits_in, parse_numbers
from .time import Clock, unit_since_1970
from .time_cells import is_stamp, parse_stamps, split_unit

_FEW_LEVELS = 16
_ROUND_DIGITS = 2
_LOOKED_AT = 100  # cells, to tell how times are written


@dataclass(frozen=True)
class Times:
    """Each row's seconds since `origin`, which is apart as floats lose digits beside a date."""

    origin: float
    seconds: Array


@dataclass(frozen=True)
class ValueReader:
    """Reads columns one by one. Call `check_marks` after the last."""

    cells: Cells
    header: Header
    separator: str
    notes: list[str]
    _columns: dict[int, NumberColumn] = field(default_factory=dict)
    _digits: dict[int, Digits] = field(default_factory=dict)

    def values(self, index: int) -> Array:
        """Return a column. A missing value becomes NaN; anything unreadable is an error."""
        cells = self.cells.column(index)
        values = self._numbers(index, cells)
        values[np.isinf(values)] = np.nan
        for row in np.flatnonzero(np.abs(values) > capacity.MAX_MAGNITUDE)[:1]:
            raise InputError(
                f"{self._where(index)(row)}: {values[row]:g} passes the limit of "
                f"{capacity.MAX_MAGNITUDE:g}; empty the cell, or use a larger unit"
            )
        if np.isnan(values).all():
            raise InputError(f"column {self.header.title(index)} holds no numbers; check `columns`")
        self._digits[index] = digits_in(cells, values)
        return values

    def rounding(self, index: int, is_command: bool) -> Array:
        """Return how far writing may have moved each value, once all columns have been read.

        A constant, or a command with a few round levels such as 0 and 1, says little of the
        logger's digits. Such a column is taken to have the most digits that any column has.
        """
        values, digits = self._columns[index].values, self._digits[index]
        known = values[~np.isnan(values)]
        levels = len(np.unique(known[spread_over(len(known))]))
        is_round = digits.significant <= _ROUND_DIGITS or digits.decimals <= 0
        if not np.ptp(known) or (is_command and is_round and levels <= _FEW_LEVELS):
            digits = Digits(*map(max, zip(*self._digits.values(), strict=True)))
        errors = digits.rounding(values)
        if levels > _FEW_LEVELS and (known.astype(np.float32) == known).all():
            errors += np.nan_to_num(np.spacing(np.abs(values).astype(np.float32))) / 2
        return errors

    def times(self, clock: Clock, unit: str) -> Times:
        """Return a clock's times. `unit` is the problem's `time_unit`, if it has one."""
        cells = self.cells.column(clock.index)
        if any(map(is_stamp, cells[:_LOOKED_AT])):
            return Times(*parse_stamps(cells, self._where(clock.index)))
        own: Array | None = None
        if any(split_unit(cell)[1] for cell in cells[:_LOOKED_AT]):
            parts = [split_unit(cell) for cell in cells]
            cells = [number for number, _ in parts]
            own = np.array([SECONDS_IN[written or unit or "s"] for _, written in parts])
        values = self._numbers(clock.index, cells)
        values = np.where(np.abs(values) < 1e20, values, np.nan)  # Nanoseconds since 1970: 2e18.
        if np.isnan(values).all():
            raise InputError("the time column holds no times; fill it in, or remove it")
        first = float(values[~np.isnan(values)][0])
        if own is not None:
            return Times(0.0, values * own)
        if clock.fraction is not None:
            fraction = self._numbers(clock.fraction, self.cells.column(clock.fraction))
            fraction = np.where(np.abs(fraction) < 1e20, fraction, np.nan)
            return Times(first, values - first + fraction * SECONDS_IN[clock.unit])
        unit = unit or clock.unit or unit_since_1970(first) or "s"
        if unit != "s":
            self.notes.append(f"the time column was read in {unit}")
        return Times(first * SECONDS_IN[unit], (values - first) * SECONDS_IN[unit])

    def check_marks(self) -> None:
        """Refuse a cell such as "1,234" unless the file shows that its mark is the decimal one."""
        columns = self._columns
        proved = set().union(*(column.marks for column in columns.values()))
        if not proved:
            used = {mark for column in columns.values() for mark in column.doubtful}
            proved = {","} if self.separator == ";" and used == {","} else {"."}
        for index, column in columns.items():
            for mark, row in column.doubtful.items():
                if proved != {mark}:
                    raise InputError(
                        f"{self._where(index)(row)}: {self.cells.column(index)[row].strip()!r} is "
                        f"ambiguous, as {mark!r} could mark decimals or thousands; save the file "
                        "with decimal points and no thousands separators"
                    )

    def _numbers(self, index: int, cells: Sequence[str]) -> Array:
        self._columns[index] = parse_numbers(cells, self._where(index))
        return self._columns[index].values

    def _where(self, column: int) -> Callable[[int], str]:
        return lambda index: f"row {self.cells.lines[index]}, column {self.header.title(column)}"
