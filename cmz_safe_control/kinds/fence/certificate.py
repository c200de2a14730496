"""The claim that a wheeled robot can always stop inside its fence."""

import math
from dataclasses import asdict, dataclass
from functools import cached_property
from typing import TYPE_CHECKING, Any

import numpy as np
from numpy.typing import ArrayLike

from ...arrays import Array
from ...model.fence import SPEED, Fence, X, Y
from ...model.problem import DisturbanceEstimate, Problem
from ...model.transitions import Transitions
from ..base.certificate import AnyCertificate
from .bounds import HeldBack
from .check import check_claim
from .description import describe
from .motion import pose_error
from .planner import Planner
from .response import LEFT, RIGHT
from .stopping import LEVER, Bounds, Stopping


@dataclass(frozen=True, eq=False)
class FenceCertificate(AnyCertificate):
    """While the robot keeps to `stopping` within `bounds`, zero commands stop it inside the fence.

    That holds after each command that its guard certifies. The geometry is exact or errs outwards;
    how the robot stops is estimated from a log. A step whose place or yaw is further than `jump`
    from what its rates say is a jump of the localisation, about which nothing is claimed.
    """

    fenced: Problem
    stopping: Stopping
    bounds: Bounds
    jump: tuple[float, ...]
    held_back: HeldBack
    samples: int

    kind = "fence"
    if not TYPE_CHECKING:  # constants here, and so no fields
        method, gain, contraction = "fence", np.zeros((0, 0)), math.nan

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

    @property
    def retreats(self) -> bool:
        return True

    @cached_property
    def sensor_errors(self) -> list[float]:
        """The stated errors of the pivot's place, the yaw and the speed."""
        stated = self.fenced.estimation_error
        return [*pose_error(stated, self.stopping.pivot).tolist(), float(stated[SPEED])]

    def stopping_distance(self, way: int, rate: float | None = None) -> float:
        """Return the worst travel after a last command at a steady speed; by default, the top."""
        slack, share = self.bounds.travel
        turn = max(map(self.stopping.full_travel, (LEFT, RIGHT)))
        return slack + (1 + share) * self.stopping.full_travel(way, rate) + share * LEVER * turn

    def planner(self) -> Planner:
        """Return what judges commands against this claim."""
        return Planner(self.stopping, self.bounds, self.fence, self.sensor_errors)

    def check(self, transitions: Transitions | None = None) -> None:
        check_claim(self, transitions)

    def contains(self, state: ArrayLike) -> bool:
        """Say whether a robot that has been going steadily like this can stop inside the fence."""
        values = np.asarray(state, dtype=float)
        if values.shape != (len(self.fenced.states),) or not np.isfinite(values).all():
            return False
        planner = self.planner()
        planner.assume_steady(values.tolist())
        planner.see(values.tolist())
        return planner.plan(0.0, 0.0).safe and not planner.too_fast()

    def describe(self, logs_checked: bool = True) -> list[str]:
        return describe(self, logs_checked)

    def outline(self, axes: tuple[int, ...]) -> list[Array]:
        if sorted(axes) == [X, Y]:
            return [ring[:, list(axes)] for ring in self.fence.rings()]
        forward, backward, left, right = self.stopping.top_rates
        lower, upper = self.fenced.state_limits.bounding_box()
        lower[SPEED:], upper[SPEED:] = (-backward, -right), (forward, left)
        low, high = lower[list(axes)], upper[list(axes)]
        if len(axes) == 1:
            return [np.array([low, high])]
        return [np.array([low, [high[0], low[1]], high, [low[0], high[1]]])]

    def to_dict(self) -> dict[str, Any]:
        speed, turn_rate = map(asdict, self.stopping.responses)
        return {
            "samples": self.samples,
            "held_back": self.held_back._asdict(),
            "covered": list(self.stopping.covered),
            "fastest": list(self.stopping.fastest),
            "together": self.stopping.together,
            "pivot": [self.stopping.pivot.real, self.stopping.pivot.imag],
            "bounds": {name: bound._asdict() for name, bound in self.bounds._asdict().items()},
            "jump": list(self.jump),
            "responses": {"speed": speed, "turn_rate": turn_rate},
        }
