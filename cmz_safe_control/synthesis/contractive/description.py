"""A contractive certificate in a few lines, for people."""

from collections.abc import Iterable
from typing import TYPE_CHECKING

from ...model.problem import DisturbanceEstimate

if TYPE_CHECKING:
    from .certificate import Certificate


def describe(certificate: "Certificate") -> list[str]:
    """Return what the certificate claims, and what it rests on."""
    problem = certificate.problem
    region = "the state limits"
    if not certificate.covers_limits or problem.estimation_error.any():
        share = 100 * certificate.share_of_limits
        region = f"{len(certificate.limits)} facets, about {share:.3g}% of the state limits"
    in_flight = ", then the commands in flight" if problem.input_delay else ""
    lines = [
        f"  contraction    {certificate.contraction:.7f} ({certificate.method} method)",
        f"  invariant set  {region}",
        f"  data           {certificate.samples} steps of {problem.sample_time:g} s",
        f"  gain           on {', '.join(problem.states)}{in_flight}",
    ]
    for name, row in zip(problem.inputs, certificate.gain, strict=True):
        lines.append(f"    {name}: [{', '.join(f'{entry:.5g}' for entry in row)}]")
    if problem.learn_trim:
        lines.append(f"  learned trim   {_named(problem.inputs, certificate.operating_input)}")
    if isinstance(problem.disturbance, DisturbanceEstimate):
        bound = _named(problem.states, certificate.disturbance.bounding_box()[1])
        lines += [
            f"  disturbance    {bound}, with margin {problem.disturbance.margin:g}",
            "The disturbance bound is an estimate from the log, not a guarantee.",
        ]
    return lines


def _named(names: tuple[str, ...], values: Iterable[float]) -> str:
    return ", ".join(f"{name} {value:.4g}" for name, value in zip(names, values, strict=True))
