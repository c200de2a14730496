"""Confirming what a nonlinear tube states beyond a linear one.

Its guard checks every plan as it goes, so this shows that the error bound follows from the evidence
and that the machine at rest has a plan.
"""

import numpy as np

from ....errors import InvalidCertificateError
from ....model.transitions import Transitions
from ..check import check_guarantee
from ..guarantee import TubeGuarantee
from .reach import Plan, Reach, Reachability


def check_nonlinear(certificate: TubeGuarantee, transitions: Transitions | None) -> None:
    """Confirm what a linear tube's check does, and that the machine at rest has a safe plan.

    Args:
        certificate: What the tube states.
        transitions: If given, the evidence must follow from these steps.

    Raises:
        InvalidCertificateError: A condition fails.
    """
    model, weights = certificate.model, certificate.backup.weights
    if model.columns is None or model.point is None or weights is None or model.ramp is not None:
        raise InvalidCertificateError("it needs terms, a resting point and weights, and no ramp")
    if certificate.problem.terms not in ("auto", model.columns.terms):
        raise InvalidCertificateError("its terms are not the problem's")
    if not ((model.columns.sizes > 0).all() and (weights > 0).all()):
        raise InvalidCertificateError("its terms' sizes and its weights must be positive")
    if len(weights) != len(model.limits.half):
        raise InvalidCertificateError("it needs a weight for each limited quantity")
    if (model.whitening is not None) != certificate.estimated:
        raise InvalidCertificateError("it needs a whitening when, and only when, it is estimated")
    if model.bias is not None and not certificate.estimated:
        raise InvalidCertificateError("a stated disturbance may last, so it cannot have a bias")
    check_guarantee(certificate, transitions)
    resting_reach(certificate, Reachability(model, certificate.evidence))


def resting_reach(certificate: TubeGuarantee, reachability: Reachability) -> Reach:
    """Return the boxes that `reachability` finds for the machine at the `certificate`'s point.

    Raises:
        InvalidCertificateError: The backup law does not settle, or the boxes cross a limit.
    """
    model, rest = certificate.model, certificate.model.point
    assert rest is not None
    with np.errstate(all="ignore"):
        if (law := reachability.law(model, certificate.backup)) is None:
            raise InvalidCertificateError("its backup law does not settle")
        z = model.standing[: model.layout.size] @ rest
        reach = reachability.follow(z, Plan(law, reachability.resting(law, rest)))
        if not reachability.is_safe(reach, among_zones=False):
            raise InvalidCertificateError(
                "with what its linearisation misses, constraint tightening leaves no room at rest"
            )
    return reach
