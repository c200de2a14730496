"""From a problem with `terms`, and a log, to a nonlinear tube."""

from collections.abc import Sequence

from .... import progress
from ....model.problem import Problem
from ....model.term_search import find_terms
from ....model.transitions import Transitions
from ....model.usable_steps import usable_steps
from ..certificate import TubeCertificate
from ..learn import Form, histories, learn_with, refuse_options
from ..model import scaling_of
from .columns import Columns
from .design import NonlinearDesign
from .warm_up import warm_up


def learn(
    problem: Problem, transitions: Transitions, method: str, contraction: float | None
) -> TubeCertificate:
    """Return a nonlinear tube. `terms: auto` looks for its terms in the log."""
    refuse_options(method, contraction)
    assert problem.terms is not None
    terms: Sequence[str] = problem.terms
    if terms == "auto":
        progress.report("looking for nonlinear terms")
        terms = find_terms(problem, usable_steps(problem, transitions))
    return learn_terms(problem, transitions, terms, histories(problem))


def learn_terms(
    problem: Problem, transitions: Transitions, terms: Sequence[str], tried: list[int]
) -> TubeCertificate:
    """Return the best tube with these terms, among those of some histories."""
    warm_up()
    columns = Columns.fitted(scaling_of(problem), terms, usable_steps(problem, transitions))
    return learn_with(problem, transitions, tried, Form(NonlinearDesign, columns))
