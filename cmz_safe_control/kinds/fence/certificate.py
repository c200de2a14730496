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
from .coverage import allowed_commands
from .guarantee import FenceGuarantee
from .planner import Planner
from .response import BACKWARD, CHANNEL, DIRECTIONS, FORWARD, LEFT, RIGHT, SIGN, UNLIMITED, Response
from .stopping import LEVER

_WORTH_SAYING = 0.99  # covered commands under this share of the input limits get a note
_PIVOT_WORTH_SAYING = 0.01  # m


class FenceCertificate(FenceGuarantee):
    """A fence's guarantee, with what it allows."""

    kind = "fence"
    method, gain, contraction = "fence", np.zeros((0, 0)), math.nan

    @property
    def retreats(self) -> bool:
        return True

    def stopping_distance(self, direction: int, rate: float | None = None) -> float:
        """Return the worst travel after a last command at a steady speed; by default, the top."""
        slack, share = self.bounds.travel
        turn = max(map(self.stopping.full_travel, (LEFT, RIGHT)))
        travel = (1 + share) * self.stopping.full_travel(direction, rate)
        return slack + travel + share * LEVER * turn + self.tail.travel

    def check(self, transitions: Transitions | None = None) -> None:
        check_guarantee(self, transitions)

    def contains(self, state: ArrayLike) -> bool:
        """Say whether a robot that has been going steadily like this can stop inside the fence."""
        values = np.asarray(state, dtype=float)
        if values.shape != (len(self.fenced.states),) or not np.isfinite(values).all():
            return False
        planner = Planner(self)
        planner.assume_steady(values.tolist())
        planner.see(values.tolist())
        return planner.plan(0.0, 0.0).safe and not planner.too_fast()

    def describe(self, logs_checked: bool = True) -> list[str]:
        return _describe(self, logs_checked)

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
        later: dict[str, Any] = {"tail": self.tail._asdict()} if any(self.tail) else {}
        if min(self.stopping.saturation) < UNLIMITED:
            later["saturation"] = list(self.stopping.saturation)
        return {
            "samples": self.samples,
            "held_back": self.held_back._asdict(),
            "covered": list(self.stopping.covered),
            "fastest": list(self.stopping.fastest),
            "together": self.stopping.together,
            "pivot": [self.stopping.pivot.real, self.stopping.pivot.imag],
            "bounds": {name: bound._asdict() for name, bound in self.bounds._asdict().items()},
            "jump": list(self.jump),
            **later,
            "responses": {"speed": speed, "turn_rate": turn_rate},
        }


def _describe(certificate: FenceCertificate, logs_checked: bool) -> list[str]:
    """Return what the certificate guarantees, and what it rests on."""
    problem, fence, stopping = certificate.problem, certificate.fence, certificate.stopping
    (travel, turn, drift), (failed, tried) = certificate.bounds, certificate.held_back
    frame = f"frame {fence.frame}" if fence.frame else "no stated frame"
    stops = ", ".join(
        f"{certificate.stopping_distance(direction):.2f} m {DIRECTIONS[direction]} from "
        f"{stopping.top_rates[direction]:.2f} m/s"
        for direction in (FORWARD, BACKWARD)
        if stopping.covered[direction]
    )
    forward, backward, left, right = stopping.covered
    late = stopping.late_samples * problem.sample_time
    waited = problem.input_delay * problem.sample_time
    place_error, yaw_error, _ = certificate.sensor_errors
    outcome = f"were exceeded on {failed} of" if failed else "held on all"
    lines = [
        f"  fence          {len(fence.inside)} corners and {len(fence.keep_out)} keep-out zone(s), "
        f"in {frame}, for a radius of {fence.radius:g} m",
        f"  pose error     {place_error:.2g} m and {yaw_error:.2g} rad, as stated",
        "Estimated from the log" + ("" if logs_checked else " (not checked: give the logs)") + ":",
        f"  worst stopping distance  {stops}, with a command {late:.2g} s late",
        f"  stops short    about {certificate.standoff:.2f} m from the fence",
        f"  commands       {problem.inputs[0]} {0.0 - backward:.3g} to {forward:.3g}, "
        f"{problem.inputs[1]} {-right:.3g} to {left:.3g}",
        f"  error bounds   travel {travel.slack:.2g} m + {travel.share:.0%}, turn {turn.slack:.2g} "
        f"rad + {turn.share:.0%}, drift {drift.slack:.2g} m + {drift.share:.0%}, "
        f"at least {certificate.margin:g} times the log's",
        f"  data           {certificate.samples} steps of {problem.sample_time:g} s",
        f"  hold-out test  the error bounds {outcome} {tried} prediction windows",
    ]
    if any(tail := certificate.tail):
        lines.append(
            f"  rolls on       up to {tail.travel:.2g} m and {tail.turn:.2g} rad after it seems to "
            f"have stopped, dying away over {tail.decay:.2g} s; the distances above include this"
        )
    if abs(stopping.pivot) > _PIVOT_WORTH_SAYING:
        lines.append(
            f"  pivot          the robot turns about a point {abs(stopping.pivot):.2g} m from its "
            "pose, which is added to the radius"
        )
    if stopping.together < 2 * _WORTH_SAYING:
        lines.append(
            f"  slowed         driving and turning at once, to {stopping.together / 2:.0%} of both "
            "in full: the log does no more"
        )
    for direction, allowed in enumerate(allowed_commands(problem)):
        name = problem.inputs[CHANNEL[direction]]
        if stopping.covered[direction] < _WORTH_SAYING * allowed:
            lines.append(
                f"  slowed         {DIRECTIONS[direction]}, to {name} = "
                f"{SIGN[direction] * stopping.covered[direction] + 0.0:.3g}: the log goes no faster"
            )
        if stopping.saturation[direction] < stopping.covered[direction]:
            lines.append(
                f"  capped         {DIRECTIONS[direction]}: it is taken to reach its top rate of "
                f"{stopping.top_rates[direction]:.3g} from {name} = "
                f"{SIGN[direction] * stopping.saturation[direction]:.3g} on"
            )
    return [
        *lines,
        "Fitted to the log (not checked as a fit: the error bounds are on what it predicts):",
        f"  speed          {_response(stopping.responses[0], waited, 'm')}",
        f"  turn rate      {_response(stopping.responses[1], waited, 'rad')}",
        "How the robot stops is an estimate, not a guarantee: it holds for the log's load and "
        "floor, and a robot at rest is taken to stay at rest. The guard monitors both.",
    ]


def _response(response: Response, waited: float, unit: str) -> str:
    ahead, back = map(min, response.ramp, response.braking)
    return (
        f"delay {response.delay + waited:.2f} s, lag {response.lag:.2f} s, gain "
        f"{response.gain:.3g}, braking {ahead:.3g} and {back:.3g} {unit}/s² (+ and -)"
    )
