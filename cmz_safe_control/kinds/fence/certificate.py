"""The certificate that a wheeled robot can always stop inside its fence."""

import math
from dataclasses import asdict
from typing import Any

import numpy as np
from numpy.typing import ArrayLike

from ...arrays import Array
from ...model.fence import SPEED, X, Y
from ...model.transitions import Transitions
from .check import check_guarantee
from .description import describe
from .guarantee import FenceGuarantee
from .planner import Planner
from .response import LEFT, RIGHT
from .stopping import LEVER


class FenceCertificate(FenceGuarantee):
    """A fence's guarantee, with what it allows."""

    kind = "fence"
    method, gain, contraction = "fence", np.zeros((0, 0)), math.nan

    @property
    def retreats(self) -> bool:
        return True

    def stopping_distance(self, way: int, rate: float | None = None) -> float:
        """Return the worst travel after a last command at a steady speed; by default, the top."""
        slack, share = self.bounds.travel
        turn = max(map(self.stopping.full_travel, (LEFT, RIGHT)))
        return slack + (1 + share) * self.stopping.full_travel(way, rate) + share * LEVER * turn

    def planner(self) -> Planner:
        """Return what judges commands against this claim."""
        return Planner(self)

    def check(self, transitions: Transitions | None = None) -> None:
        check_guarantee(self, transitions)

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
