"""Checking a certificate without taking any solver's word.

The LP solvers only suggest multipliers, from which we work out bounds ourselves, and Qhull only
suggests vertices, which we prove complete. A solver that errs can make the check fail, never pass.
Every test is written so that a NaN fails it.
"""

from collections.abc import Iterator
from contextlib import contextmanager
from typing import TYPE_CHECKING

import numpy as np

from ...errors import InvalidCertificateError, NoCertificateError
from ...model.identification import error_spread_of
from ...model.model_set import ModelSet, total_noise
from ...model.provenance import miss_of_reading, unsupported_by
from ...model.transitions import Transitions
from ...sets.zonotope import Zonotope
from .exact import Design
from .worst_case import worst_cases

if TYPE_CHECKING:
    from .certificate import Certificate

# The filter's own rounding must fit between the contraction and 1.
LARGEST_CONTRACTION = 1 - 1e-11
_ROUNDING = 1e-13  # of a sum of a few dozen products, with a wide allowance
_THINNEST = 1e-12  # of the limits; that allowance says nothing about a thinner set


def check_guarantee(certificate: "Certificate") -> None:
    """Confirm that λ(K) is at most the stated contraction, and that every limit holds.

    The certificate's model set is taken as given.

    Raises:
        InvalidCertificateError: A condition fails, or a solver could not help to confirm it.
    """
    check_form(certificate)
    with _failing_if_unsolved(), np.errstate(all="ignore"):
        design = certificate.design()
        if not np.abs(design.shape.rows).max() < 1 / _THINNEST:
            raise InvalidCertificateError("the invariant set is too thin to check")
        _check_assumptions(certificate)
        check_limits(certificate, design)
        _check_contraction(design)


def check_against_logs(certificate: "Certificate", transitions: Transitions) -> float:
    """Confirm that the gain keeps its set under every model that explains the steps.

    Usually the model set holds all of those, and the result is 0. One that was learned with the
    logs' numbers taken as exact may miss some. The result then bounds what they add to a facet's
    next value, and the contraction must leave room for it.

    Args:
        certificate: A certificate that has passed `check_guarantee`.
        transitions: The logs' steps, in the problem's units.

    Raises:
        InvalidCertificateError: Some model that explains the steps may take the state out of the
            set.
    """
    model_set = certificate.model_set
    with _failing_if_unsolved():
        fault = unsupported_by(model_set, transitions)
        if fault is None:
            return 0.0
        miss = miss_of_reading(model_set, transitions)
    if miss is not None:
        overshoot = float((np.abs(certificate.design().shape.rows[:, : len(miss)]) @ miss).max())
        if certificate.contraction + overshoot <= LARGEST_CONTRACTION:
            return overshoot
    raise InvalidCertificateError(fault)


def check_form(certificate: "Certificate") -> None:
    """Confirm all that the proof and the filter take for granted about a certificate's parts.

    Raises:
        InvalidCertificateError: A part is not finite, has the wrong size or is out of range.
    """
    problem, region = certificate.problem, certificate.invariant_set
    inputs, size = len(problem.inputs), problem.layout().size
    if not 0 <= certificate.contraction <= LARGEST_CONTRACTION:
        raise InvalidCertificateError(
            f"the contraction must be at least 0, and below 1 by {1 - LARGEST_CONTRACTION:.0e}"
        )
    for name, array, shape in (
        ("gain", certificate.gain, (inputs, size)),
        ("operating point's input", certificate.operating_input, (inputs,)),
        ("invariant set", region.H, (len(certificate.limits), size)),
    ):
        if np.shape(array) != shape or not np.isfinite(array).all():
            sizes = " by ".join(map(str, shape))
            raise InvalidCertificateError(f"the {name} must be finite, and of size {sizes}")
    if not (region.h > 0).all():
        raise InvalidCertificateError("the invariant set must have the operating point inside it")
    _check_model_set_form(certificate.model_set)


def check_limits(certificate: "Certificate", design: Design) -> None:
    """Confirm that the state and the gain's command stay inside their limits on the whole set.

    Args:
        certificate: It gives the set in the user's units.
        design: The same certificate in scaled coordinates.

    Raises:
        InvalidCertificateError: A vertex, or the gain's command there, crosses a limit.
    """
    loop, vertices = design.loop, design.shape.vertices
    limits, stated = loop.measured_limits, certificate.invariant_set
    # The vertices err outwards, so a set that is the limits themselves is compared as written.
    if not (np.array_equal(stated.H, limits.H) and (stated.h <= limits.h).all()):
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


@contextmanager
def _failing_if_unsolved() -> Iterator[None]:
    try:
        yield
    except NoCertificateError as error:
        raise InvalidCertificateError(f"the certificate could not be confirmed: {error}") from None


def _check_model_set_form(model_set: ModelSet) -> None:
    scaling = model_set.scaling
    if not ((scaling.input_scale > 0).all() and (model_set.error_spread >= 0).all()):
        raise InvalidCertificateError("the model set has a scale or a bound below zero")
    covered = sorted(state for part in model_set.parts for state in part.states.tolist())
    if covered != list(range(scaling.shape[0])):
        raise InvalidCertificateError("the model set must have each state in exactly one part")
    for models in (part.models for part in model_set.parts):
        if not ((models.lower <= models.upper).all() and (models.radii >= 0).all()):
            raise InvalidCertificateError("the model set has a range whose ends are out of order")


def _check_assumptions(certificate: "Certificate") -> None:
    problem, model_set = certificate.problem, certificate.model_set
    trims = (certificate.operating_input, model_set.scaling.input_origin)
    if not problem.learn_trim and any((trim != problem.operating_input).any() for trim in trims):
        raise InvalidCertificateError("the operating point's input is not the problem's")
    stated, used = problem.disturbance, certificate.disturbance
    if isinstance(stated, Zonotope) and not _are_same(stated, used):
        raise InvalidCertificateError("the disturbance is not the problem's")
    needed = error_spread_of(model_set)  # this also refuses an empty set, of which anything is true
    if not (needed <= model_set.error_spread).all():
        raise InvalidCertificateError("the noise does not cover the estimation error")
    if not _are_same(model_set.noise, total_noise(model_set.scaling, used, model_set.error_spread)):
        raise InvalidCertificateError("the noise is not the disturbance and the estimation error")


def _are_same(one: Zonotope, other: Zonotope) -> bool:
    return np.array_equal(one.generators, other.generators) and np.array_equal(
        one.center, other.center
    )


def _check_contraction(design: Design) -> None:
    """Confirm `λ(K) + rounding ≤ contraction`, with λ(K) as `step_bounds` proves it."""
    loop, shape = design.loop, design.shape
    regressors = loop.regressors(shape.vertices, shape.vertices @ design.gain.T)
    largest_model = np.abs(loop.model_set.scaled_box).max(axis=0)
    largest_next_state = (largest_model @ np.abs(regressors).max(axis=0)).max()
    rounding = _ROUNDING * (1 + np.abs(shape.rows).sum(axis=1).max() * (1 + largest_next_state))
    allowed = design.contraction - rounding
    cases = worst_cases(loop, shape.rows, shape.vertices, design.gain, floor=allowed)
    if not cases.bound <= allowed:
        facet = int(cases.bounds.argmax())
        raise InvalidCertificateError(
            f"the stated contraction is {design.contraction:.7f}, but facet {facet + 1} "
            f"({shape.limits[facet]}) reaches {cases.bound:.7f}"
        )
