"""Commands that were logged out of phase, and a note on the size of all errors of reading."""

from dataclasses import replace

import numpy as np

from ..model.problem import Problem
from ..model.transitions import Transitions
from ..sets.zonotope import Zonotope

_SURELY = 3.0  # standard errors
_LEAST_SHARE = 0.002  # of a sample; anything less is rounding
_PHASE_MARGIN = 1.5  # the states differ in how much the end of a sample matters to them
_STEPS_FOR_EACH_UNKNOWN = 5
_WORTH_A_NOTE = 0.01  # of the disturbance
_WORTH_A_NOTE_OF_RANGE = 0.005


def with_phase_errors(problem: Problem, steps: Transitions, log: str) -> Transitions:
    """Add to the inputs' errors, if each row's command already acted before that row's time.

    The times of rows at the sample rate cannot show that. A fit can: the next row's command then
    helps to predict this step, and in the same direction as its own. So the size is an estimate,
    which only ever widens the model set.
    """
    if not isinstance(problem.disturbance, Zonotope) or problem.history not in (None, 1):
        return steps
    n, m = len(problem.states), len(problem.inputs)
    followed = np.flatnonzero(steps.follows()) - 1
    if len(followed) < _STEPS_FOR_EACH_UNKNOWN * (n + 2 * m + 1):
        return steps
    changes = steps.inputs[followed + 1] - steps.inputs[followed]
    regressors = np.hstack([steps.states[followed], steps.inputs[followed], changes])
    regressors -= regressors.mean(axis=0)
    targets = steps.next_states[followed] - steps.next_states[followed].mean(axis=0)
    sizes = regressors.std(axis=0)
    if (
        not sizes.all()
        or np.linalg.cond(gram := (regressors / sizes).T @ (regressors / sizes)) > 1e12
    ):
        return steps
    inverse = np.linalg.inv(gram) / np.outer(sizes, sizes)
    model = inverse @ regressors.T @ targets
    scatter = (targets - regressors @ model).var(axis=0) + 1e-20 * targets.var(axis=0) + 1e-300
    own, early = model[n : n + m], model[n + m :]
    weights = own / np.outer(np.diag(inverse)[n + m :], scatter)
    evidence = float((weights * own).sum())
    if not 0 < evidence < np.inf:
        return steps
    share, doubt = float((weights * early).sum()) / evidence, _SURELY / np.sqrt(evidence)
    if share < max(doubt, _LEAST_SHARE):
        return steps
    # Where the next command is not known, it may be any that the log holds.
    spans = np.tile(np.ptp(steps.inputs, axis=0), (len(steps), 1))
    spans[followed] = np.abs(changes)
    errors = steps.error_bounds().copy()
    errors[:, n : n + m] += _PHASE_MARGIN * (share + doubt) * spans
    note = (
        f"{log}: each command seems to act "
        f"about {share * problem.sample_time:.2g} s before the time of its row. That is an "
        "estimate; log each state at the moment that its command is sent"
    )
    return replace(steps, errors=errors, notes=(*steps.notes, note))


def with_error_note(problem: Problem, steps: Transitions) -> Transitions:
    """Add a note on the errors of reading that are large enough to matter."""
    if not len(steps):
        return steps
    n, disturbance = len(problem.states), problem.disturbance
    names, values = (*problem.states, *problem.inputs), np.hstack([steps.states, steps.inputs])
    largest = steps.error_bounds().max(axis=0)
    largest[:n] = np.maximum(largest[:n], largest[-n:])
    stated = isinstance(disturbance, Zonotope)
    bounds = np.zeros(len(names))
    if isinstance(disturbance, Zonotope):
        bounds[:n] = np.abs(disturbance.generators).sum(axis=1)
    listed = []
    for name, error, bound, span in zip(
        names, largest, bounds, np.ptp(values, axis=0), strict=False
    ):
        if bound and error > _WORTH_A_NOTE * bound:
            listed.append(f"{name} by {error:.2g} (its disturbance is {bound:.2g})")
        elif not bound and error > _WORTH_A_NOTE_OF_RANGE * span > 0:
            listed.append(f"{name} by {error:.2g}")
    if not listed:
        return steps
    outcome = (
        "The model set is widened by each step's own errors"
        if stated
        else "An estimated disturbance holds only as much of that as the fit leaves over"
    )
    note = (
        f"rounding and timing in the log may, at worst, have moved {', '.join(listed)}. {outcome}"
    )
    return replace(steps, notes=(*steps.notes, note))
