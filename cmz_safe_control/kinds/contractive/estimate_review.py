"""How far a contractive certificate that rests on an estimated disturbance can be trusted."""

import math
from contextlib import suppress
from dataclasses import dataclass, replace

import numpy as np

from ... import progress
from ...arrays import Array
from ...cancellation import SECOND, OutOfWorkError, limited_to
from ...errors import InputError, NoCertificateError
from ...model.identification import NEGLIGIBLE, identify, identify_under
from ...model.least_bound import least_bound
from ...model.problem import DisturbanceEstimate
from ...model.transitions import Transitions
from ...model.usable_steps import usable_steps
from ...sets.zonotope import Zonotope
from ..base.diagnosis import HOLDS, Review
from .certificate import Certificate, Known, describe
from .check import check_against_logs
from .methods import exact_design
from .worst_case import worst_cases

LARGEST_MARGIN = 100.0
_NEARLY = 0.99  # the search for the surviving margin stops just short of its upper end
_SAME_MARGIN = 1e-4  # as a share: two solvers' least boxes differ by far less
_LARGER = 1.25  # about what a longer or a rougher log adds to a bound
_PRECISION = 1.005  # the surviving margin is shown with two decimals
_MOST_WORK = 5 * SECOND  # on each of the two questions that need the model set built again


@dataclass(frozen=True)
class EstimateReview:
    """The estimate from the first three quarters of a log, tried on the last quarter.

    `worst_ratio` is the largest hold-out error as a multiple of that estimate, margin included.
    `surviving_margin` is the largest margin at which the same gain and set still hold (inner);
    unless `settled`, the work ran out, and it is only the largest that was tried.
    A searched set fills all the room there is, so it survives little. `larger_share` is the share
    of the limits that a new certificate covers at `larger_margin`: 0 if there is none, and NaN if
    the work ran out.
    """

    hold_out_steps: int
    exceeded: int
    worst_ratio: float
    surviving_margin: float
    larger_margin: float
    larger_share: float
    settled: bool = True

    @property
    def fragile(self) -> bool:
        """Whether a slightly larger disturbance would leave no certificate, or already came."""
        return self.exceeded > 0 or self.larger_share == 0


def review_estimate(certificate: Certificate, transitions: Transitions) -> EstimateReview:
    """Review a certificate against the data from which it was learned."""
    margin = _stated_margin(certificate)
    transitions = usable_steps(certificate.problem, transitions)
    ratios = hold_out_ratios(certificate, transitions)
    surviving, settled = _surviving_margin(certificate, transitions, margin)
    larger = _LARGER * margin
    share = certificate.share_of_limits
    if surviving < larger:
        share = _share_at(larger, certificate, transitions)
    exceeded = int((ratios > 1).sum())
    return EstimateReview(
        len(ratios), exceeded, float(ratios.max()), surviving, larger, share, settled
    )


def hold_out_ratios(certificate: Certificate, transitions: Transitions) -> Array:
    """Return each error of the last quarter as a multiple of the bound estimated without it."""
    scaling = certificate.model_set.scaling
    regressors, targets = scaling.data(usable_steps(certificate.problem, transitions))
    split = 3 * len(targets) // 4
    bound, model = least_bound(scaling, regressors[:split], targets[:split])
    errors = np.abs(targets[split:] - regressors[split:] @ model.T)
    return (errors / (_stated_margin(certificate) * bound + NEGLIGIBLE)).max(axis=1)


def margin_over(certificate: Certificate, transitions: Transitions) -> float:
    """Return by what factor the disturbance holds the least box that fits these steps.

    It is 0 for a disturbance that is no box around zero, as an estimate never has another shape.
    """
    scaling, used = certificate.model_set.scaling, certificate.disturbance
    if used.center.any() or (np.count_nonzero(used.generators, axis=0) > 1).any():
        return 0.0
    least = least_bound(scaling, *scaling.data(transitions))[0]
    half_widths = np.abs(used.generators).sum(axis=1) / scaling.state_scale
    disturbed = least > NEGLIGIBLE
    return float((half_widths[disturbed] / least[disturbed]).min(initial=np.inf))


def _stated_margin(certificate: Certificate) -> float:
    estimate = certificate.problem.disturbance
    if not isinstance(estimate, DisturbanceEstimate):
        raise InputError("the problem states its disturbance, so there is no estimate to review")
    return estimate.margin


def _surviving_margin(
    certificate: Certificate, transitions: Transitions, margin: float
) -> tuple[float, bool]:
    """Double the margin while the guarantee survives, then halve the gap; say if that ended."""
    holds, fails = margin, max(LARGEST_MARGIN, margin)
    with suppress(OutOfWorkError), limited_to(_MOST_WORK):
        while fails > _PRECISION * holds:
            progress.report("Trying the certificate under larger disturbances")
            trial = min(float(np.sqrt(holds * fails)), 2 * holds)
            survives = _survives(certificate, transitions, trial / margin)
            holds, fails = (trial, fails) if survives else (holds, trial)
    return holds, fails <= _PRECISION * holds


