"""A contractive certificate in a few lines, for people."""

from typing import TYPE_CHECKING, NamedTuple

from ...model.problem import DisturbanceEstimate
from ...model.wording import named

if TYPE_CHECKING:
    from .certificate import Certificate

_NOT_CHECKED = " (not checked)"


class Known(NamedTuple):
    """The check confirms all but how a certificate was learned. This is what is known of that."""

    method: bool = False
    samples: bool = False
    margin: bool = False


def describe(certificate: "Certificate", known: Known) -> list[str]:
    """Return what the certificate claims and what it rests on, and mark what is not known."""
    problem = certificate.problem
    region = "the state limits"
    if not certificate.covers_limits or problem.estimation_error.any():
        share = 100 * certificate.share_of_limits
        region = f"{len(certificate.limits)} facets, about {share:.3g}% of the state limits"
    method = f"{certificate.method} method{'' if known.method else ', which is not checked'}"
    data = f"{certificate.samples} steps of {problem.sample_time:g} s"
    in_flight = ", then the commands in flight" if problem.input_delay else ""
    lines = [
        f"  contraction    {_in_full(certificate.contraction)} ({method})",
        f"  invariant set  {region}",
        f"  data           {data}{'' if known.samples else _NOT_CHECKED}",
        f"  gain           on {', '.join(problem.states)}{in_flight}",
    ]
    for name, row in zip(problem.inputs, certificate.gain, strict=True):
        lines.append(f"    {name}: [{', '.join(f'{entry:.5g}' for entry in row)}]")
    if problem.learn_trim:
        lines.append(f"  learned trim   {named(problem.inputs, certificate.operating_input)}")
    if isinstance(problem.disturbance, DisturbanceEstimate):
        lower, upper = certificate.disturbance.bounding_box()
        bound = named(problem.states, upper.clip(max=-lower).clip(min=0))
        margin = f"{problem.disturbance.margin:g}{'' if known.margin else _NOT_CHECKED}"
        lines += [
            f"  disturbance    {bound}, with margin {margin}",
            "The disturbance bound is an estimate from the log, not a guarantee.",
        ]
    return lines


def _in_full(contraction: float) -> str:
    """Never show a stronger claim than the one that was checked."""
    usual = f"{contraction:.7f}"
    return usual if contraction <= float(usual) < 1 else repr(float(contraction))
