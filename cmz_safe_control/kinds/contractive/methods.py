"""From a model set to the best design that a method can prove."""

from ...cancellation import SECOND, OutOfWorkError, limited_to
from ...errors import Cause, InvalidCertificateError, NoCertificateError, SolverError
from ...model.model_set import ModelSet
from ...model.transitions import Transitions
from .aims import aim_for, rounded_up
from .certificate import Certificate
from .check import check_limits
from .direct import solve_direct
from .exact import Design, least_contraction
from .invariant_set import find_invariant_set
from .loop import Loop
from .worst_case import worst_cases

# Up to so many states, with the commands in flight, a search for a set usually ends by itself.
_FEW_STATES = 6
_MOST_WORK = 25 * SECOND  # leaves half of a minute's wait for the model set and the check
_MOST_WORK_WITH_FEW_STATES = 120 * SECOND  # only a last resort
_DIRECT_TOLERANCE = 1e-7  # by which Theorem 2's solver may exceed the contraction that it was given


def reaches(design: Design, contraction: float | None) -> bool:
    """Say whether a design's rounded contraction is below 1, and at most the one asked for."""
    if not design.contraction < 1:
        return False
    rounded = rounded_up(design.contraction)
    return rounded < 1 and (contraction is None or rounded <= contraction)


def on_limits(loop: Loop, contraction: float | None) -> Design | None:
    """Return the best gain on the state limits themselves, if it will do."""
    if loop.problem.input_delay:
        return None
    best = least_contraction(loop, loop.limits(), useless_above=contraction or 1.0)
    return best if reaches(best, contraction) else None


def exact_design(model_set: ModelSet, contraction: float | None) -> Design | None:
    """Return the best gain on the state limits if that will do, or else a set inside them.

    The work is limited. If it runs out before any set is found, the error's cause is `SIZE`.
    """
    loop = Loop.around_trim(model_set)
    few = len(loop.scale) <= _FEW_STATES
    try:
        with limited_to(_MOST_WORK_WITH_FEW_STATES if few else _MOST_WORK):
            found = on_limits(loop, contraction) or find_invariant_set(loop, contraction)
    except OutOfWorkError as error:
        raise NoCertificateError(
            "No certificate: the search for a gain and an invariant set reached its limit of work, "
            "so one may still exist. A problem with `history` asks for a tube, which is found far "
            "sooner.",
            Cause.SIZE,
        ) from error
    return found if found is not None and reaches(found, contraction) else None


def direct_design(model_set: ModelSet, offline: Transitions, contraction: float | None) -> Design:
    """Return Theorem 2's gain on the state limits, with its contraction worked out anew."""
    solution = solve_direct(
        model_set, offline, contraction and aim_for(contraction) - _DIRECT_TOLERANCE
    )
    if solution is not None:
        loop = Loop.around_trim(model_set)
        shape = loop.limits()
        bound = worst_cases(loop, shape.rows, shape.vertices, solution.gain).bound
        design = Design(loop, shape, solution.gain, bound)
        if reaches(design, contraction):
            return design
    least = solution if contraction is None else solve_direct(model_set, offline)
    bound_text = "has no solution" if least is None else f"gives {least.contraction:.4f} at best"
    raise NoCertificateError(
        f"No gain: on the state limits, Theorem 2 {bound_text}, and the contraction must be "
        f"{'below 1' if contraction is None else f'at most {contraction:g}'}. The direct method "
        "is conservative and looks for no smaller set; use the exact method.",
        Cause.METHOD,
    )


def issue(design: Design, method: str, samples: int) -> Certificate:
    """Return a design's certificate, once its limits are confirmed as the check confirms them."""
    certificate = Certificate.from_design(design, method, samples)
    try:
        check_limits(certificate, design)
    except InvalidCertificateError as error:
        raise SolverError(f"The solver's answer was not confirmed: {error}.") from None
    return certificate