def _share_at(margin: float, certificate: Certificate, transitions: Transitions) -> float:
    problem = replace(certificate.problem, disturbance=DisturbanceEstimate(margin))
    progress.report(f"Learning again at margin {margin:.3g}")
    try:
        with limited_to(_MOST_WORK):
            design = exact_design(identify(problem, transitions), None)
    except OutOfWorkError:
        return np.nan
    except NoCertificateError as error:
        return np.nan if isinstance(error.__cause__, OutOfWorkError) else 0.0
    return 0.0 if design is None else Certificate.from_design(design, "exact", 0).share_of_limits


def _survives(certificate: Certificate, transitions: Transitions, factor: float) -> bool:
    design, estimated = certificate.design(), certificate.disturbance
    wider = Zonotope(factor * estimated.generators, estimated.center)
    try:
        model_set = identify_under(certificate.model_set.scaling, wider, transitions)
    except NoCertificateError:
        return False
    loop = replace(design.loop, model_set=model_set)
    shape = design.shape
    return worst_cases(loop, shape.rows, shape.vertices, design.gain, 1.0, 1.0).bound <= 1


def review(certificate: Certificate, transitions: Transitions) -> Review:
    """Put the review into words. Only this kind is issued although its estimate failed its test."""
    if not certificate.estimated:
        return Review()
    found = review_estimate(certificate, transitions)
    failure = _describe_failure(found.exceeded, found.hold_out_steps) if found.exceeded else ""
    return Review(_describe_review(found), failure)


def audit(certificate: Certificate, transitions: Transitions | None) -> list[str]:
    """This kind's file states a method, a count and a margin on which its guarantee does not rest.

    A learner that goes on leaves the last two behind, so a difference is shown and is no fault.
    """
    if transitions is None:
        return [HOLDS, *describe(certificate, Known())]
    count, overshoot = len(transitions), check_against_logs(certificate, transitions)
    remarks = [f"Its model set holds every model that explains the {count} logged steps."]
    if overshoot:
        remarks = [
            f"Warning: it takes the numbers of the {count} logged steps as exact. With their "
            "rounding and timing the gain still keeps the machine inside, but a filtered command "
            f"may cross the set's edge by {overshoot:.2g} of its size. Learn it again to fix that."
        ]
    verdict, estimate, margin_holds = HOLDS, certificate.problem.disturbance, False
    if count > 1 and isinstance(estimate, DisturbanceEstimate):
        ratios = hold_out_ratios(certificate, transitions)
        if exceeded := int((ratios > 1).sum()):
            verdict = _describe_failure(exceeded, len(ratios))
        margin = margin_over(certificate, transitions)
        margin_holds = margin >= (1 - _SAME_MARGIN) * estimate.margin
        if not margin_holds:
            remarks.append(
                "Warning: these logs do not bear out its margin. Over the least bound that fits "
                f"them, the margin is {_rounded_down(margin):g}."
            )
    known = Known(samples=count == certificate.samples, margin=margin_holds)
    return [verdict, *describe(certificate, known), *remarks]


def _describe_failure(exceeded: int, steps: int) -> str:
    """Return the heading for a contractive certificate whose estimate failed its test."""
    return (
        f"The estimated disturbance bound failed its own test: it was exceeded on {exceeded} of "
        f"{steps} hold-out steps.\nThe guarantee below holds only while the machine keeps to the "
        "bound from the whole log."
    )


def _describe_review(review: EstimateReview) -> list[str]:
    outcome = f"was exceeded on {review.exceeded} of" if review.exceeded else "held on all"
    lines = [
        f"Hold-out test: the error bound {outcome} {review.hold_out_steps} steps. The largest "
        f"error was {review.worst_ratio:.0%} of it."
    ]
    reach = f"{_rounded_down(review.surviving_margin):g}"
    if not review.settled:
        reach += "; trying more would take too long"
    elif review.surviving_margin > _NEARLY * LARGEST_MARGIN:
        reach += " and perhaps beyond"
    lines.append(f"This gain and set survive up to margin {reach}.")
    if review.surviving_margin < review.larger_margin and not math.isnan(review.larger_share):
        covered = f"a certificate for about {100 * review.larger_share:.3g}% of the state limits"
        outcome = covered if review.larger_share else "no certificate"
        lines.append(f"Learning again at margin {review.larger_margin:.3g} gives {outcome}.")
    if review.fragile:
        lines.append(
            "Warning: this result is fragile. Record a longer log under the hardest conditions, "
            "and learn again with a larger margin."
        )
    return lines


def _rounded_down(margin: float) -> float:
    """Return a margin with two decimals, never more than it is."""
    return math.floor(round(100 * margin, 6)) / 100
