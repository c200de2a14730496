"""Confirming a tube's guarantee. Alone this uses no solver; with logs, every LP bound is proved."""

import numpy as np
from numpy.typing import ArrayLike

from ...errors import InvalidCertificateError, NoCertificateError
from ...model.provenance import unsupported_by
from ...model.transitions import Transitions
from ...model.usable_steps import usable_steps
from .bias import exceeds
from .estimated import (
    bias_holds_out,
    examine,
    fitted_steps,
    least_error,
    least_live_error,
    margin_of,
    require_hold_out,
)
from .excitation import fit_uncertainty, require_effect, require_excitation
from .gain import central_rest
from .guarantee import Coverage, Estimate, ModelBox, TubeGuarantee
from .regression import Windows, relative_whitening
from .stated import Lifting, proved_error
from .timing import latency_error

# Another machine's least squares differs by rounding. This is far below the least error bound.
_SAME = 1e-8
# Changes may be those logged plus their tube, which the check follows for less long than `learn`.
_CHANGE_ROOM = 1.1


def check_guarantee(certificate: TubeGuarantee, transitions: Transitions | None) -> None:
    """Confirm that ē follows from the evidence, and rebuild the constraints on a safe plan.

    Args:
        certificate: What the tube states.
        transitions: If given, the evidence must follow from these steps.

    Raises:
        InvalidCertificateError: A condition fails.
    """
    _check_form(certificate)
    try:
        with np.errstate(all="ignore"):
            _check_error_bound(certificate)
            _ = certificate.constraints, certificate.zones  # building them is the proof
        if transitions is not None:
            _check_logs(certificate, usable_steps(certificate.problem, transitions))
    except NoCertificateError as error:
        raise InvalidCertificateError(f"the logs do not support the certificate. {error}") from None


def _require(holds: ArrayLike, otherwise: str) -> None:
    if not np.all(holds):
        raise InvalidCertificateError(otherwise)


def _check_form(certificate: TubeGuarantee) -> None:
    """Enforce what the proof in `constraints` takes for granted."""
    model, backup, problem = certificate.model, certificate.backup, certificate.problem
    layout, columns = model.layout, model.columns
    of_terms = len(columns.terms) * columns.lags(model.history) if columns else 0
    _require(problem.history in ("auto", model.history), "its history is not the problem's")
    _require(problem.prior is None or model.history == 1, "a prior needs a history of 1")
    _require(
        (model.theta.shape, model.error.shape, backup.gain.shape)
        == (
            (layout.measured, layout.regressors + of_terms + 1),
            (layout.measured,),
            (layout.inputs, layout.size),
        ),
        "its model, error or gain has the wrong size",
    )
    for values in (model.theta, model.error, backup.gain, backup.plan_bound):
        _require(np.isfinite(values), "it holds a number that is not finite")
    _require((backup.decays > 0) & (backup.decays < 1), "its decays must lie between 0 and 1")
    _require(0 < backup.settling < 1, "its settling must lie between 0 and 1")
    _require(
        backup.plan_bound > 0 and certificate.horizon > 0,
        "its plan_bound and horizon must be positive",
    )
    _require(
        isinstance(certificate.evidence, Estimate) == certificate.estimated,
        "its evidence is not for the problem's kind of disturbance",
    )
    _require(
        (model.changes is not None) == (certificate.estimated and model.history > 1),
        "changes are limited when, and only when, a bound is estimated with a history above 1",
    )
    if model.changes is not None:
        _require(np.isfinite(model.changes) & (model.changes > 0), "its changes must be positive")
        _require(model.changes <= model.hard_changes, "its changes are faster than its ramp")
    if model.ramp is not None:
        gains, coupled = model.ramp.gains, model.ramp.coupled
        _require((gains > 0) & (gains <= 1), "its ramp's gains must be above 0 and at most 1")
        _require(
            not coupled or len(coupled) == len(set(coupled) & set(range(len(gains)))) == 2,
            "its ramp must couple two different inputs, or none",
        )
    for rates in (None if model.ramp is None else model.ramp.rates, model.fitted_changes):
        _require(
            rates is None or (model.changes is not None and (rates > 0).all()),
            "a ramp and fitted_changes must be positive, and need limited changes",
        )
    _require(
        model.bridge is None or (problem.bridge_lost_states and certificate.estimated),
        "it has a bridge that its problem does not ask for",
    )


