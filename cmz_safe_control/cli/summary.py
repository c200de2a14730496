"""How an estimated disturbance fares, for people."""

from ..diagnosis.estimate_review import LARGEST_MARGIN, review_estimate
from ..model.transitions import Transitions
from ..synthesis.contractive.certificate import Certificate
from ..synthesis.protocol import AnyCertificate


def describe_estimate(certificate: AnyCertificate, transitions: Transitions) -> list[str]:
    """Return how an estimated disturbance fares; nothing for a stated one."""
    if not (certificate.estimated and isinstance(certificate, Certificate)):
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
