"""From a problem and data to a certificate, or to the reason that there is none."""

from typing import Any

from ..errors import ContradictionError
from ..model.problem import Problem
from ..model.transitions import Transitions
from ..synthesis.contractive.learn import NoGainError
from ..synthesis.learn import synthesise
from .causes import explain_contradiction, explain_failure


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

    Raises `InputError` for bad arguments, and `NoCertificateError`, with the cause and a remedy.
    """
    try:
        return synthesise(problem, transitions, method, contraction)
    except ContradictionError as error:
        if problem.history is not None:
            raise
        raise explain_contradiction(problem, transitions, error) from None
    except NoGainError as error:
        raise explain_failure(error.model_set, transitions, contraction) from None
