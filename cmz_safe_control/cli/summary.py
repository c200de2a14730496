"""The verdict on a certificate that has just been learned, for people."""

import math
from collections.abc import Sequence

from ..kinds.base.certificate import AnyCertificate
from ..kinds.contractive.certificate import Certificate
from ..kinds.contractive.estimate_review import LARGEST_MARGIN, EstimateReview, review_estimate
from ..model.transitions import Transitions

_NEARLY = 0.99  # the search for the surviving margin stops just short of its upper end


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
        review = _describe_review(found)
        if found.exceeded:
            verdict = describe_failure(found.exceeded, found.held_back)
    wrote = [f"Wrote {' and '.join(written)}."] if written else []
    print(verdict, *certificate.describe(), *review, *wrote, sep="\n")


def describe_failure(exceeded: int, held_back: int) -> str:
    """Return the heading for a contractive certificate whose estimate failed its test."""
    return (
        f"The estimated disturbance bound failed its own test: {exceeded} of {held_back} held-back "
        "steps passed it.\nThe claim below holds only while the machine keeps to the bound from "
        "the whole log."
    )


def _describe_review(review: EstimateReview) -> list[str]:
    lines = [
        f"Held back: estimated without the last {review.held_back} steps, the bound is passed by "
        f"{review.exceeded} of them; the worst reaches {review.worst_ratio:.0%} of it."
    ]
    reach = f"{rounded_down(review.surviving_margin):g}"
    if not review.settled:
        reach += "; trying more would take too long"
    elif review.surviving_margin > _NEARLY * LARGEST_MARGIN:
        reach += " and perhaps beyond"
    lines.append(f"This gain and set survive up to margin {reach}.")
    if review.surviving_margin < review.roomier_margin and not math.isnan(review.roomier_share):
        covered = f"a certificate for about {100 * review.roomier_share:.3g}% of the state limits"
        outcome = covered if review.roomier_share else "no certificate"
        lines.append(f"Learning again at margin {review.roomier_margin:.3g} gives {outcome}.")
    if review.fragile:
        lines.append(
            "Warning: this result is fragile. Record a longer log under the hardest conditions, "
            "and learn again with a larger margin."
        )
    return lines


def rounded_down(margin: float) -> float:
    """Return a margin with two decimals, never more than it is."""
    return math.floor(round(100 * margin, 6)) / 100
