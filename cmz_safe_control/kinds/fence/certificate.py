"""The certificate that a wheeled robot can always stop inside its fence."""

import math
from dataclasses import asdict
from typing import Any

import numpy as np
from numpy.typing import ArrayLike

from ...arrays import Array
from ...model.fence import SPEED, X, Y
from ...model.transitions import Transitions
from ...model.wording import describe_surroundings
from ..base.certificate import NOT_CHECKED
from .check import check_guarantee
from .coverage import allowed_commands
from .filter import FenceFilter
from .guarantee import FenceGuarantee
from .response import BACKWARD, CHANNEL, DIRECTIONS, FORWARD, SIGN, UNLIMITED, Response

_WORTH_SAYING = 0.99  # covered commands under this share of the input limits get a note
_PIVOT_WORTH_SAYING = 0.01  # m
_WAYS = (DIRECTIONS, ("to the left", "to the right"))  # of each axis


class FenceCertificate(FenceGuarantee):
    """A fence's guarantee, with what it allows."""

    kind = "fence"
    method, gain, contraction = "fence", np.zeros((0, 0)), math.nan

    @property
    def retreats(self) -> bool:
        return True

    def check(self, transitions: Transitions | None = None) -> None:
        check_guarantee(self, transitions)

    def contains(self, state: ArrayLike) -> bool:
        """Say whether a robot that has been going steadily like this can stop inside the fence.

        The pose is in the fence's frame, as just corrected. What lasers may see does not count.
        """
        values = np.asarray(state, dtype=float)
        if values.shape != (len(self.fenced.states),) or not np.isfinite(values).all():
            return False
        return FenceFilter(self).contains(values)

    def describe(self, logs_checked: bool = True) -> list[str]:
        return _describe(self, logs_checked)

    def outline(self, axes: tuple[int, ...]) -> list[Array]:
        if sorted(axes) == [X, Y]:
            return [ring[:, list(axes)] for ring in self.fence.rings()]
        tops = [*(axis.stopping.top_rates[:2] for axis in self.axes), self.stopping.top_rates[2:]]
        lower, upper = self.fenced.state_limits.bounding_box()
        upper[SPEED:], lower[SPEED:] = np.transpose(tops) * [[1], [-1]]
        low, high = lower[list(axes)], upper[list(axes)]
        if len(axes) == 1:
            return [np.array([low, high])]
        return [np.array([low, [high[0], low[1]], high, [low[0], high[1]]])]

    def to_dict(self) -> dict[str, Any]:
        speed, turn_rate = map(asdict, self.stopping.responses)
        later: dict[str, Any] = {"tail": self.tail._asdict()} if any(self.tail) else {}
        if min(self.stopping.saturation) < UNLIMITED:
            later["saturation"] = list(self.stopping.saturation)
        if self.sideways is not None:
            later |= {"sideways": self.sideways.to_dict(), "all_together": self.all_together}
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
    frame = f"frame {fence.ground_frame}" if fence.ground_frame else "no stated frame"
    body = f"a footprint of {len(fence.footprint)} corners" if len(fence.footprint) else ""
    polygons = f"{len(fence.inside)} corners, " * bool(len(fence.inside))
    polygons += f"{len(fence.keep_out)} keep-out zone(s), " * bool(fence.keep_out)
    place_error, yaw_error, _ = certificate.sensor_errors
    ranges = np.reshape(certificate.covered, (-1, 2)).tolist()
    commands = ", ".join(
        f"{name} {0.0 - least:.3g} to {most:.3g}"
        for name, (most, least) in zip(problem.inputs, ranges, strict=True)
    )
    lines = [
        "The geometry is proved. How the robot stops is an estimate from the log, not a proof.",
        f"  fence          {polygons}in {frame}, for {body or f'a radius of {fence.radius:g} m'}",
        *(f"  {label:<14} {text}" for label, text in describe_surroundings(fence).items()),
        f"  pose error     {place_error:.2g} m and {yaw_error:.2g} rad, as stated",
        "Estimated from the log" + ("" if logs_checked else NOT_CHECKED) + ":",
        *(line for one in zip(certificate.axes, _WAYS, strict=False) for line in _estimates(*one)),
        f"  stops short    about {certificate.standoff:.2f} m from the fence"
        + ", plus the sensors' errors" * bool(fence.localization_error or fence.scans),
        f"  commands       {commands}",
        f"  data           {certificate.samples} steps of {problem.sample_time:g} s",
    ]
    if abs(stopping.pivot) > _PIVOT_WORTH_SAYING:
        lines.append(
            f"  pivot          the robot turns about a point {abs(stopping.pivot):.2g} m from its "
            "pose" + ", which is added to the radius" * fence.is_plain
        )
    if certificate.together < len(ranges) * _WORTH_SAYING:
        lines.append(
            "  slowed         driving and turning at once, to "
            f"{certificate.together / len(ranges):.0%} of {('both', 'all')[len(ranges) > 2]} in "
            "full: the log does no more"
        )
    waited, turning = problem.input_delay * problem.sample_time, stopping.responses[1]
    steering = f"as a wheelbase of {1 / turning.gain:.3g} m, for {turning.delay + waited:.2f} s"
    return [
        *lines,
        "Fitted to the log (not checked as a fit: the error bounds are on what it predicts):",
        *(
            f"  {label:<14} {_response(axis.stopping.responses[0], waited, 'm')}"
            for label, axis in zip(("speed", "sideways"), certificate.axes, strict=False)
        ),
        f"  steering       {steering}"
        if stopping.steers
        else f"  turn rate      {_response(turning, waited, 'rad')}",
        "The estimate is for the log's load and floor, and assumes that a robot at rest stays at "
        "rest. The guard monitors both.",
    ]


