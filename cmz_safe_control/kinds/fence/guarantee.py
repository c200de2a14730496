"""What a fence's certificate states, and how far from the fence that keeps the robot."""

import math
from dataclasses import dataclass, replace
from functools import cached_property

from ...model.fence import SPEED, Fence
from ...model.problem import DisturbanceEstimate, Problem
from ..base.certificate import AnyCertificate
from .bounds import HoldOut
from .holonomic import AHEAD, axis_problem
from .motion import pose_error
from .response import LEFT, RIGHT
from .stopping import LEVER, Bounds, Stopping, Tail

# Driving at the fence ends short of what the guarantee needs, by what a turn on the spot would add,
# so that turning and leaving are still certified there. That reserve keeps within these, or
# within the errors at rest where they are larger.
LEAST_RESERVE, _MOST_RESERVE = 0.01, 0.05  # m
APPROACH_RESERVE = 0.005  # m, for the same purpose, with a footprint or sensors
# When states stop coming, a controller holds its command this many samples too long by default.
HELD = 2
NO_TAIL = Tail()
_TAIL_DECAYS = 5  # time constants, after which a tail is over


@dataclass(frozen=True, eq=False)
class FenceGuarantee(AnyCertificate):
    """While the robot keeps to `stopping` within `bounds` and `tail`, zeros stop it in the fence.

    That holds after each command that its guard certifies. The geometry is exact or errs outwards;
    how the robot stops is estimated from a log. A step whose place or yaw is further than `jump`
    from what its rates say is a skid or a jump of the localisation, about which
    nothing is guaranteed. A holonomic robot has a second guarantee for its `sideways` axis, and
    `all_together` is then what `Stopping.together` is, for its three commands.
    """

    fenced: Problem
    stopping: Stopping
    bounds: Bounds
    jump: tuple[float, ...]
    held_back: HoldOut
    samples: int
    tail: Tail = NO_TAIL
    sideways: "FenceGuarantee | None" = None
    all_together: float = 0.0

    @cached_property
    def axes(self) -> tuple["FenceGuarantee", ...]:
        """The guarantee of each axis along which the robot drives."""
        if self.sideways is None:
            return (self,)
        return replace(self, fenced=axis_problem(self.fenced, AHEAD), sideways=None), self.sideways

    @cached_property
    def covered(self) -> tuple[float, ...]:
        """The largest positive and negative value of each command that is passed."""
        speeds = (value for axis in self.axes for value in axis.stopping.covered[:LEFT])
        return *speeds, *self.stopping.covered[LEFT:]

    @property
    def together(self) -> float:
        """The largest `effort` of all commands that is passed."""
        return self.all_together or self.stopping.together

    @property
    def problem(self) -> Problem:
        return self.fenced

    @property
    def fence(self) -> Fence:
        """The robot's body and its free space."""
        assert self.fenced.fence is not None
        return self.fenced.fence

    @property
    def margin(self) -> float:
        """The bounds are this many times the largest errors in the log."""
        assert isinstance(self.fenced.disturbance, DisturbanceEstimate)
        return self.fenced.disturbance.margin

    @cached_property
    def stop_samples(self) -> int:
        """The samples from the last command at full speed until the robot is really at rest."""
        decays = _TAIL_DECAYS * self.tail.decay / self.stopping.sample_time
        return self.stopping.horizon + math.ceil(decays)

    @cached_property
    def sensor_errors(self) -> list[float]:
        """The stated errors of the pivot's place, the yaw and the speed."""
        stated = self.fenced.estimation_error
        return [*pose_error(stated, self.stopping.pivot).tolist(), float(stated[SPEED])]

    @cached_property
    def rim(self) -> float:
        """The metres from the measured pivot within which the robot's body lies."""
        return self.fence.radius + abs(self.stopping.pivot) + self.sensor_errors[0]

    @cached_property
    def reserve(self) -> float:
        """The metres that driving at the fence leaves spare, for turning away from it."""
        bounds, (place_error, yaw_error, _) = self.bounds, self.sensor_errors
        spin = (1 + bounds.turn.share) * max(
            self.stopping.full_travel(direction, held=HELD) for direction in (LEFT, RIGHT)
        )
        at_rest = self.required_clearance()
        turning = self.required_clearance(
            turn=spin, spread=spin / 2 + bounds.turn.slack + yaw_error
        )
        jitter = max(place_error, bounds.drift.slack / 2)  # the slack holds both ends' noise
        most = max(_MOST_RESERVE, at_rest - self.rim)
        return min(LEAST_RESERVE + turning - at_rest, most) + jitter

    @property
    def standoff(self) -> float:
        """The gap from the body to the fence at which a slow robot is stopped, in metres.

        The errors of a localiser or a laser come on top.
        """
        if not self.fence.is_plain:
            slack = max(axis.bounds.travel.slack for axis in self.axes)
            return slack + self.bounds.drift.slack + self.sensor_errors[0] + APPROACH_RESERVE
        return self.required_clearance() + self.reserve - self.fence.radius

    def stopping_distance(self, direction: int, rate: float | None = None) -> float:
        """Return the worst travel after a last command, in metres.

            slack + (1 + share)·predicted travel + share·LEVER·predicted turn + tail

        Args:
            direction: Forward or backward.
            rate: The steady speed before the stop, in m/s. The default is the top speed.
        """
        slack, share = self.bounds.travel
        turn = max(map(self.stopping.full_travel, (LEFT, RIGHT)))
        travel = (1 + share) * self.stopping.full_travel(direction, rate)
        return slack + travel + share * LEVER * turn + self.tail.travel

    def required_clearance(
        self,
        widening: float = 1.0,
        travel: float = 0.0,
        turn: float = 0.0,
        two_sided: float = 0.0,
        spread: float = 0.0,
    ) -> float:
        """Return how far a stop's sectors must be from the border, in metres (outer).

        With `chord = 2 sin(spread)`, that is

            rim + travel's error·max(1, chord) + drift + two_sided·chord.

        Args:
            widening: The factor on each slack.
            travel: The stop's travel, in metres.
            turn: Its turn, in radians.
            two_sided: The metres of that travel that may go forward and backward alike.
            spread: How far its heading may be from the middle one, in radians.
        """
        bounds, chord = self.bounds, 2 * math.sin(min(spread, math.pi / 2))
        swing = LEVER * turn / (1 + bounds.turn.share)  # errors go by the bare prediction
        along = widening * bounds.travel.slack + bounds.travel.share * swing
        drift = widening * bounds.drift.slack + bounds.drift.share * (travel + swing)
        return self.rim + along * max(1.0, chord) + drift + two_sided * chord
