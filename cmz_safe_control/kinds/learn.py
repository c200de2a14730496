"""From a problem and data to a certificate of the kind that the problem asks for."""

from ..model.problem import Problem
from ..model.transitions import Transitions
from .base.certificate import AnyCertificate
from .contractive.methods import check_request
from .registry import kind_for, part_of


def synthesise(
    problem: Problem,
    transitions: Transitions,
    method: str = "exact",
    contraction: float | None = None,
) -> AnyCertificate:
    """Return what `learn` returns, but spend no time on explaining a refusal."""
    check_request(method, contraction)
    learner = part_of(kind_for(problem), "learn")
    return learner.learn(problem, transitions, method, contraction)
