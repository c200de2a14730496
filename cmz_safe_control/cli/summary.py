"""The verdict on a certificate that has just been learned, for people."""

from collections.abc import Sequence

from ..diagnosis.estimate_review import LARGEST_MARGIN, EstimateReview, review_estimate
from ..model.transitions import Transitions
from ..synthesis.contractive.certificate import Certificate
from ..synthesis.protocol import AnyCertificate


def report_learned(
    certificate: AnyCertificate, transitions: Transitions, written: Sequence[str] = ()
) -> None:
    """Print the verdict, the claim, and the names of the files that were `written`.

    Only a contractive certificate is issued although its estimate failed on held-back steps, so
    only that kind is reviewed here. The others are refused then, and describe their own test.
    """
    verdict, review = "Certified.", []
    if certificate.estimated and isinstance(certificate, Certificate):
        found = review_estimate(certificate, transitions)
        review = describe_review(found)
        if found.exceeded:
            verdict = describe_failure(found)
    wrote = [f"Wrote {' and '.join(written)}."] if written else []
    print(verdict, *certificate.describe(), *review, *wrote, sep="\n")


def describe_failure(review: EstimateReview) -> str:
    """Return the heading for an estimate that held-back steps passed."""
    return (
        f"The estimated disturbance bound failed its own test: {review.exceeded} of "
        f"{review.held_back} held-back steps passed it, the worst by "
        f"{review.worst_ratio - 1:.0%}.\nThe claim below holds only while the machine keeps to "
        "the bound of the whole log, and the guard withdraws it at the first step that does not."
    )


def describe_review(review: EstimateReview) -> list[str]:
    """Return how an estimated disturbance fares."""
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
