"""Whether a running robot keeps to its certificate's bounds. Going less far is never a fault."""

from collections.abc import Sequence
from operator import lt
from typing import NamedTuple

import numpy as np

from ...arrays import Array
from .response import DIRECTIONS, FORWARD, LEFT
from .stopping import SIZES, Bounds, Stopping, Tail

_DRIFT = len(DIRECTIONS)  # its row, after those of the directions
_LONGEST_OVERSHOOT = 8  # horizons for which one is followed, to learn how large it gets
_CLOSED = 1e100  # the prediction of a window that is not open, which nothing exceeds
SLOW = 0.05  # of the top rate


class Overshoot(NamedTuple):
    """The bounds would have had to be `ratio` times as large. `begins` in its first sample only."""

    text: str
    ratio: float
    begins: bool


class TravelMonitor:
    """Starts a prediction in each sample, and follows it for as long as a stop takes.

    These are the prediction windows on which `bounds.py` set the bounds. Arrays have a column
    for each open window, and a row for each direction.

    Each sample brings `follow`, `open` and then `expect`. While a command is awaited, a step that
    plainly fits is only noted; the arrays take it in `expect`, once the command is out.
    """

    def __init__(self, stopping: Stopping, bounds: Bounds, tail: Tail) -> None:
        self._stopping, self._horizon = stopping, stopping.horizon
        rows = np.array([bounds.travel] * 2 + [bounds.turn] * 2 + [bounds.drift])
        self._slack, self._allowed = rows[:, :1], np.eye(*SIZES.shape) + rows[:, 1:] * SIZES
        if tail.decay:  # the part of a tail that can fall inside a window
            share = min(2 * self._horizon * stopping.sample_time / tail.decay, 1.0)
            self._slack = self._slack + share * np.c_[[tail.travel] * 2 + [tail.turn] * 2 + [0.0]]
        travel, turn = (max(map(stopping.full_travel, (one, one + 1))) for one in (FORWARD, LEFT))
        self._half_stop = np.array([[travel] * 2 + [turn] * 2 + [travel]]).T / 2
        self._slow = SLOW * np.array(stopping.top_rates).reshape(2, 2).max(axis=1).repeat(2)
        self._rates: Array = np.zeros((len(DIRECTIONS), self._horizon))
        self._targets: Array = self._rates.copy()
        self._predicted = self._rates.copy()
        self._moved = np.zeros((len(SIZES), self._horizon))
        self._drift = np.zeros(self._horizon, dtype=complex)
        self._oldest = 0
        self._bounds = self._moved.copy()
        # The coming step's commands, and its most travel.
        self._expected: tuple[Array, Array] = self._rates, self._rates
        self.forget()

    def forget(self) -> None:
        """Close every window."""
        self._predicted.fill(_CLOSED)
        self._overshooting = 0
        self._room = [0.0] * len(SIZES)  # the least that any window has left, for each row
        self._step: tuple[float, complex, float] | None = None
        self._opening: tuple[list[float], list[float]] | None = None

    def open(self, rates: Sequence[float], targets: Sequence[float]) -> None:
        """Start a window at this sample in place of the oldest, unless one is overshooting."""
        if self._overshooting:
            if self._overshooting < _LONGEST_OVERSHOOT * self._horizon and any(self._slow < rates):
                return
            self.forget()
        self._opening = list(rates), list(map(max, rates, targets))

    def expect(self, acting: Sequence[float]) -> None:
        """Take the largest commands that may act in the coming step."""
        if self._step is not None:
            self._move(*self._step)
        if self._opening is not None:
            column, self._oldest = self._oldest, (self._oldest + 1) % self._horizon
            self._rates[:, column], self._targets[:, column] = self._opening
            self._predicted[:, column] = self._moved[:, column] = self._drift[column] = 0.0
        self._step = self._opening = None
        commands = np.array(acting)[:, None]
        self._rates, self._targets, most = self._stopping.advance(
            self._rates, self._targets, commands
        )
        self._predicted += most
        self._expected = commands, most
        self._bounds = self._slack + self._allowed @ self._predicted
        self._room = (self._bounds - self._moved).min(axis=1).tolist()

    def follow(self, travel: float, drift: complex, turn: float) -> Overshoot | None:
        """Take the step that was expected."""
        sizes = travel, -travel, turn, -turn, abs(drift)
        if not self._overshooting and all(map(lt, sizes, self._room)):
            self._step = travel, drift, turn
            return None
        self._move(travel, drift, turn)
        moved, bounds = self._moved, self._bounds
        if not (moved > bounds).any():
            if self._overshooting:
                self.forget()
            return None
        self._overshooting += 1
        # A nudge at rest is many times its bound, and says little about stops from speed.
        ratios = 1 + np.maximum(moved - bounds, 0.0) / np.maximum(bounds, self._half_stop)
        row, column = np.unravel_index(ratios.argmax(), ratios.shape)
        name, unit = (*DIRECTIONS, "sideways")[row], "rad" if LEFT <= row < _DRIFT else "m"
        text = (
            f"the robot went {moved[row, column]:.3f} {unit} {name}, further than its bound of "
            f"{bounds[row, column]:.3f} {unit}"
        )
        return Overshoot(text, float(ratios[row, column]), self._overshooting == 1)

    def _move(self, travel: float, drift: complex, turn: float) -> None:
        self._moved[:_DRIFT] += np.array([[travel], [-travel], [turn], [-turn]])
        if self._stopping.steers:
            self._predicted[LEFT:] += self._stopping.steered(*self._expected, travel)
            self._bounds = self._slack + self._allowed @ self._predicted
        self._drift += drift
        np.abs(self._drift, out=self._moved[_DRIFT])
