"""A certificate for a gain that the user has designed."""

from dataclasses import replace

from numpy.typing import ArrayLike

from ...arrays import Array, checked_array
from ...errors import Cause, NoCertificateError
from ...model.problem import Problem
from ...model.transitions import Transitions
from .aims import aims
from .certificate import Certificate
from .exact import INPUT_MARGIN, Design
from .growth import grow
from .invariant_set import DEPTHS
from .learn import models_of
from .loop import Loop
from .methods import issue, reaches
from .worst_case import worst_cases


def certify_gain(
    problem: Problem, gain: ArrayLike, transitions: Transitions | None = None
) -> Certificate:
    """Return a large contractive set for `u = operating_input + gain · (x - operating_state)`.

    Args:
        problem: One with neither `history` nor `fence`.
        gain: A row for each input, in the problem's units. Negate one from `lqr` or `place`.
        transitions: Any log. Without one, the prior alone must be tight enough.

    Raises:
        NoCertificateError: No set was found in which this gain keeps every model.
    """
    given = checked_array(gain, "the gain", (len(problem.inputs), problem.layout().size))
    model_set, steps = models_of(problem, transitions)
    loop = Loop.around_trim(model_set)
    scaled = given * loop.scale / model_set.scaling.input_scale[:, None]
    design = _on_limits(loop, scaled) or _inside_limits(loop, scaled)
    if design is None:
        raise NoCertificateError(
            "No certificate: no set inside the limits was found in which this gain keeps every "
            "model. Check its sign, as the law is u = gain · x, or let `learn` find a gain.",
            Cause.METHOD,
        )
    return issue(design, "exact", len(steps))


def _on_limits(loop: Loop, gain: Array) -> Design | None:
    if loop.problem.input_delay:
        return None
    shape, (rows, room) = loop.limits(), loop.input_room
    if ((rows @ gain @ shape.vertices.T).max(axis=1) > room * (1 - INPUT_MARGIN)).any():
        return None
    design = Design(loop, shape, gain, worst_cases(loop, shape.rows, shape.vertices, gain).bound)
    return design if reaches(design, None) else None


def _inside_limits(loop: Loop, gain: Array) -> Design | None:
    for first in aims(loop, None):
        for multiple, facets in DEPTHS:
            aim = replace(first, depth=multiple * first.depth, most_facets=facets)
            try:
                design = grow(loop, gain, aim) if aim.cut_level > 0 else None
            except NoCertificateError as error:
                if error.cause is not Cause.SIZE:
                    raise
                continue
            if design is not None and reaches(design, None):
                return design
            break
    return None
