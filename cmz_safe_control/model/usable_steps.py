"""Leaving out the steps at which the problem's assumptions may not have held."""

from dataclasses import replace
from functools import lru_cache

import numpy as np
from numpy.typing import NDArray

from ..arrays import Array
from ..errors import InputError
from ..sets.polytope import Polytope
from .problem import DisturbanceEstimate, Problem
from .scaling import require_fit
from .transitions import Transitions

# Of a limit's size. A command that sat on its limit may exceed it once written with six digits.
_ON_THE_LIMIT = 1e-5
_ROWS_AT_ONCE = 10_000  # so that many facets and a long log fit in memory
_LEFT_OUT = "and were left out"
_OUTSIDE = "start outside the state limits"

Mask = NDArray[np.bool_]


def usable_steps(
    problem: Problem, transitions: Transitions, clipped: Mask | None = None
) -> Transitions:
    """Return the steps that a model may rest on, with notes that count the others.

    A command past the input limits was probably clipped, so what acted is not known. Steps that
    start outside the state limits stay, unless the problem has `inside_limits_only`. Doing this
    twice changes nothing.

    Args:
        problem: It gives the limits.
        transitions: Steps in the problem's units.
        clipped: A mask of further steps whose commands were clipped.

    Raises:
        InputError: The steps have another size than the problem.
    """
    require_fit(problem, transitions)
    past = is_past(problem.input_limits, transitions.inputs)
    if clipped is not None:
        past |= clipped
    outside = _starts_outside(problem, transitions) & ~past
    only_inside = problem.log.inside_limits_only
    any_past, any_outside, notes = past.any(), outside.any(), []
    if any_past:
        notes.append(
            f"{_count(past, transitions)} have a command past the input limits, which was probably "
            f"clipped, {_LEFT_OUT}. If the machine does take such commands, widen input_limits"
        )
    if any_outside and only_inside:
        notes.append(f"{_count(outside, transitions)} {_OUTSIDE} {_LEFT_OUT}")
    elif any_outside and not any(_OUTSIDE in note for note in transitions.notes):
        form = "of the model's form" if problem.traits.has_terms else "linear"
        notes.append(
            f"{_count(outside, transitions)} {_OUTSIDE}, so the guarantee assumes that the "
            f"machine is {form} wherever the log went. If it is not, add "
            "`log: {inside_limits_only: true}`"
        )
    if not notes:
        return transitions
    noted = replace(transitions, notes=(*transitions.notes, *notes))
    if not (any_past or only_inside):
        return noted
    dropped = past | (outside & only_inside)
    earlier = [] if transitions.left_out is None else [transitions.left_out]
    left_out = Transitions.concatenate([*earlier, replace(transitions[dropped], left_out=None)])
    return replace(noted[~dropped], left_out=left_out)


def why_left_out(transitions: Transitions) -> str:
    """Return the notes that `usable_steps` put in the `transitions` on the steps it removed."""
    return ". ".join(note for note in transitions.notes if _LEFT_OUT in note)


def is_usable(problem: Problem, transitions: Transitions) -> Mask:
    """Say for each of the `transitions` whether `usable_steps` keeps it under this `problem`."""
    require_fit(problem, transitions)
    dropped = is_past(problem.input_limits, transitions.inputs)
    if problem.log.inside_limits_only:
        dropped |= _starts_outside(problem, transitions)
    return ~dropped


def is_past(limits: Polytope | None, lowest: Array, highest: Array | None = None) -> Mask:
    """Say for each row whether `lowest`, or the box from there to `highest`, exceeds the limits."""
    past = np.zeros(len(lowest), dtype=bool)
    if limits is None:
        return past
    for first in range(0, len(lowest), _ROWS_AT_ONCE):
        some = slice(first, first + _ROWS_AT_ONCE)
        reach = lowest[some] @ limits.H.T
        if highest is not None:
            reach += (highest[some] - lowest[some]) @ np.maximum(limits.H, 0).T
        past[some] = (reach > _tolerant_sides(limits)).any(axis=1)
    return past


@lru_cache(maxsize=8)
def _tolerant_sides(limits: Polytope) -> Array:
    lower, upper = limits.bounding_box()
    return limits.h + _ON_THE_LIMIT * np.abs(limits.H) @ (upper - lower) / 2


def _starts_outside(problem: Problem, transitions: Transitions) -> Mask:
    return is_past(problem.enforced_limits, transitions.states)


def _count(which: Mask, transitions: Transitions) -> str:
    first = transitions.origin(int(which.argmax()))
    return f"{np.count_nonzero(which):,} of {len(which):,} steps (the first ends at {first})"


def steps_or_none(problem: Problem, transitions: Transitions | None) -> Transitions:
    """Return the `transitions`, or an empty log if the `problem`'s prior can certify it alone.

    Raises:
        InputError: `transitions` is of another type, or is None where the problem needs a log.
    """
    if isinstance(transitions, Transitions):
        return transitions
    if transitions is not None:
        raise InputError("the data must be Transitions, as from load_log or Transitions.from_run")
    for is_needed, why in (
        (problem.prior is None, "has no prior"),
        (isinstance(problem.disturbance, DisturbanceEstimate), "estimates its disturbance"),
        (problem.learn_trim, "has `history`, or a trim to learn"),
    ):
        if is_needed:
            raise InputError(f"a log is needed, as the problem {why}; name one")
    assert problem.prior is not None
    # Over a short sample a state mostly stays what it was, and no data would expose the mistake.
    if (np.diag(problem.prior.center) <= 0).all() and not problem.is_continuous:
        raise InputError(
            "prior.A has no positive entry on its diagonal, as in continuous time, but is read as "
            "one sample's; add `time: continuous` to the prior, or a log that shows it to be right"
        )
    return Transitions.empty(len(problem.states), len(problem.inputs))
