"""Learning a certificate or, after a refusal, putting its causes into words."""

from collections.abc import Sequence
from dataclasses import dataclass
from typing import Any

from ..errors import Cause, ContradictionError, NoCertificateError, NoRoomError
from ..files.certificate_file import certificate_from_json, certificate_to_json
from ..kinds.base.certificate import AnyCertificate, check_certificate
from ..kinds.base.diagnosis import Finding
from ..kinds.registry import kind_of, synthesise
from ..model.problem import DisturbanceEstimate, Problem
from ..model.transitions import Transitions
from ..model.usable_steps import steps_or_none
from .checks.faults import outliers
from .checks.prior import looks_continuous
from .checks.units import far_too_small
from .examination import examine, with_largest_errors

# Commands in the wrong unit are left out, and late ones look like feedback.
_LOOK_LIKE_NO_EXCITATION = (Cause.UNITS, Cause.CLOCK)


@dataclass(frozen=True)
class Request:
    """The options of `learn`."""

    method: str = "exact"
    contraction: float | None = None

    def certify(self, problem: Problem, transitions: Transitions) -> tuple[AnyCertificate, str]:
        """Return the certificate and its file's text, which is checked as `verify` would."""
        certificate = synthesise(problem, transitions, self.method, self.contraction)
        text = certificate_to_json(certificate)
        check_certificate(certificate_from_json(text))
        return certificate, text


def learn(
    problem: Problem,
    transitions: Transitions | None = None,
    method: str = "exact",
    contraction: float | None = None,
) -> Any:
    """Learn a certificate of the kind that the problem asks for.

    A problem with `fence` gives a fence, and one with `history`, `keep_out` or `terms` gives a
    tube. Any other gives a contractive `Certificate`: a gain K and a polytope S such that
    `(A + B K) S + W ⊆ λ S` for every model that fits the prior and the data.

    Args:
        problem: The machine's limits, and what is known of it.
        transitions: The logged steps, in the problem's units. A contractive set needs none if its
            prior is tight enough.
        method: For a contractive set. "exact" gives the least λ on the state limits, or else a
            large set inside them. "direct" is the paper's Theorem 2.
        contraction: For a contractive set, the largest λ that will do, between 0 and 1. "exact"
            then gives up size for it, and "direct" minimises ρ.

    Raises:
        InputError: An argument is malformed, or does not suit this kind of certificate.
        NoCertificateError: Nothing can be certified. Its `cause` says why. Only `cmz learn`, which
            has the logs' files, goes on to try other settings.
    """
    transitions = steps_or_none(problem, transitions)
    try:
        return synthesise(problem, transitions, method, contraction)
    except NoCertificateError as error:
        findings = findings_for(error, problem, transitions)
        raise explained(error, problem, transitions, findings, contraction) from None


def findings_for(
    error: NoCertificateError, problem: Problem, transitions: Transitions
) -> list[Finding]:
    """Return what the log shows that bears on this refusal."""
    if error.cause in (Cause.METHOD, Cause.KEEP_OUT) or not len(transitions):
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
    """Return the error with its causes."""
    lines, findings, cause = kind_of(problem).diagnosis.explain(
        error, problem, transitions, findings, contraction, outliers
    )
    if isinstance(error, ContradictionError) and (hint := looks_continuous(problem, transitions)):
        lines, findings = [lines[0], hint], []
    if cause is not None:
        return NoCertificateError("\n".join(lines), cause)
    findings = [
        f for f in (*findings, len(transitions) and far_too_small(problem, transitions)) if f
    ]
    if error.cause is Cause.EXCITATION:
        findings = [finding for finding in findings if finding.cause in _LOOK_LIKE_NO_EXCITATION]
    elif isinstance(error, NoRoomError) and _rests_on_the_largest_error(error, problem):
        findings = with_largest_errors(problem, transitions, findings)
    if len(lines) == 1 and not findings:
        return error
    lines += [f"{'Also' if k else 'Cause'}: {finding.text}" for k, finding in enumerate(findings)]
    if isinstance(error, ContradictionError):
        return ContradictionError("\n".join(lines), error.sample)
    return NoCertificateError("\n".join(lines), findings[0].cause if findings else error.cause)


def _rests_on_the_largest_error(error: NoRoomError, problem: Problem) -> bool:
    is_estimated = isinstance(problem.disturbance, DisturbanceEstimate)
    return is_estimated and problem.traits.has_history and error.cause is Cause.DISTURBANCE
