"""A fence certificate in a few lines, for people."""

from typing import TYPE_CHECKING

from .coverage import allowed_commands
from .response import BACKWARD, CHANNEL, DIRECTIONS, FORWARD, SIGN, Response

if TYPE_CHECKING:
    from .certificate import FenceCertificate

_WORTH_SAYING = 0.99  # covered commands under this share of the input limits get a note
_PIVOT_WORTH_SAYING = 0.01  # m


def describe(certificate: "FenceCertificate", logs_checked: bool) -> list[str]:
    """Return what the certificate claims, and what it rests on."""
    problem, fence, stopping = certificate.problem, certificate.fence, certificate.stopping
    (travel, turn, drift), (failed, tried) = certificate.bounds, certificate.held_back
    frame = f"frame {fence.frame}" if fence.frame else "no stated frame"
    stops = ", ".join(
        f"{certificate.stopping_distance(way):.2f} m {DIRECTIONS[way]} from "
        f"{stopping.top_rates[way]:.2f} m/s"
        for way in (FORWARD, BACKWARD)
        if stopping.covered[way]
    )
    forward, backward, left, right = stopping.covered
    late = stopping.late_samples * problem.sample_time
    waited = problem.input_delay * problem.sample_time
    place_error, yaw_error, _ = certificate.sensor_errors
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
        f"  held back      bounds set without the last {tried} stretches are passed by {failed}",
    ]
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
    for way, allowed in enumerate(allowed_commands(problem)):
        if stopping.covered[way] < _WORTH_SAYING * allowed:
            lines.append(
                f"  slowed         {DIRECTIONS[way]}, to {problem.inputs[CHANNEL[way]]} = "
                f"{SIGN[way] * stopping.covered[way] + 0.0:.3g}: the log goes no faster"
            )
    return [
        *lines,
        "Fitted to the log (not checked as a fit: the error bounds are on what it predicts):",
        f"  speed          {_response(stopping.responses[0], waited, 'm')}",
        f"  turn rate      {_response(stopping.responses[1], waited, 'rad')}",
        "How the robot stops is an estimate, not a guarantee: it holds for the log's load and "
        "floor, and a robot at rest is taken to stay at rest. The guard watches both.",
    ]


def _response(response: Response, waited: float, unit: str) -> str:
    ahead, back = map(min, response.ramp, response.braking)
    return (
        f"delay {response.delay + waited:.2f} s, lag {response.lag:.2f} s, gain "
        f"{response.gain:.3g}, braking {ahead:.3g} and {back:.3g} {unit}/s² (+ and -)"
    )
