"""Checking a certificate without taking any solver's word.

The LP solvers only suggest multipliers, from which we work out bounds ourselves, and Qhull only
suggests vertices, which we prove complete. A solver that errs can make the check fail, never pass.
"""

from typing import TYPE_CHECKING

import numpy as np

from ...errors import InvalidCertificateError, NoCertificateError
from ...model.identification import error_spread_of
from ...model.provenance import unsupported_by
from ...model.transitions import Transitions
from ...sets.zonotope import Zonotope
from .exact import Design
from .worst_case import worst_cases

if TYPE_CHECKING:
    from .certificate import Certificate

_ROUNDING = 1e-13


def check_claim(certificate: "Certificate", transitions: Transitions | None) -> None:
    """Confirm the claim, and that the model set holds every model that explains any steps."""
    if not 0 <= certificate.contraction < 1:
        raise InvalidCertificateError("the contraction must be at least 0 and below 1")
    if (certificate.invariant_set.h <= 0).any():
        raise InvalidCertificateError("the invariant set must have the operating point inside it")
    try:
        with np.errstate(all="ignore"):  # every test below fails on a NaN
            design = certificate.design()
            if not np.abs(design.shape.rows).max() < 1e12:
                raise InvalidCertificateError("the invariant set is too thin to check")
            _check_assumptions(certificate)
            check_limits(certificate, design)
            _check_contraction(design)
        fault = None if transitions is None else unsupported_by(certificate.model_set, transitions)
    except NoCertificateError as error:
        raise InvalidCertificateError(f"the certificate could not be confirmed: {error}") from None
    if fault:
        raise InvalidCertificateError(fault)


def check_limits(certificate: "Certificate", design: Design) -> None:
    """Confirm that the state and the gain's command stay inside their limits on the whole set."""
    loop, vertices = design.loop, design.shape.vertices
    limits, claimed = loop.measured_limits, certificate.invariant_set
    # The vertices err outwards, so a set that is the limits themselves is compared as written.
    if not (np.array_equal(claimed.H, limits.H) and (claimed.h <= limits.h).all()):
        reach = (loop.state_rows @ vertices.T).max(axis=1)
        if not (reach <= 1 - _ROUNDING).all():
            name = loop.state_names[int(reach.argmax())]
            raise InvalidCertificateError(f"the invariant set crosses the limit {name}")
    rows, room = loop.input_room
    rounding = _ROUNDING * np.abs(rows) @ np.abs(design.gain) @ np.abs(vertices).max(axis=0)
    excess = (rows @ design.gain @ vertices.T).max(axis=1) + rounding - room
    if not (excess <= 0).all():
        name = loop.input_names[int(excess.argmax())]
        raise InvalidCertificateError(f"the gain's command crosses the limit {name}")


def _check_assumptions(certificate: "Certificate") -> None:
    problem, model_set = certificate.problem, certificate.model_set
    trims = (certificate.operating_input, model_set.frame.input_origin)
    if not problem.learn_trim and any((trim != problem.operating_input).any() for trim in trims):
        raise InvalidCertificateError("the operating point's input is not the problem's")
    stated, used = problem.disturbance, certificate.disturbance
    if isinstance(stated, Zonotope) and not np.array_equal(
        np.c_[stated.generators, stated.center], np.c_[used.generators, used.center]
    ):
        raise InvalidCertificateError("the disturbance is not the problem's")
    needed = error_spread_of(model_set)  # this also refuses an empty set, of which anything is true
    if not (needed <= model_set.error_spread).all():
        raise InvalidCertificateError("the noise does not cover the estimation error")


def _check_contraction(design: Design) -> None:
    loop, shape = design.loop, design.shape
    regressors = loop.regressors(shape.vertices, shape.vertices @ design.gain.T)
    largest = np.abs(loop.model_set.scaled_box).max(axis=0) @ np.abs(regressors).max(axis=0)
    rounding = _ROUNDING * (1 + np.abs(shape.rows).sum(axis=1).max() * (1 + largest.max()))
    allowed = design.contraction - rounding
    cases = worst_cases(loop, shape.rows, shape.vertices, design.gain, floor=allowed)
    if not cases.bound <= allowed:
        facet = int(cases.facets[cases.values.argmax()]) if len(cases.values) else 0
        raise InvalidCertificateError(
            f"the claimed contraction is {design.contraction:.7f}, but facet {facet + 1} "
            f"({shape.limits[facet]}) reaches {cases.bound:.7f}"
        )
