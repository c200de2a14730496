"""Signals in time, as a log holds them, and their conversion to the problem's units."""

import math
from dataclasses import dataclass, field, replace

import numpy as np
from numpy.typing import NDArray

from .. import capacity
from ..arrays import Array, Indices
from ..errors import InputError
from ..model.fence import YAW, steering_for
from ..model.log_settings import Column
from ..model.problem import Problem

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
    wrap before that. `stamp_lead` is how far a bag's stamps are ahead of its receipt times,
    and `delivery` the time within which nearly every state was received.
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
    delivery: float = 0.0

    @property
    def name(self) -> str:
        return " + ".join(self.paths)

    @classmethod
    def from_table(
        cls, path: str, name: str, unit: str, rows: Indices, times: Array, table: Array, n: int
    ) -> "Recording":
        """Return the recording whose every record holds `n` exact states, then the commands."""
        order, width = np.arange(len(times)), table.shape[1]
        states, commands = (
            Signal(
                name,
                f"{path} {unit}",
                tuple(places),
                times,
                table[:, places],
                np.zeros((len(times), len(places))),
                rows,
                order,
            )
            for places in (range(n), range(n, width))
        )
        return cls((path,), [states], [commands], [Column(k) for k in range(width)], [])


def full_turn(problem: Problem, column: Column, is_angle: bool) -> float:
    """Return the jump that a converted value makes where it wraps, or 0 if it never does."""
    if is_angle:
        return math.tau * abs(column.scale)
    if not problem.traits.has_pose:
        return 0.0
    # The turn rate may be taken from the yaw's own column.
    yaw = Column.of(problem.states[YAW], problem.columns)
    return math.tau * abs(column.scale / yaw.scale) if column.source == yaw.source else 0.0


def converted(signal: Signal, recording: Recording, problem: Problem) -> Signal:
    """Return a signal scaled and unwrapped. The offset of a rate waits until the rate is taken."""
    columns = [recording.columns[place] for place in signal.places]
    turns = [
        full_turn(problem, column, place in recording.angles)
        for place, column in zip(signal.places, columns, strict=True)
    ]
    if not any(turns) and not any(column.converts for column in columns):
        return signal
    operating = np.r_[problem.operating_state, problem.operating_input][list(signal.places)]
    values, errors = signal.values.copy(), signal.errors.copy()
    for index, (column, turn) in enumerate(zip(columns, turns, strict=True)):
        if column.converts:
            scaled = column.scale * values[:, index] + (0 if column.is_rate else column.offset)
            values[:, index] = np.where(np.abs(scaled) <= capacity.MAX_MAGNITUDE, scaled, np.nan)
            errors[:, index] *= abs(column.scale)
        if turn:
            values[:, index] = _unwrapped(values[:, index], operating[index], turn)
    return replace(signal, values=values, errors=errors)


def with_steering(commands: list[Signal], recording: Recording, problem: Problem) -> list[Signal]:
    """Return a car's commands with the steering angle, where the log has a Twist's turn rate."""
    source = str(recording.columns[-1].source)
    if problem.wheelbase is None or not source.endswith(("angular.z", "angular/z")):
        return commands
    speeds, turns = commands[0], commands[-1]
    if not (problem.wheelbase and np.array_equal(speeds.times, turns.times)):
        raise InputError(
            f"a car's {source} is a turn rate. To make it a steering angle, state fence.wheelbase, "
            "and take the speed from the same Twist"
        )
    values = turns.values.copy()
    values[:, -1] = steering_for(speeds.values[:, 0], values[:, -1], problem.wheelbase)
    return [*commands[:-1], replace(turns, values=values)]


def _unwrapped(angles: Array, operating_value: float, turn: float) -> Array:
    known = ~np.isnan(angles)
    turns = np.zeros(len(angles))
    turns[known] = np.cumsum(np.round(-np.diff(angles[known], prepend=operating_value) / turn))
    return angles + turn * turns
