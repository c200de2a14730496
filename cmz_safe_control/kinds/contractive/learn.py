"""From a problem and data to a gain and a contractive set."""

from ... import capacity, progress
from ...errors import Cause, InputError, NoCertificateError
from ...model.identification import identify
from ...model.model_set import ModelSet
from ...model.problem import Problem
from ...model.transitions import Transitions
from ...model.usable_steps import steps_or_none, usable_steps
from ...sets.vertices import most_facets, proposed_vertices, worst_vertex_count
from ..base.certificate import check_request
from .certificate import Certificate
from .direct import Theorem2, offline_steps, solve_direct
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
    model_set, transitions = models_of(problem, transitions)
    progress.report("Searching for a gain")
    if method == "direct":
        design = direct_design(model_set, offline_steps(transitions), contraction)
        return issue(design, method, len(transitions))
    found = exact_design(model_set, contraction)
    if found is None:
        raise NoGainError(model_set)
    return issue(found, method, len(transitions))


def models_of(problem: Problem, transitions: Transitions | None) -> tuple[ModelSet, Transitions]:
    """Return the models that fit the prior and any data, and the steps that were usable."""
    if problem.kind != Certificate.kind:
        raise InputError("one gain is for a problem with neither `history` nor `fence`")
    _check_size(problem)
    steps = usable_steps(problem, steps_or_none(problem, transitions))
    progress.report("Finding the models that fit the log")
    return identify(problem, steps), steps


def solve_theorem_2(
    problem: Problem, transitions: Transitions, contraction: float | None = None
) -> Theorem2:
    """Return the solution of the paper's linear program itself, which is no certificate.

    Args:
        problem: One with no history, fence, trim to learn or input delay.
        transitions: The data that parametrise the gain. Of over 400 steps, an even spread is used.
        contraction: The λ at which ρ is minimised. Without it, λ is minimised, and may exceed 1.

    Raises:
        NoCertificateError: The data lack excitation, or that λ cannot be reached.
    """
    check_request("direct", contraction)
    model_set, steps = models_of(problem, transitions)
    steps, scaling = offline_steps(steps), model_set.scaling
    if (found := solve_direct(model_set, steps, contraction)) is None:
        raise NoCertificateError("Theorem 2 has no solution; ask for no contraction.", Cause.METHOD)
    scale = scaling.state_scale
    gain = scaling.input_scale[:, None] * found.gain / scale
    return Theorem2(found.contraction, found.norm, found.weights / scale, gain, steps)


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
