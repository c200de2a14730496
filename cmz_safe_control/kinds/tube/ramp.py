"""A driver that limits acceleration, as a state that follows from the commands alone.

A tube's model takes the ramp's value as its input, and is then linear. All values are scaled.
"""

import math
from dataclasses import dataclass, replace
from itertools import product

import numpy as np

from ...arrays import Array
from ...model.scaling import Scaling
from ...model.transitions import Transitions

UNLIMITED = 2.0  # the whole range of an input
# A change this little over the rate is followed at once, so that a plan at the rate has some room.
SLACK = 1.001
_FORGOTTEN = 0.05  # of the rate: what may be left of the start, which a gain under 1 never erases


@dataclass(frozen=True, eq=False)
class Ramp:
    """In each sample, `r+ = r + d`, where `d = gains·(command - r)` is limited to `rates`.

    With a gain of 1 this is a rate limiter. With less it is a speed loop whose acceleration
    saturates. The `coupled` inputs, none or two, share their limit, as the horizontal axes of a
    drone do: their d is shortened until `|d / rates| ≤ 1`.
    """

    rates: Array
    gains: Array
    coupled: tuple[int, ...] = ()

    @property
    def free_changes(self) -> Array:
        """A box of changes in a sample that the driver never limits (inner); inf for no limit."""
        changes = np.where(self.rates < UNLIMITED, SLACK * self.rates, np.inf)
        changes[list(self.coupled)] /= math.sqrt(2)
        return changes

    @property
    def warm_up(self) -> int:
        """About how many samples it takes to forget any start."""
        lags = np.log(_FORGOTTEN * self.gains) / np.log((1 - self.gains).clip(1e-300))
        return math.ceil((UNLIMITED / self.free_changes + lags).max())


class RampState:
    """Follows a ramp. Its start is unknown, so the extreme starts are followed until they agree."""

    def __init__(self, ramp: Ramp) -> None:
        self._each = list(zip(ramp.rates.tolist(), ramp.gains.tolist(), strict=True))
        self._coupled = ramp.coupled
        self._tolerance = _FORGOTTEN * ramp.rates * (ramp.gains < 1)
        self.forget()

    def forget(self) -> None:
        """Take it that commands were sent which were not seen."""
        self._value: list[float] | None = None
        places, flipped = range(len(self._each)), self._coupled[:1]
        self._ends = [
            [-sign if place in each else sign for place in places]
            for sign, each in product((-1.0, 1.0), {(), flipped})
        ]
        self.is_known = False

    def towards(self, command: list[float]) -> list[float]:
        """Return the ramp's next value under a command."""
        return command if self._value is None else self._moved(self._value, command)

    def command_for(self, value: list[float]) -> list[float]:
        """Return the command that gives this next value, if the rates allow it."""
        if self._value is None:
            return value
        each = zip(self._value, value, self._each, strict=False)
        return [new + (new - old) * (1 / gain - 1) for old, new, (_, gain) in each]

    def advance(self, command: list[float]) -> list[float]:
        """Take the scaled `command` of one sample, and return the ramp's value in that sample."""
        self._value = self.towards(command)
        if not self.is_known:
            self._ends = [self._moved(end, command) for end in self._ends]
            lowest, highest = np.min(self._ends, axis=0), np.max(self._ends, axis=0)
            self.is_known = bool((highest - lowest <= self._tolerance).all())
            self._value = np.clip(self._value, lowest, highest).tolist()
        return self._value

    def _moved(self, value: list[float], command: list[float]) -> list[float]:
        each = list(zip(value, command, self._each, strict=False))
        sizes = [gain * abs(new - old) / rate for old, new, (rate, gain) in each]
        if self._coupled:
            first, second = self._coupled
            sizes[first] = sizes[second] = math.hypot(sizes[first], sizes[second])
        return [
            new + (1 - gain) * (old - new) if size <= SLACK else old + gain * (new - old) / size
            for (old, new, (_, gain)), size in zip(each, sizes, strict=False)
        ]


def ramped(scaling: Scaling, steps: Transitions, ramp: Ramp) -> Transitions:
    """Return the steps in which the ramp is known, with its value as their input.

    Args:
        scaling: The coordinates in which the ramp is stated.
        steps: Steps in the problem's units, as the result is.
        ramp: The driver's ramp.
    """
    state, values, known = RampState(ramp), [], []
    commands = (steps.inputs - scaling.input_origin) / scaling.input_scale
    for command, follows in zip(commands.tolist(), steps.follows().tolist(), strict=True):
        if not follows:
            state.forget()
        values.append(state.advance(command))
        known.append(state.is_known)
    inputs = scaling.input_origin + scaling.input_scale * np.reshape(values, commands.shape)
    return replace(steps, inputs=inputs)[np.array(known, dtype=bool)]
