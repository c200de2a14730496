"""A certificate in a few lines, for people."""

from collections.abc import Iterable

from ..diagnosis.estimate_review import LARGEST_MARGIN, review_estimate
from ..model.problem import DisturbanceEstimate
from ..model.transitions import Transitions
from ..synthesis.contractive.certificate import Certificate


def describe(certificate: Certificate) -> list[str]:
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


def describe_estimate(certificate: Certificate, transitions: Transitions) -> list[str]:
    """Return how an estimated disturbance fares; nothing for a stated one."""
    if not isinstance(certificate.problem.disturbance, DisturbanceEstimate):
        return []
    review = review_estimate(certificate, transitions)
    reach = f"{int(review.surviving_margin * 100 + 1e-6) / 100:g}"
    if review.surviving_margin > 0.99 * LARGEST_MARGIN:
        reach += " and perhaps beyond"
    lines = [
        f"Held back: estimated without the last {review.held_back} steps, the bound is passed by "
        f"{review.exceeded} of them; the worst reaches {review.worst_ratio:.0%} of it.",
        f"This gain and set survive up to margin {reach}.",
    ]
    if review.surviving_margin < review.roomier_margin:
        covered = f"a certificate for about {100 * review.roomier_share:.3g}% of the state limits"
        outcome = covered if review.roomier_share else "no certificate"
        lines.append(f"Learning again at margin {review.roomier_margin:.3g} gives {outcome}.")
    if review.fragile:
        lines.append(
            "Warning: this result is fragile. Record a longer log under the hardest conditions, "
            "and learn again with a larger margin."
        )
    return lines


def _named(names: tuple[str, ...], values: Iterable[float]) -> str:
    return ", ".join(f"{name} {value:.4g}" for name, value in zip(names, values, strict=True))
