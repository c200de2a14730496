"""What a fence's certificate states, and how far from the fence that keeps the robot."""

import math
from dataclasses import dataclass
from functools import cached_property

from ...model.fence import SPEED, Fence
from ...model.problem import DisturbanceEstimate, Problem
from ..base.certificate import AnyCertificate
from .bounds import HoldOut
from .motion import pose_error
from .response import LEFT, RIGHT
from .stopping import LEVER, Bounds, Stopping, Tail

# Driving at the fence ends short of what the guarantee needs, by what a turn on the spot would add,
# so that turning and leaving are still certified there. That reserve keeps within these, or
# within the errors at rest where they are larger.
LEAST_RESERVE, _MOST_RESERVE = 0.01, 0.05  # m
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
    nothing is guaranteed.
    """

    fenced: Problem
    stopping: Stopping
    bounds: Bounds
    jump: tuple[float, ...]
    held_back: HoldOut
    samples: int
    tail: Tail = NO_TAIL

    @property
    def problem(self) -> Problem:
        return self.fenced

    @property
    def fence(self) -> Fence:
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
        """The gap from the rim to the fence at which a slow robot is stopped, in metres."""
        return self.required_clearance() + self.reserve - self.fence.radius

    def required_clearance(
        self,
        widening: float = 1.0,
        travel: float = 0.0,
        turn: float = 0.0,
        two_sided: float = 0.0,
        spread: float = 0.0,
    ) -> float:
        """Return how far a stop's sectors must be from the border, in metres: an outer bound.

        The stop has this `travel` (m) and `turn` (rad), of which `two_sided` (m) is forward and
        backward alike, on headings within `spread` (rad). `widening` multiplies each slack.
        """
        bounds, chord = self.bounds, 2 * math.sin(min(spread, math.pi / 2))
        swing = LEVER * turn / (1 + bounds.turn.share)  # errors go by the bare prediction
        along = widening * bounds.travel.slack + bounds.travel.share * swing
        drift = widening * bounds.drift.slack + bounds.drift.share * (travel + swing)
        return self.rim + along * max(1.0, chord) + drift + two_sided * chord
