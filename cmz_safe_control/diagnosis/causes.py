"""Putting a refusal and its causes into words."""

from collections.abc import Sequence
from dataclasses import replace

from ..errors import Cause, ContradictionError, NoCertificateError
from ..kinds.base.finding import Finding
from ..kinds.contractive.history_hint import history_hint
from ..kinds.contractive.learn import NoGainError
from ..kinds.contractive.no_gain import cause_of_no_gain, reachable_contraction, shortfall
from ..kinds.contractive.what_if import listed, outliers
from ..model.least_bound import least_bound
from ..model.problem import DisturbanceEstimate, Problem
from ..model.scaling import Frame
from ..model.transitions import Transitions
from ..progress import report
from ..sets.zonotope import Zonotope
from .checks.units import far_too_small
from .examination import examine

_ROUNDING = 1e-7  # of a state's half-width
# Commands in the wrong unit are left out, and late ones look like feedback.
_PASS_FOR_NO_EXCITATION = (Cause.UNITS, Cause.CLOCK)


def findings_for(
    error: NoCertificateError, problem: Problem, transitions: Transitions
) -> list[Finding]:
    """Return what the log shows that bears on this refusal."""
    if error.cause is Cause.METHOD:
        return []
    findings = examine(problem, transitions)
    if isinstance(problem.disturbance, DisturbanceEstimate):
        return findings
    # The user's bound has the noise in it, and holds for this sample time only.
    return [finding for finding in findings if finding.cause is not Cause.SAMPLE_TIME]


def explained(
    error: NoCertificateError,
    problem: Problem,
    transitions: Transitions,
    findings: Sequence[Finding],
    contraction: float | None,
) -> NoCertificateError:
    """Return the error with its causes. Where the log shows none, the limits are looked into."""
    lines = [str(error)]
    if isinstance(error, NoGainError) and (hint := history_hint(problem)):
        findings = [*findings, Finding(Cause.SIZE, hint)]
    elif isinstance(error, NoGainError):
        report("finding the limit that fails")
        if contraction and (offer := reachable_contraction(error.model_set, contraction)):
            return NoCertificateError(offer, Cause.CONTRACTION)
        lines = [f"{error} {shortfall(error.model_set)}"]
        findings = findings or [cause_of_no_gain(error.model_set, transitions, contraction)]
    elif isinstance(error, ContradictionError) and problem.history is None:
        lines += _to_fit(problem, transitions, name_rows=not findings)
    findings = [f for f in (*findings, far_too_small(problem, transitions)) if f]
    if error.cause is Cause.EXCITATION:
        findings = [finding for finding in findings if finding.cause in _PASS_FOR_NO_EXCITATION]
    if len(lines) == 1 and not findings:
        return error
    lines += [f"{'Also' if k else 'Cause'}: {finding.text}" for k, finding in enumerate(findings)]
    if isinstance(error, ContradictionError):
        return ContradictionError("\n".join(lines), error.sample)
    return NoCertificateError("\n".join(lines), findings[0].cause)


def _to_fit(problem: Problem, transitions: Transitions, name_rows: bool) -> list[str]:
    """Say what would have to change for the data to fit a stated bound."""
    frame = Frame.fitted(replace(problem, prior=None), transitions)
    regressors, targets = frame.data(transitions)
    stated = problem.disturbance
    if not isinstance(stated, Zonotope):
        return []
    lower, upper = stated.bounding_box()
    needed = least_bound(frame, regressors, targets - stated.center / frame.state_scale)[0]
    needed = needed * frame.state_scale
    allowed = (upper - lower) / 2
    state = int(((needed - allowed) / frame.state_scale).argmax())
    if needed[state] > allowed[state] + _ROUNDING * frame.state_scale[state]:
        advice = (
            f"The log needs a disturbance bound of at least {needed[state]:.3g} for "
            f"{problem.states[state]}, and the problem states {allowed[state]:.3g}. A wrong "
            "operating point also shows in this way."
        )
    else:
        suspects = "the prior" if problem.prior is not None else "the disturbance's shape"
        advice = f"Widen {suspects} or the disturbance, or check the operating point."
    if name_rows and len(found := outliers(frame, transitions)[0]):
        return [advice, f"Certain rows stand out; check them first: {listed(transitions, found)}."]
    return [advice]