def _check_error_bound(certificate: TubeGuarantee) -> None:
    model, evidence = certificate.model, certificate.evidence
    if isinstance(evidence, ModelBox):
        _require(evidence.lower <= evidence.upper, "its box of models is empty")
        _require(
            model.error >= proved_error(model, evidence),
            "its error bound is less than the stated disturbance and its models need",
        )
        return
    _require(
        (evidence.largest >= 0) & (model.error >= least_error(model.scaling, evidence.largest)),
        "its error bound is less than the margin times the largest error",
    )
    late = latency_error(model, certificate.coverage)
    _require(
        model.error + _SAME >= least_error(model.scaling, evidence.largest) + late,
        "its error bound does not cover the problem's max_latency",
    )
    if model.bias is not None:
        _require((model.bias > late) & (model.bias <= model.error), "its bias is out of range")
    _require(0 <= evidence.passed <= evidence.held_back > 0, "its hold-out test is impossible")
    try:
        require_hold_out(evidence)
    except NoCertificateError:
        raise InvalidCertificateError("its error bound failed its own hold-out test") from None


def _check_logs(certificate: TubeGuarantee, logged: Transitions) -> None:
    model, evidence = certificate.model, certificate.evidence
    if certificate.estimated:
        require_excitation(model.scaling, logged)
    steps = fitted_steps(model.scaling, logged, model.ramp, model.fitted_changes)
    if isinstance(evidence, ModelBox):
        lifting = Lifting.of(model)
        if reason := unsupported_by(lifting.model_set(evidence), lifting.steps(steps)[0]):
            raise InvalidCertificateError(reason)
    else:
        windows = Windows.of(model.scaling, steps, model.history, model.columns)
        _check_estimate(certificate, evidence, steps, windows)
    stated, found = certificate.coverage, Coverage.of(model.scaling, steps)
    _require(
        certificate.samples <= len(logged)
        and (stated.lower >= found.lower - _SAME).all()
        and (stated.upper <= found.upper + _SAME).all()
        and (stated.changes <= found.changes + _SAME).all(),
        f"it states {certificate.samples} steps and a range that the logs' {len(logged)} do not "
        "cover; give every log that it was learned from",
    )
    _require(
        certificate.samples < len(logged)
        or np.allclose([stated.lower, stated.upper], [found.lower, found.upper], 0, _SAME),
        "the range that it gives for its logs is not theirs",
    )


def _check_estimate(
    certificate: TubeGuarantee, stated: Estimate, steps: Transitions, windows: Windows
) -> None:
    model = certificate.model
    require_effect(model.scaling, steps, model.history)
    examined = examine(model.scaling, windows)
    largest = np.abs(windows.errors(model.theta)).max(axis=0)
    worst = int((largest / model.error).argmax())
    _require(
        least_error(model.scaling, largest) <= model.error + _SAME,
        f"the logs' errors in {certificate.problem.states[worst]}, with the margin, reach "
        f"{(least_error(model.scaling, largest) / model.error)[worst]:.0%} of its error bound",
    )
    found, rest = examined.estimate, model.point if model.columns else central_rest(model)
    require_hold_out(found)
    _require(
        np.allclose(model.theta, examined.fit.theta, rtol=1e-4, atol=1e-4)
        and np.allclose(stated.largest, largest, rtol=1e-6, atol=_SAME)
        and (stated.held_back, stated.passed) == (found.held_back, found.passed),
        "its fit and its hold-out test are not those of these logs; give exactly the logs that "
        "it was learned from, in the same order",
    )
    if model.whitening is not None:
        own = relative_whitening(examined.fit, windows)
        ratios = np.linalg.svd(np.linalg.solve(own.T, model.whitening.T), compute_uv=False)
        _require(ratios >= 1 - 1e-3, "its error bound grows too little where the logs never went")
    if model.bias is not None:
        _require(bias_holds_out(model.scaling, windows), "its bias fails the hold-out test")
        errors = margin_of(model.scaling) * windows.errors(model.theta)
        _require(
            ~exceeds(errors * (1 - 1e-6), model.error, model.bias),
            "the logs' errors, with the margin, last longer than its bias allows",
        )
    _require(rest is not None, "its model has no steady state inside the limits")
    assert rest is not None
    logged = model if model.changes is None else model.within(certificate.coverage.changes)
    widening = fit_uncertainty(logged, certificate.backup.gain, rest, examined)
    _require(
        least_live_error(model, windows, certificate.coverage) + widening
        <= model.error * (1 + 1e-4),
        "its error bound leaves out how uncertain the fit is"
        + ", or what lost states add" * (model.bridge is not None),
    )
    if model.changes is not None:
        tubes = certificate.constraints.tubes[model.limits.hard :]
        _require(
            model.changes <= (logged.limits.half[model.limits.hard :] + tubes) * _CHANGE_ROOM,
            "it allows faster changes than the logs show",
        )
