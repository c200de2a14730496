"""How far a certificate that rests on an estimated disturbance can be trusted."""

from dataclasses import dataclass, replace

import numpy as np

from ..errors import InputError, NoCertificateError
from ..model.identification import identify_under
from ..model.least_bound import least_bound
from ..model.problem import DisturbanceEstimate
from ..model.transitions import Transitions
from ..sets.zonotope import Zonotope
from .certificate import Certificate
from .loop import Loop
from .worst_case import worst_cases

LARGEST_MARGIN = 100.0
_FRAGILE = 1.25


@dataclass(frozen=True)
class EstimateReview:
    """The estimate from the first three quarters of a log, tried on the last quarter.

    `worst_ratio` is the largest held-back error as a multiple of that estimate, margin included.
    `surviving_margin` is the largest margin at which the same gain and set still hold (inner).
    """

    held_back: int
    exceeded: int
    worst_ratio: float
    margin: float
    surviving_margin: float

    @property
    def fragile(self) -> bool:
        """Whether a slightly larger disturbance would void the certificate, or already did."""
        return self.exceeded > 0 or self.surviving_margin < _FRAGILE * self.margin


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
    return EstimateReview(
        len(ratios), int((ratios > 1).sum()), float(ratios.max()), estimate.margin, holds
    )


def _survives(certificate: Certificate, transitions: Transitions, factor: float) -> bool:
    design, estimated = certificate.design(), certificate.disturbance
    wider = Zonotope(factor * estimated.generators, estimated.center)
    try:
        model_set = identify_under(certificate.model_set.frame, wider, transitions)
    except NoCertificateError:
        return False
    loop: Loop = replace(design.loop, model_set=model_set)
    shape = design.shape
    return worst_cases(loop, shape.rows, shape.vertices, design.gain, 1.0, 1.0).bound <= 1
