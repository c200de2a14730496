"""From a problem and data to a certificate, or to the reason that there is none."""

from ..errors import ContradictionError
from ..model.identification import identify
from ..model.problem import Problem
from ..model.transitions import Transitions
from ..synthesis.contractive.certificate import Certificate
from ..synthesis.contractive.direct import offline_steps
from ..synthesis.contractive.methods import check_request, direct_design, exact_design, issue
from .causes import explain_contradiction, explain_failure


def learn(
    problem: Problem,
    transitions: Transitions,
    method: str = "exact",
    contraction: float | None = None,
) -> Certificate:
    """Return a certificate for every model that fits the prior and the data.

    `exact` gives the least contraction where the state limits can be made contractive, and
    otherwise a large set inside them. `direct` is the paper's Theorem 2. A `contraction` is the
    most that will do: `exact` gives up size for it, and `direct` then minimises ρ.

    Raises `InputError` for bad arguments, and `NoCertificateError`, with the cause and a remedy.
    """
    check_request(method, contraction)
    try:
        model_set = identify(problem, transitions)
    except ContradictionError as error:
        raise explain_contradiction(problem, transitions, error) from None
    if method == "direct":
        design = direct_design(model_set, offline_steps(transitions), contraction)
        return issue(design, method, len(transitions))
    found = exact_design(model_set, contraction)
    if found is None:
        raise explain_failure(model_set, transitions, contraction)
    return issue(found, method, len(transitions))
