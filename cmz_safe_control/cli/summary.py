"""The verdict on a certificate that has been learned or verified, for people."""

import math
from collections.abc import Sequence

from ..diagnosis.estimate_review import (
    LARGEST_MARGIN,
    EstimateReview,
    margin_over,
    review_estimate,
)
from ..errors import InvalidCertificateError
from ..files.problem_file import problem_to_dict
from ..model.problem import DisturbanceEstimate, Problem
from ..model.transitions import Transitions
from ..model.wording import describe_problem
from ..synthesis.contractive.certificate import Certificate
from ..synthesis.contractive.description import describe
from ..synthesis.protocol import AnyCertificate

_SAME_MARGIN = 1e-4  # as a share: two solvers' least boxes differ by far less
_READING_KEYS = ("columns", "log")  # say how logs are read, and are no part of a claim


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
            verdict = _describe_failure(found)
    wrote = [f"Wrote {' and '.join(written)}."] if written else []
    print(verdict, *certificate.describe(), *review, *wrote, sep="\n")


def report_verified(
    certificate: AnyCertificate, transitions: Transitions | None, problem_file: str | None
) -> None:
    """Print a claim that passed the check, with any logs. What nothing confirmed is marked."""
    same_steps = transitions is not None and len(transitions) == certificate.samples
    if isinstance(certificate, Certificate):
        claim = _verified_contractive(certificate, transitions, same_steps)
    else:
        claim = certificate.describe(logs_checked=same_steps)
    if problem_file is None:
        about = "It is about this problem (add --problem FILE to hold it against your own):"
    else:
        about = f"It is about the problem in {problem_file}:"
    if transitions is None:
        scope = "Its model set was taken as given; add the logs to check that too."
    elif isinstance(certificate, Certificate):
        scope = (
            f"Its model set holds every model that explains the {len(transitions)} logged steps."
        )
    else:
        scope = f"The {len(transitions)} logged steps bear out its model and its bounds."
    problem = describe_problem(certificate.problem)
    print("The certificate holds.", *claim, about, *problem, scope, sep="\n")


def require_same_problem(certificate: AnyCertificate, problem: Problem, source: str) -> None:
    """Refuse a certificate for another problem than the one in `source`, and say what differs."""
    if problem.same_machine(certificate.problem):
        return
    theirs, mine = problem_to_dict(certificate.problem), problem_to_dict(problem)
    keys = [key for key in mine | theirs if key not in _READING_KEYS]
    differing = ", ".join(key for key in keys if mine.get(key) != theirs.get(key))
    raise InvalidCertificateError(
        f"the certificate is for another problem than {source}: they differ in {differing}. "
        "Learn one from this problem file. The certificate's own problem has\n"
        + "\n".join(describe_problem(certificate.problem))
    )


def _verified_contractive(
    certificate: Certificate, transitions: Transitions | None, same_steps: bool
) -> list[str]:
    """Its check ignores the count and the margin, which a learner that goes on leaves behind."""
    estimate, confirmed, remark = certificate.problem.disturbance, False, []
    if transitions is not None and len(transitions) and isinstance(estimate, DisturbanceEstimate):
        margin = margin_over(certificate, transitions)
        confirmed = margin >= (1 - _SAME_MARGIN) * estimate.margin
        if not confirmed:
            remark = [
                "Warning: these logs do not bear out that margin. Over the least bound that fits "
                f"them, it is {_rounded_down(margin):g}."
            ]
    return describe(certificate, False, same_steps, confirmed) + remark


def _describe_failure(review: EstimateReview) -> str:
    return (
        f"The estimated disturbance bound failed its own test: {review.exceeded} of "
        f"{review.held_back} held-back steps passed it.\nThe claim below holds only while the "
        "machine keeps to the bound from the whole log."
    )


def _describe_review(review: EstimateReview) -> list[str]:
    lines = [
        f"Held back: estimated without the last {review.held_back} steps, the bound is passed by "
        f"{review.exceeded} of them; the worst reaches {review.worst_ratio:.0%} of it."
    ]
    reach = f"{_rounded_down(review.surviving_margin):g}"
    if not review.settled:
        reach += "; trying more would take too long"
    elif review.surviving_margin > 0.99 * LARGEST_MARGIN:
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


def _rounded_down(margin: float) -> float:
    return math.floor(round(100 * margin, 6)) / 100
