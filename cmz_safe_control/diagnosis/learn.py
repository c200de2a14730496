"""From a problem and data to a certificate, or to the reason that there is none."""

from typing import Any

from ..errors import NoCertificateError
from ..kinds.learn import synthesise
from ..model.problem import Problem
from ..model.transitions import Transitions
from .causes import explained, findings_for


def learn(
    problem: Problem,
    transitions: Transitions,
    method: str = "exact",
    contraction: float | None = None,
) -> Any:
    """Return a certificate: a fence or a tube if the problem asks for one, else a `Certificate`.

    `method` and `contraction` are for the last kind. `exact` gives the least contraction where the
    state limits can be made contractive, and otherwise a large set inside them. `direct` is the
    paper's Theorem 2. A `contraction` is the most that will do: `exact` gives up size for it, and
    `direct` then minimises ρ.

    Raises `InputError` for bad arguments, and `NoCertificateError` with the cause. It promises no
    other setting: that takes the log's files, on which `cmz learn` tries them.
    """
    try:
        return synthesise(problem, transitions, method, contraction)
    except NoCertificateError as error:
        findings = findings_for(error, problem, transitions)
        raise explained(error, problem, transitions, findings, contraction) from None
