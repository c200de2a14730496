"""Commands that were logged out of phase, and a note on the size of all errors of reading."""

from dataclasses import replace

import numpy as np

from ..arrays import Array, Indices
from ..model.problem import Problem
from ..model.transitions import Transitions
from ..sets.zonotope import Zonotope

_SIGNIFICANCE = 3.0  # standard errors
_LEAST_SHARE = 0.002  # of a sample; anything less is rounding
_PHASE_MARGIN = 1.5  # the states differ in how much the end of a sample matters to them
_STEPS_FOR_EACH_UNKNOWN = 5
_STEPS_AT_ONCE = 10_000  # so that a long log fits in memory
_LONGEST_HISTORY = 4  # of the fit, so that a hidden state is not mistaken for an early command
_NOTABLE = 0.01  # of the disturbance
_NOTABLE_OF_RANGE = 0.005


def with_phase_errors(problem: Problem, steps: Transitions, log: str) -> Transitions:
    """Add to the inputs' errors, if each command already acted before the time of its record.

    The times of messages, or of rows at the sample rate, cannot show that, but a fit can. So the
    size is an estimate, which only ever widens the model set.
    """
    if not isinstance(problem.disturbance, Zonotope):
        return steps
    share, uncertainty = _early_share(problem, steps)
    if share < max(uncertainty, _LEAST_SHARE):
        return steps
    assert steps.times is not None
    is_followed = np.roll(steps.follows(), -1)
    # A logger on a clock of its own slides through the sample, and `share` is only its mean.
    slide = abs((np.diff(steps.times)[is_followed[:-1]] / problem.sample_time - 1).sum()) / 2
    worst = _PHASE_MARGIN * (share + uncertainty) + min(slide, share + uncertainty)
    # Where the next command is not known, or slid past unlogged, it may be any in the log.
    is_known = is_followed & (worst < 1 or share + slide < 1)
    changes = np.abs(np.roll(steps.inputs, -1, axis=0) - steps.inputs)
    spans = np.where(is_known[:, None], changes, np.ptp(steps.inputs, axis=0))
    errors, n = steps.error_bounds().copy(), len(problem.states)
    errors[:, n:-n] += worst * spans
    note = (
        f"{log}: each command seems to act about {share * problem.sample_time:.2g} s before its "
        "logged time. That is an estimate; log each state at the moment that its command is sent"
    )
    return replace(steps, errors=errors, notes=(*steps.notes, note))


def _early_share(problem: Problem, steps: Transitions) -> tuple[float, float]:
    """Return the share of a step that the next command already drove, and its uncertainty.

    That command then helps to predict the step, and in the same direction as the step's own.
    """
    n, m, history = len(problem.states), len(problem.inputs), problem.history or 1
    lags = range(_LONGEST_HISTORY if isinstance(history, str) else min(history, _LONGEST_HISTORY))
    follows = steps.follows()
    # A log's first step follows none, so rolling never joins its two ends.
    used = np.flatnonzero(np.logical_and.reduce([np.roll(follows, lag - 1) for lag in lags]))
    if len(used) < _STEPS_FOR_EACH_UNKNOWN * (len(lags) * (n + m) + m + 1):
        return 0.0, np.inf

    def rows_of(some: Indices) -> Array:
        past = [part[some - lag] for lag in lags for part in (steps.states, steps.inputs)]
        change = steps.inputs[some + 1] - steps.inputs[some]
        return np.hstack([*past, change, steps.next_states[some]])

    # Least squares needs only the triangle of a QR of [regressors, targets], built part by part.
    parts = np.array_split(used, 1 + len(used) // _STEPS_AT_ONCE)
    first = rows_of(used[:1])  # counting from it leaves exactly nothing of a constant
    mean = first + sum((rows_of(some) - first).sum(axis=0) for some in parts) / len(used)
    triangle = np.zeros((0, len(lags) * (n + m) + m + n))
    for some in parts:
        triangle = np.asarray(np.linalg.qr(np.vstack([triangle, rows_of(some) - mean]), mode="r"))
    regressors, targets = triangle[:, :-n], triangle[:, -n:]
    sizes = np.linalg.norm(regressors, axis=0)
    if not sizes.all():
        return 0.0, np.inf
    gram = (regressors / sizes).T @ (regressors / sizes)
    if np.linalg.cond(gram) > 1e12:
        return 0.0, np.inf
    inverse = np.linalg.inv(gram) / np.outer(sizes, sizes)
    model = inverse @ regressors.T @ targets
    squares = (targets - regressors @ model) ** 2 + 1e-20 * targets**2
    scatter = squares.sum(axis=0) / len(used) + 1e-300
    own, early = model[n : n + m], model[-m:]
    weights = own / np.outer(np.diag(inverse)[-m:], scatter)
    evidence = float((weights * own).sum())
    if not 0 < evidence < np.inf:
        return 0.0, np.inf
    return float((weights * early).sum()) / evidence, _SIGNIFICANCE / np.sqrt(evidence)


def with_error_note(problem: Problem, steps: Transitions) -> Transitions:
    """Add a note on the errors of reading that are large enough to matter."""
    if not len(steps):
        return steps
    n, disturbance = len(problem.states), problem.disturbance
    names = (*problem.states, *problem.inputs)
    spans = np.r_[np.ptp(steps.states, axis=0), np.ptp(steps.inputs, axis=0)]
    largest = steps.error_bounds().max(axis=0)
    largest[:n] = np.maximum(largest[:n], largest[-n:])
    bounds = np.zeros(len(names))
    if stated := isinstance(disturbance, Zonotope):
        bounds[:n] = np.abs(disturbance.generators).sum(axis=1)
    listed = []
    for name, error, bound, span in zip(names, largest, bounds, spans, strict=False):
        if bound and error > _NOTABLE * bound:
            listed.append(f"{name} by {error:.2g} (its disturbance is {bound:.2g})")
        elif not bound and error > _NOTABLE_OF_RANGE * span > 0:
            listed.append(f"{name} by {error:.2g}")
    if not listed:
        return steps
    outcome = (
        "The model set is widened by each step's own errors"
        if stated
        else "The estimated error bound is fitted to the data as they were read"
    )
    if stated and steps.jitter is not None:
        outcome += ", but the disturbance must cover a loop's own jitter and latency"
    note = (
        f"rounding and timing in the log may, at worst, have moved {', '.join(listed)}. {outcome}"
    )
    return replace(steps, notes=(*steps.notes, note))
