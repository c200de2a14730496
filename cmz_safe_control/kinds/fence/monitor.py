"""Whether a running robot keeps to its certificate's bounds. Going less far is never a fault."""

from collections.abc import Sequence
from operator import lt
from typing import NamedTuple

import numpy as np

from ...arrays import Array
from ...model.fence import SPEED, X, Y
from .certificate import FenceCertificate
from .response import DIRECTIONS, FORWARD, LEFT, advance, stacked
from .stopping import SIZES, Bounds, Stopping

_DRIFT = len(DIRECTIONS)  # its row, after those of the directions
_LONGEST_OVERSHOOT = 8  # horizons for which one is followed, to learn how large it gets
_CLOSED = 1e100  # the prediction of a window that is not open, which nothing exceeds
_AT_REST = 0.05  # of the top rate
# A localisation corrects itself now and then. A pose that keeps leaving its rates is a robot that
# slides or is carried, so after this many jumps close together the steps count as motion.
_JUMPS_IN_A_ROW = 3
_JUMP_FADES = 0.25  # of a jump, in each sample without one
# Over this many times the slack of travel, a working pose leaves its noise, even with worn wheels.
_SLACKS_TO_MOVE = 3.0
_CREEP = 0.02  # of the top speed: anything slower may be a sensor's bias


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

    def __init__(self, stopping: Stopping, bounds: Bounds) -> None:
        self._models, self._horizon = stacked(stopping.models), stopping.horizon
        rows = np.array([bounds.travel] * 2 + [bounds.turn] * 2 + [bounds.drift])
        self._slack, self._allowed = rows[:, :1], np.eye(*SIZES.shape) + rows[:, 1:] * SIZES
        travel, turn = (max(map(stopping.full_travel, (one, one + 1))) for one in (FORWARD, LEFT))
        self._half_stop = np.array([[travel] * 2 + [turn] * 2 + [travel]]).T / 2
        self._slow = _AT_REST * np.array(stopping.top_rates).reshape(2, 2).max(axis=1).repeat(2)
        self._rates: Array = np.zeros((len(DIRECTIONS), self._horizon))
        self._targets: Array = self._rates.copy()
        self._predicted = self._rates.copy()
        self._moved = np.zeros((len(SIZES), self._horizon))
        self._drift = np.zeros(self._horizon, dtype=complex)
        self._oldest = 0
        self._bounds = self._moved.copy()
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
        self._rates, self._targets, most = advance(
            self._models, self._rates, self._targets, commands
        )
        self._predicted += most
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
        self._drift += drift
        np.abs(self._drift, out=self._moved[_DRIFT])


class PoseMonitor:
    """Takes each step. `jumped` is about the last.

    `stalled` is 1 or -1 while the speed has gone forward or backward and the pose has not.
    """

    def __init__(self, certificate: FenceCertificate) -> None:
        stopping, bounds = certificate.stopping, certificate.bounds
        self._place_jump, self._yaw_jump = certificate.jump
        self._place_noise, self._yaw_noise = bounds.travel.slack, bounds.turn.slack
        self._sample_time = stopping.sample_time
        self._creep = _CREEP * max(stopping.top_rates[:LEFT])
        self.jumped, self.stalled = False, 0
        self._recent_jumps = 0.0
        # Where the pose last moved to, and the turn and the speed's travel since then.
        self._place, self._turned, self._unseen = 0j, 0.0, 0.0

    @property
    def corrected(self) -> bool:
        """Whether the last step was the localisation's doing, and says nothing of the robot."""
        return self.jumped and self._recent_jumps <= _JUMPS_IN_A_ROW

    def follow(self, state: list[float], turn: float, driven: bool) -> None:
        """Take the state after a step. It was `driven` if a speed command may have acted."""
        place, speed = complex(state[X], state[Y]), state[SPEED]
        self._turned += turn
        if abs(place - self._place) > self._place_noise or abs(self._turned) > self._yaw_noise:
            self._place, self._turned, self._unseen = place, 0.0, 0.0
        elif (driven or self.stalled) and abs(speed) > self._creep:
            self._unseen += speed * self._sample_time
        most = _SLACKS_TO_MOVE * self._place_noise
        self.stalled = (self._unseen > most) - (self._unseen < -most)

    def judge(self, place_error: float, yaw_error: float, exempt: bool) -> None:
        """Take how far the same step's place and yaw were from what its rates say."""
        self.jumped = place_error > self._place_jump or yaw_error > self._yaw_jump
        if self.jumped and not self.stalled:
            self._recent_jumps = min(self._recent_jumps + (not exempt), 2 * _JUMPS_IN_A_ROW)
        else:
            self._recent_jumps = max(self._recent_jumps - _JUMP_FADES, 0.0)
