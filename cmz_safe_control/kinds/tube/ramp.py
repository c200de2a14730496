"""A driver that limits the change of its commands. Its ramp is estimated from the log.

In each sample the ramp moves towards the command by at most its rate. The model is then fitted to
the ramp's value, which follows from the commands alone. All values are scaled.
"""

from collections.abc import Callable
from dataclasses import replace

import numpy as np

from ...arrays import Array
from ...model.scaling import Scaling
from ...model.transitions import Transitions
from .regression import NEGLIGIBLE, Windows

UNLIMITED = 2.0  # the whole range of an input
# A change this little over the rate is followed at once, so that a plan at the rate has some room.
SLACK = 1.001
_SEARCHED_STEPS = 3000
_HISTORY = 6  # of the fits that are compared
_STEPS_FOR_EACH_UNKNOWN = 10
_SHARES = np.geomspace(0.01, 1, 11)  # of the largest logged change
_REFINEMENTS = 4
_CLEARLY_BETTER = np.log(2)  # a ramp must halve a squared error


class Ramp:
    """Follows the ramp of each input. Its start is unknown, so both extremes are followed too."""

    def __init__(self, rates: Array) -> None:
        self._rates: list[float] = rates.tolist()
        self.forget()

    def forget(self) -> None:
        """Take it that commands were sent which were not seen."""
        self._value: list[float] | None = None
        self._ends = [[-1.0] * len(self._rates), [1.0] * len(self._rates)]
        self.is_known = False

    def towards(self, command: list[float]) -> list[float]:
        """Return the ramp's next value under a command."""
        return command if self._value is None else self._moved(self._value, command)

    def advance(self, command: list[float]) -> list[float]:
        """Take the command of one sample, and return the ramp's value in it."""
        self._value = self.towards(command)
        if not self.is_known:
            self._ends = [self._moved(end, command) for end in self._ends]
            self.is_known = self._ends[0] == self._ends[1]
            self._value = np.clip(self._value, self._ends[0], self._ends[1]).tolist()
        return self._value

    def _moved(self, value: list[float], command: list[float]) -> list[float]:
        return [
            new if abs(new - old) <= SLACK * rate else old + (rate if new > old else -rate)
            for old, new, rate in zip(value, command, self._rates, strict=False)
        ]


def ramped(scaling: Scaling, steps: Transitions, rates: Array) -> Transitions:
    """Return the steps in which the ramp is known, with its value as their input."""
    ramp, values, known = Ramp(rates), [], []
    commands = (steps.inputs - scaling.input_origin) / scaling.input_scale
    for command, follows in zip(commands.tolist(), steps.follows().tolist(), strict=True):
        if not follows:
            ramp.forget()
        values.append(ramp.advance(command))
        known.append(ramp.is_known)
    inputs = scaling.input_origin + scaling.input_scale * np.reshape(values, commands.shape)
    return replace(steps, inputs=inputs)[np.array(known, dtype=bool)]


def find_rates(scaling: Scaling, steps: Transitions) -> Array | None:
    """Return the rate with which a linear model fits best, for each input, or None for no ramp."""
    steps = _liveliest(steps, scaling)
    windows = Windows.of(scaling, steps, _HISTORY)
    if len(windows) < _STEPS_FOR_EACH_UNKNOWN * windows.unknowns:
        return None
    rates = np.full(windows.inputs.shape[1], UNLIMITED)
    for place, commands in enumerate(windows.inputs.T.copy()):
        misfit = _misfit(windows, place)
        grid = np.abs(np.diff(commands)).max() * _SHARES
        misfits = [misfit(_followed(commands, rate)) for rate in grid]
        least, rate = min(zip(misfits, grid, strict=True))
        factor = _SHARES[1] / _SHARES[0]
        for _ in range(_REFINEMENTS if least < misfits[-1] - _CLEARLY_BETTER / 2 else 0):
            factor = np.sqrt(factor)
            near = (rate / factor, rate * factor)
            least, rate = min((least, rate), *((misfit(_followed(commands, r)), r) for r in near))
        if least < misfits[-1] - _CLEARLY_BETTER:
            rates[place], windows.inputs[:, place] = rate, _followed(commands, rate)
    return rates if (rates < UNLIMITED).any() else None


def _liveliest(steps: Transitions, scaling: Scaling) -> Transitions:
    """Return the segment of a long log in which the commands change most."""
    if len(steps) <= _SEARCHED_STEPS:
        return steps
    moved = np.cumsum(np.abs(np.diff(steps.inputs, axis=0)) @ (1 / scaling.input_scale))
    first = int((moved[_SEARCHED_STEPS - 1 :] - moved[: 1 - _SEARCHED_STEPS]).argmax())
    return steps[first : first + _SEARCHED_STEPS]


def _followed(commands: Array, rate: float) -> Array:
    """Return one input's ramp, as if the log had no gaps. That is near enough for a search."""
    value, rate, values = float(commands[0]), float(rate), []
    for command in commands.tolist():
        value = min(max(command, value - rate), value + rate)
        values.append(value)
    return np.array(values)


def _misfit(windows: Windows, place: int) -> Callable[[Array], float]:
    """Return the sum of the logarithms of a fit's squared errors, given one input's values."""
    n, m = windows.states.shape[1], windows.inputs.shape[1]
    own = _HISTORY * n + place + m * np.arange(_HISTORY)
    others = np.linalg.qr(np.delete(windows.regressors(), own, axis=1))[0]
    targets = windows.targets() - others @ (others.T @ windows.targets())

    def misfit(values: Array) -> float:
        lagged = values[windows.ends[:, None] - np.arange(_HISTORY)]
        lagged -= others @ (others.T @ lagged)
        errors = targets - lagged @ np.linalg.lstsq(lagged, targets, rcond=None)[0]
        return float(np.log((errors**2).mean(axis=0) + NEGLIGIBLE**2).sum())

    return misfit
