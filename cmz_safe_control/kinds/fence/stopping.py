"""How a robot stops: its responses, the commands that they are known for, and their errors."""

import math
from collections.abc import Sequence
from dataclasses import dataclass
from functools import cached_property
from typing import Any, NamedTuple

import numpy as np

from ...arrays import Array
from ...model.fence import CAR, DIFFERENTIAL
from .response import (
    BACKWARD,
    CHANNEL,
    FORWARD,
    LEFT,
    RIGHT,
    UNLIMITED,
    Direction,
    Response,
    advance,
    directions_of,
    samples_to_rest,
    stacked,
    travel_to_rest,
)

# Every command is allowed to act this much longer than the log showed, and at least one sample:
# the guard's own path adds latency, and a late sample leaves the last command in force.
_LATENESS = 0.05  # seconds
_ON_TIME = 0.1  # samples of delay past a whole number, which are left to the error bounds

LEVER = 0.3  # m of travel whose errors a turn of 1 rad brings
VEER = 1.0  # rad of turn whose errors a travel of 1 m brings
# From the predicted motion in the four directions, to the size of their errors and the drift's.
SIZES = np.array(
    [
        [1.0, 0.0, LEVER, LEVER],
        [0.0, 1.0, LEVER, LEVER],
        [VEER, VEER, 1.0, 0.0],
        [VEER, VEER, 0.0, 1.0],
        [1.0, 1.0, LEVER, LEVER],
    ]
)


class Bound(NamedTuple):
    """An error of at most `slack + share · size`, where the size is the predicted motion."""

    slack: float
    share: float


class Bounds(NamedTuple):
    """How far a robot's travel (m) and turn (rad) may exceed their predictions, and its drift.

    The wheels that drive also steer, so each kind of motion brings errors of the other: `SIZES`.
    """

    travel: Bound
    turn: Bound
    drift: Bound


class Tail(NamedTuple):
    """The travel (m) and turn (rad) that may follow a predicted stop, on top of its `Bounds`.

    Drag or a speed loop's integrator keeps a robot rolling long after a fitted lag has ended. What
    is left of that decays with the time constant `decay`, in seconds.
    """

    travel: float = 0.0
    turn: float = 0.0
    decay: float = 0.0


def effort(commands: Any, covered: Sequence[float]) -> Any:
    """Return the sum of the `commands`, each as a share of the largest that is `covered`.

    Two commands at full scale give 2.
    """
    return sum(abs(one) / max(covered[2 * k : 2 * k + 2]) for k, one in enumerate(commands))


@dataclass(frozen=True)
class Stopping:
    """The responses of speed and turn rate.

    In each direction they are known for commands up to `covered`, and rates up to `fastest`.
    Driving and turning at once is known up to an `effort` of `together`. The robot turns about
    `pivot`, which is in metres ahead of its pose, plus i times those to the left. A command
    above `saturation` makes the robot no faster. A car turns by its curvature times its travel, so
    its second response has only a gain and a delay: see `fit_steering`.
    """

    sample_time: float
    input_delay: int
    responses: tuple[Response, ...]
    covered: tuple[float, ...]
    fastest: tuple[float, ...]
    together: float
    pivot: complex
    saturation: tuple[float, ...] = (UNLIMITED,) * len(CHANNEL)
    drive: str = DIFFERENTIAL

    @property
    def steers(self) -> bool:
        """Whether the second command is a steering angle."""
        return self.drive == CAR

    def curvature(self, steering: Any) -> Any:
        """Return a car's curvature `gain·tan(steering)`, in 1/m, for an angle in radians."""
        return self.responses[1].gain * np.tan(steering)

    def advance(self, rates: Array, targets: Array, acting: Array) -> tuple[Array, ...]:
        """Return the next rates and targets, and the travel: a row for each direction.

        A car's rows for turning are zero, as it turns only by what it really travels: `steered`.

        Args:
            rates: The rate in each direction, in m/s or rad/s.
            targets: The driver's ramped targets, in the same units.
            acting: The largest command in each direction that may still be acting.
        """
        rates, targets, travel = advance(self._stacked, rates, targets, acting)
        if self.steers:
            travel[LEFT:] = 0.0
        return rates, targets, travel

    def steered(self, acting: Array, predicted: Array, travel: Any) -> Array:
        """Return the most radians that a car turns to the left and to the right in one step.

        Args:
            acting: The commands of the step, as for `advance`.
            predicted: The travel that `advance` gave for it.
            travel: The metres that the car really went, negative in reverse.
        """
        ahead, back = (
            np.clip(travel, 0, predicted[FORWARD]),
            np.clip(-travel, 0, predicted[BACKWARD]),
        )
        curvatures = self.curvature(acting[LEFT:])
        return np.asarray(curvatures * ahead + curvatures[::-1] * back)

    @cached_property
    def _stacked(self) -> Direction[Array]:
        return stacked(self.models)

    @cached_property
    def models(self) -> list[Direction[float]]:
        """The response in each direction: forward, backward, left and right."""
        return directions_of(self.responses, self.sample_time)

    @cached_property
    def top_rates(self) -> list[float]:
        """The steady rate of the largest covered command, in each direction."""
        commands = map(min, self.covered, self.saturation)
        rates = [model.gain * most for model, most in zip(self.models, commands, strict=True)]
        if self.steers:
            rates[LEFT:] = [float(self._sharpest * max(rates[:LEFT]))] * 2
        return rates

    @property
    def _sharpest(self) -> float:
        return float(self.curvature(max(self.covered[LEFT], self.covered[RIGHT])))

    @property
    def late_samples(self) -> int:
        """For how many more samples than in the log each command is allowed to act."""
        return max(1, math.ceil(_LATENESS / self.sample_time - _ON_TIME))

    @cached_property
    def logged_delays(self) -> list[int]:
        """For each direction, how many earlier commands may still act in a step of the log."""
        delays = [response.delay / self.sample_time for response in self.responses]
        return [math.ceil(delays[channel] - _ON_TIME) for channel in CHANNEL]

    @cached_property
    def delays(self) -> list[int]:
        """The same for the guard, which sees commands before `input_delay`, and may be late."""
        return [delay + self.input_delay + self.late_samples for delay in self.logged_delays]

    @cached_property
    def warm_up(self) -> int:
        """The samples after which commands that the guard never saw have left the driver's ramp."""
        rows = zip(self.delays, self.top_rates, self.models, strict=True)
        return max(delay + int(top / model.ramp) for delay, top, model in rows)

    @cached_property
    def horizon(self) -> int:
        """The samples from the last command at full speed until the responses predict rest."""
        return max(self.delays) + 1 + max(map(samples_to_rest, self.models, self.top_rates))

    def full_travel(self, direction: int, rate: float | None = None, held: int = 0) -> float:
        """Return the predicted travel after a last command, in metres or radians, with no errors.

        Args:
            direction: Forward, backward, left or right.
            rate: The steady rate before the stop, in m/s or rad/s. The default is the top rate.
            held: For how many more samples than its own that command may be held.
        """
        if self.steers and direction >= LEFT:
            travels = (self.full_travel(one, held=held) for one in (FORWARD, BACKWARD))
            return self._sharpest * max(travels)
        rate = self.top_rates[direction] if rate is None else rate
        acting = [rate / self.models[direction].gain] * (self.delays[direction] + 1 + held)
        return travel_to_rest(self.models[direction], rate, rate, acting)
