"""From a problem and data to a gain and a contractive set."""

from ... import capacity, progress
from ...errors import Cause, InputError, NoCertificateError
from ...model.identification import identify
from ...model.model_set import ModelSet
from ...model.problem import Problem
from ...model.transitions import Transitions
from ...model.usable_steps import usable_steps
from ...sets.vertices import most_facets, proposed_vertices, worst_vertex_count
from .certificate import Certificate
from .direct import offline_steps
from .methods import direct_design, exact_design, issue

_REMEDY = "use limits of a simpler shape, or add `history: 1` to ask for a tube"


class NoGainError(NoCertificateError):
    """The search found nothing for `model_set`. The cause is a guess until it is diagnosed."""

    def __init__(self, model_set: ModelSet) -> None:
        super().__init__("No gain keeps the machine inside its limits.", Cause.DISTURBANCE)
        self.model_set = model_set


def learn(
    problem: Problem, transitions: Transitions, method: str, contraction: float | None
) -> Certificate:
    """Return a certificate for every model that fits the prior and the data."""
    _check_size(problem)
    transitions = usable_steps(problem, transitions)
    progress.report("Finding the models that fit the log")
    model_set = identify(problem, transitions)
    progress.report("Searching for a gain")
    if method == "direct":
        design = direct_design(model_set, offline_steps(transitions), contraction)
        return issue(design, method, len(transitions))
    found = exact_design(model_set, contraction)
    if found is None:
        raise NoGainError(model_set)
    return issue(found, method, len(transitions))


def _check_size(problem: Problem) -> None:
    """Refuse limits with more facets or vertices than the check takes."""
    limits, size = problem.state_limits, problem.layout().size
    in_flight = (
        2 * len(problem.inputs) if problem.input_limits is None else len(problem.input_limits.h)
    )
    facets = len(limits.h) + problem.input_delay * in_flight
    if facets > 2 * size and facets > most_facets(size):
        counted = ", with input_limits for each sample of input_delay," * bool(problem.input_delay)
        raise InputError(
            f"state_limits{counted} have {facets} constraints, and the limit for {size} states "
            f"is {most_facets(size)}; {_REMEDY}"
        )
    if worst_vertex_count(len(limits.h), limits.dimension) <= capacity.MAX_VERTICES:
        return
    lower, upper = limits.bounding_box()
    room = limits.h - limits.H @ problem.operating_state
    try:
        proposed_vertices(limits.H * (upper - lower) / room[:, None])
    except NoCertificateError as error:
        if error.cause is Cause.SIZE:
            raise InputError(
                f"state_limits exceed the limit of {capacity.MAX_VERTICES:,} vertices; {_REMEDY}"
            ) from None
