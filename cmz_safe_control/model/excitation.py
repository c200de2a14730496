"""Whether the data have moved every state and input enough to tell their effects apart."""

from collections.abc import Sequence

import numpy as np

from ..arrays import Array
from ..errors import Cause, NoCertificateError
from .problem import Problem

_WEAKEST = 1e-7
_TOGETHER = 0.08  # of an input's motion: with less of its own, it only follows the others


def require_excitation(problem: Problem, regressors: Array) -> None:
    """Refuse, naming the culprit, unless the regressors have full rank (Assumption 5)."""
    count, size = regressors.shape
    otherwise = ", or give a prior." if problem.prior is None else "; a prior is not enough here."
    if count < size:
        raise NoCertificateError(
            f"Too little excitation: {count} steps cannot fix the {size} unknowns of each state's "
            f"equation. Record a longer log in which {' and '.join(problem.inputs)} varies"
            f"{otherwise}",
            Cause.EXCITATION,
        )
    spread = np.linalg.svd(regressors, compute_uv=False)
    if spread[-1] <= _WEAKEST * max(spread[0], np.sqrt(count)):
        raise NoCertificateError(
            f"Too little excitation: {least_excited(problem, regressors)}{otherwise}",
            Cause.EXCITATION,
        )


def least_excited(problem: Problem, regressors: Array) -> str:
    """Say which input or state the data tell least about, and what to record."""
    names, n = (*problem.states, *problem.inputs), len(problem.states)
    if len(regressors) < 2:
        return f"there are next to no data. Record a log in which {names[n]} varies"
    inputs_first = [*range(n, len(names)), *range(n)]
    for column in inputs_first:
        if np.ptp(regressors[:, column]) <= _WEAKEST:
            name = names[column]
            return f"{name} never varied, so its effect is unknown. Record a log in which it does"
    if together := moving_together(problem.inputs, regressors[:, n : len(names)]):
        return together
    own = np.array([_own_motion(regressors, column) for column in inputs_first])
    # Under feedback an input is a mix of states, and it is the input that the user can shake.
    own[len(problem.inputs) :] = 10 * own[len(problem.inputs) :] + _WEAKEST
    column = inputs_first[int(own.argmin())]
    amount = f"{_own_motion(regressors, column):.2%} of its half-range"
    if column >= n:
        return (
            f"{names[column]} varied by only {amount}, apart from what the other signals explain. "
            "Record a longer log with a larger random dither on it"
        )
    return (
        f"{names[column]} moved by only {amount}, apart from what the other signals explain. "
        f"Record a longer log with larger and slower changes of {' and '.join(problem.inputs)}"
    )


def moving_together(names: Sequence[str], inputs: Array) -> str:
    """Say which inputs only ever move in step with one another, and what to record; or nothing."""
    spread = inputs.std(axis=0)
    varied = np.flatnonzero(spread > _WEAKEST).tolist()
    if len(varied) < 2 or len(inputs) <= 2 * len(varied):
        return ""
    scaled = (inputs - inputs.mean(axis=0))[:, varied] / spread[varied]
    tied = [names[index] for k, index in enumerate(varied) if _own_motion(scaled, k) < _TOGETHER]
    if len(tied) < 2:
        return ""
    return (
        f"{' and '.join(tied)} only move together, so their effects cannot be told apart. "
        "Record a log in which each varies by itself"
    )


def _own_motion(regressors: Array, column: int) -> float:
    others, own = np.delete(regressors, column, axis=1), regressors[:, column]
    rest = own - others @ np.linalg.lstsq(others, own, rcond=None)[0]
    return float(np.sqrt(np.mean(rest**2)))