def _estimates(axis: FenceGuarantee, ways: tuple[str, ...]) -> list[str]:
    """Describe how the robot stops along one axis. `ways` names its directions."""
    problem, stopping = axis.problem, axis.stopping
    (travel, turn, drift), (failed, tried) = axis.bounds, axis.held_back
    stops = ", ".join(
        f"{axis.stopping_distance(direction):.2f} m {ways[direction]} from "
        f"{stopping.top_rates[direction]:.2f} m/s"
        for direction in (FORWARD, BACKWARD)
        if stopping.covered[direction]
    )
    late = stopping.late_samples * problem.sample_time
    outcome = f"were exceeded on {failed} of" if failed else "held on all"
    lines = [
        f"  worst stopping distance  {stops}, with a command {late:.2g} s late",
        f"  error bounds   travel {travel.slack:.2g} m + {travel.share:.0%}, turn {turn.slack:.2g} "
        f"rad + {turn.share:.0%}, drift {drift.slack:.2g} m + {drift.share:.0%}, "
        f"at least {axis.margin:g} times the log's",
        f"  hold-out test  the error bounds {outcome} {tried} prediction windows",
    ]
    if any(tail := axis.tail):
        lines.append(
            f"  rolls on       up to {tail.travel:.2g} m and {tail.turn:.2g} rad after it seems to "
            f"have stopped, dying away over {tail.decay:.2g} s; the distances above include this"
        )
    for direction, (way, allowed) in enumerate(zip(ways, allowed_commands(problem), strict=False)):
        name = problem.inputs[CHANNEL[direction]]
        if stopping.covered[direction] < _WORTH_SAYING * allowed:
            lines.append(
                f"  slowed         {way}, to {name} = "
                f"{SIGN[direction] * stopping.covered[direction] + 0.0:.3g}: the log goes no faster"
            )
        if stopping.saturation[direction] < stopping.covered[direction]:
            lines.append(
                f"  capped         {way}: it is taken to reach its top rate of "
                f"{stopping.top_rates[direction]:.3g} from {name} = "
                f"{SIGN[direction] * stopping.saturation[direction]:.3g} on"
            )
    return lines


def _response(response: Response, waited: float, unit: str) -> str:
    ahead, back = map(min, response.ramp, response.braking)
    return (
        f"delay {response.delay + waited:.2f} s, lag {response.lag:.2f} s, gain "
        f"{response.gain:.3g}, braking {ahead:.3g} and {back:.3g} {unit}/s² (+ and -)"
    )
