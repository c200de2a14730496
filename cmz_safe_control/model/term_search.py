"""Finding a few nonlinear terms that explain a log. This is an estimate, and proves nothing."""

from collections.abc import Iterator, Sequence
from itertools import combinations_with_replacement
from typing import NamedTuple

import numpy as np

from ..arrays import Array
from ..cancellation import stop_if_asked
from ..common.expressions import is_name
from .problem import Problem
from .terms import parse_term
from .transitions import Transitions

_MOST_FOUND = 8  # a large free search fits a log, and is wild outside it
# The most that a term may leave of a state's squared error, on steps that the fit did not see.
_CLEARLY, _SOMEWHAT = 0.7, 0.95
# The last fifth of a log is left alone, as it tests the error bound.
_FITTED, _SEEN = 0.6, 0.8
_MOST_STEPS, _STEPS_FOR_EACH_UNKNOWN = 4_000, 3
_ROUNDING = 1e-7  # of a column's size
_OF_ONE_STATE = ("sin({0})", "cos({0})", "{0} * abs({0})")


def find_terms(problem: Problem, steps: Transitions) -> tuple[str, ...]:
    """Add, one at a time, the candidate that best explains what is left, while it clearly helps.

    A term must clearly help a model that looks one or two samples back. It must always help the
    second, so that a lag is not taken for a term.
    """
    names, texts = problem.states + problem.inputs, list(_candidates(problem))
    paired = np.flatnonzero(steps.follows())
    paired = paired[: int(_SEEN * len(paired))]
    paired = paired[np.linspace(0, len(paired) - 1, min(len(paired), _MOST_STEPS)).astype(int)]
    first = int(len(paired) * _FITTED / _SEEN)
    if not texts or first < _STEPS_FOR_EACH_UNKNOWN * (2 * len(names) + 3):
        return ()
    points = np.c_[steps.states, steps.inputs][np.c_[paired, paired - 1]]  # steps × lags × names
    values = dict(zip(names, points.transpose(2, 0, 1), strict=True))
    pool = np.array([parse_term(text, names).at(values) for text in texts])
    pool = _standardised(np.where(np.isfinite(pool).all(axis=(1, 2), keepdims=True), pool, 0.0))
    targets, fits = _standardised(steps.next_states[paired]), []
    for lags in (1, 2):
        linear = np.c_[
            _standardised(points[:, :lags].reshape(len(points), -1)), np.ones(len(points))
        ]
        fits.append(_Leftovers(targets, pool[..., :lags], first).after(linear))
    found: list[str] = []
    while len(found) < _MOST_FOUND:
        stop_if_asked()
        short, long = (fit.shares() for fit in fits)
        shares = np.where(long < _SOMEWHAT, np.minimum(short, long), 1.0).min(axis=1)
        if not shares[best := int(shares.argmin())] < _CLEARLY:
            break
        found.append(texts[best])
        fits = [fit.after(fit.pool[best]) for fit in fits]
    return tuple(found)


class _Leftovers(NamedTuple):
    """What a fit to the `first` steps leaves of the targets, and of each candidate's columns."""

    targets: Array
    pool: Array
    first: int

    def after(self, regressors: Array) -> "_Leftovers":
        """Return what is left once these regressors are in the fit too."""
        targets, pool = (_unexplained(each, regressors, self.first) for each in self[:2])
        return _Leftovers(targets, pool, self.first)

    def shares(self) -> Array:
        """Return what each candidate leaves of each state's squared error, in the later steps."""
        errors = [self.targets, *(_unexplained(self.targets, c, self.first) for c in self.pool)]
        squares = (
            np.array([(each[self.first :] ** 2).mean(axis=0) for each in errors]) + _ROUNDING**2
        )
        return np.asarray(squares[1:] / squares[0])


def _candidates(problem: Problem) -> Iterator[str]:
    states, inputs = map(_written, (problem.states, problem.inputs))
    for name, least in zip(states, problem.state_limits.bounding_box()[0], strict=True):
        if name:
            yield from (form.format(name) for form in _OF_ONE_STATE)
            yield from [f"sqrt({name})"] * int(least >= 0)
    for one, other in combinations_with_replacement(filter(None, states + inputs), 2):
        if one in states:
            yield f"{one} * {other}"


def _written(names: Sequence[str]) -> list[str]:
    """Return each name as a term has it, or nothing if none can."""
    return [name if is_name(name) else f"`{name}`" * ("`" not in name) for name in names]


def _standardised(columns: Array) -> Array:
    centred = columns - columns.mean(axis=-2, keepdims=True)
    return np.asarray(centred / (centred.std(axis=-2, keepdims=True) + 1e-300))


def _unexplained(targets: Array, regressors: Array, first: int) -> Array:
    """Return what is left of the targets, in all steps, by least squares on the first ones."""
    basis, sizes, axes = np.linalg.svd(regressors[:first], full_matrices=False)
    seen = sizes > _ROUNDING * np.sqrt(first)
    weights = basis[:, seen].T @ targets[..., :first, :]
    return np.asarray(targets - regressors @ (axes[seen].T / sizes[seen]) @ weights)
