"""What a reader hands to resampling: signals in time, as the file holds them."""

from dataclasses import dataclass, field, replace

import numpy as np
from numpy.typing import NDArray

from ..arrays import Array, Indices
from ..model.log_settings import Column

Mask = NDArray[np.bool_]


@dataclass(frozen=True)
class Signal:
    """Values recorded together, one record in each row. NaN is missing.

    `places` says which of the problem's states, then inputs, each column is. `times` count from
    the log's start. `source` and `rows` name a record, such as "log.csv row" and 12, and `order`
    is its place among the records of all signals. `errors` bounds the rounding of each value.
    """

    name: str
    source: str
    places: tuple[int, ...]
    times: Array
    values: Array
    errors: Array
    rows: Indices
    order: Indices
    # A row only shows the command in force, whereas a message is the sending of it.
    is_polled: bool = False
    # Empty cells of a command may be silence or lost values.
    is_sparse: bool = False
    topic: str = ""

    def __getitem__(self, which: slice | Mask | Indices) -> "Signal":
        return replace(
            self,
            times=self.times[which],
            values=self.values[which],
            errors=self.errors[which],
            rows=self.rows[which],
            order=self.order[which],
        )

    @property
    def present(self) -> Mask:
        """Which records have all their values."""
        return ~np.isnan(self.values.sum(axis=1))

    def record(self, index: int) -> str:
        """Return a record's name within its log, such as "row 12" or "/odom message 3"."""
        kind = self.source.rpartition(" ")[2]
        return f"{self.topic} {kind} {self.rows[index]}".lstrip()


@dataclass(frozen=True)
class Recording:
    """One log: a bag, a CSV file, or several files joined by their times.

    `columns` says how each state and input follows from its signal, and `angles` which of them
    wrap before that. `stamp_lead` is how far a bag's stamps are ahead of its receipt times.
    """

    paths: tuple[str, ...]
    states: list[Signal]
    commands: list[Signal]
    columns: list[Column]
    notes: list[str]
    angles: frozenset[int] = field(default_factory=frozenset)
    frames: tuple[str, ...] = ()
    untimed: bool = False
    stamp_lead: float | None = None

    @property
    def name(self) -> str:
        return " + ".join(self.paths)

    @classmethod
    def from_table(cls, path: str, unit: str, times: Array, table: Array, n: int) -> "Recording":
        """Return the recording whose every record holds `n` exact states, then the commands."""
        rows, width = np.arange(len(times)), table.shape[1]
        states, commands = (
            Signal(
                f"the {unit}s",
                f"{path} {unit}",
                tuple(places),
                times,
                table[:, places],
                np.zeros((len(times), len(places))),
                rows,
                rows,
            )
            for places in (range(n), range(n, width))
        )
        return cls((path,), [states], [commands], [Column(k) for k in range(width)], [])
