"""The `terms` of a nonlinear model: expressions of the states and inputs, by name."""

from collections.abc import Sequence
from typing import Any

import numpy as np

from .. import capacity
from ..arrays import Array
from ..common.expressions import Expression
from ..common.intervals import Interval
from ..errors import InputError

_MOST_BOXES, _MOST_ROUNDS = 4_000, 60  # into which the limits are split, to see a term defined


def parse_term(text: str, names: Sequence[str]) -> Expression:
    """Return the tree of a term, given the names of the states and the inputs."""
    remedy = f"a term may use numbers, and the states and inputs: {', '.join(names)}"
    return Expression.parse(text, names, remedy)


def checked_terms(given: Any, names: Sequence[str], box: Array) -> tuple[str, ...]:
    """Return terms that differ from one another, and are defined all over a box of limits."""
    if not (isinstance(given, list | tuple) and 1 <= len(given) <= capacity.MAX_TERMS):
        raise InputError(
            f"terms must be auto, or a list of 1 to {capacity.MAX_TERMS} expressions (the limit), "
            f'such as ["sin({names[0]})"]'
        )
    trees: list[Expression] = []
    for index, text in enumerate(given):
        try:
            if not isinstance(text, str):
                raise InputError("it must be an expression of the states and inputs, in quotes")
            trees.append(parse_term(text, names))
            if not trees[-1].names:
                raise InputError("it is a constant, which the model has anyway; remove it")
            if trees.index(trees[-1]) < index:
                raise InputError(f"it repeats terms[{trees.index(trees[-1])}]; remove it")
            _require_defined(trees[-1], names, box)
        except InputError as error:
            raise InputError(f"terms[{index}], {text!r:.80}: {error}") from None
    return tuple(" ".join(text.split()) for text in given)


def _require_defined(term: Expression, names: Sequence[str], box: Array) -> None:
    """Split the box wherever interval arithmetic is in doubt, until none is left."""
    used = [place for place, name in enumerate(names) if name in term.names]
    own = [names[place] for place in used]
    lower, upper = box[:1, used], box[1:, used]
    for round_ in range(_MOST_ROUNDS):
        points = np.vstack([(lower + upper) / 2, lower, upper])
        is_undefined = ~np.isfinite(term.at(dict(zip(own, points.T, strict=True))))
        if is_undefined.any():
            raise InputError(_complaint("is undefined at", own, points[is_undefined.argmax()]))
        with np.errstate(all="ignore"):
            ranges = dict(zip(own, map(Interval, lower.T, upper.T), strict=True))
            in_doubt = ~np.isfinite(term.evaluate(ranges, Interval.around).lower)
        lower, upper = lower[in_doubt], upper[in_doubt]
        if not len(lower):
            return
        if len(lower) > _MOST_BOXES:
            break
        middle, is_split = (lower + upper) / 2, np.arange(len(own)) == round_ % len(own)
        lower, upper = (
            np.vstack([lower, np.where(is_split, middle, lower)]),
            np.vstack([np.where(is_split, middle, upper), upper]),
        )
    raise InputError(_complaint("may be undefined near", own, lower[0]))


def _complaint(what: str, names: Sequence[str], point: Array) -> str:
    where = ", ".join(f"{name} = {value:.4g}" for name, value in zip(names, point, strict=True))
    return f"it {what} {where}, which is inside the limits; narrow them, or change the term"
