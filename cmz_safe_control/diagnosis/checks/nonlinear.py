"""Finding nonlinear terms that a linear model of the log lacks."""

from ...errors import Cause
from ...kinds.base.diagnosis import Edit, Finding
from ...model.problem import Problem
from ...model.term_search import find_terms
from ...model.transitions import Transitions


def nonlinear_terms(problem: Problem, transitions: Transitions) -> Finding | None:
    """See whether the terms that `terms: auto` would find explain much of the errors."""
    is_linear = not (problem.traits.has_terms or problem.traits.has_pose)
    if not is_linear or problem.input_limits is None or problem.prior is not None:
        return None
    if not (terms := find_terms(problem, transitions)):
        return None
    why = f"a model predicts the log clearly better with {', '.join(terms)}"
    return Finding(
        Cause.NONLINEAR, f"the machine is not linear: {why}.", (Edit("terms", "auto", why),)
    )
