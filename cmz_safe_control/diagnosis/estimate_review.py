"""How far a certificate that rests on an estimated disturbance can be trusted."""

from dataclasses import dataclass, replace

import numpy as np

from ..errors import InputError, NoCertificateError
from ..model.identification import identify, identify_under
from ..model.least_bound import least_bound
from ..model.problem import DisturbanceEstimate
from ..model.transitions import Transitions
from ..sets.zonotope import Zonotope
from ..synthesis.contractive.certificate import Certificate
from ..synthesis.contractive.methods import exact_design
from ..synthesis.contractive.worst_case import worst_cases

LARGEST_MARGIN = 100.0
_ROOMIER = 1.25


@dataclass(frozen=True)
class EstimateReview:
    """The estimate from the first three quarters of a log, tried on the last quarter.

    `worst_ratio` is the largest held-back error as a multiple of that estimate, margin included.
    `surviving_margin` is the largest margin at which the same gain and set still hold (inner).
    A searched set fills all the room there is, so it survives little. `roomier_share` is the share
    of the limits that a new certificate covers at `roomier_margin`, or 0 if there is none.
    """

    held_back: int
    exceeded: int
    worst_ratio: float
    surviving_margin: float
    roomier_margin: float
    roomier_share: float

    @property
    def fragile(self) -> bool:
        """Whether a slightly larger disturbance would leave no certificate, or already came."""
        return self.exceeded > 0 or not self.roomier_share


def review_estimate(certificate: Certificate, transitions: Transitions) -> EstimateReview:
    """Review a certificate against the data from which it was learned."""
    estimate = certificate.problem.disturbance
    if not isinstance(estimate, DisturbanceEstimate):
        raise InputError("the problem states its disturbance, so there is no estimate to review")
    frame = certificate.model_set.frame
    regressors, targets = frame.data(transitions)
    split = 3 * len(transitions) // 4
    bound, model = least_bound(frame, regressors[:split], targets[:split])
    errors = np.abs(targets[split:] - regressors[split:] @ model.T)
    ratios = (errors / (estimate.margin * bound + 1e-7)).max(axis=1)

    holds, fails = estimate.margin, max(LARGEST_MARGIN, estimate.margin)
    while fails > 1.005 * holds:
        trial = min(float(np.sqrt(holds * fails)), 2 * holds)
        survives = _survives(certificate, transitions, trial / estimate.margin)
        holds, fails = (trial, fails) if survives else (holds, trial)
    roomier = _ROOMIER * estimate.margin
    share = certificate.share_of_limits
    if holds < roomier:
        share = _share_at(roomier, certificate, transitions)
    exceeded = int((ratios > 1).sum())
    return EstimateReview(len(ratios), exceeded, float(ratios.max()), holds, roomier, share)


def _share_at(margin: float, certificate: Certificate, transitions: Transitions) -> float:
    problem = replace(certificate.problem, disturbance=DisturbanceEstimate(margin))
    try:
        design = exact_design(identify(problem, transitions), None)
    except NoCertificateError:
        return 0.0
    return 0.0 if design is None else Certificate.from_design(design, "exact", 0).share_of_limits


def _survives(certificate: Certificate, transitions: Transitions, factor: float) -> bool:
    design, estimated = certificate.design(), certificate.disturbance
    wider = Zonotope(factor * estimated.generators, estimated.center)
    try:
        model_set = identify_under(certificate.model_set.frame, wider, transitions)
    except NoCertificateError:
        return False
    loop = replace(design.loop, model_set=model_set)
    shape = design.shape
    return worst_cases(loop, shape.rows, shape.vertices, design.gain, 1.0, 1.0).bound <= 1
