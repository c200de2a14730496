"""Whether logs really justify a model set."""

from copy import copy
from dataclasses import replace

import numpy as np

from ..arrays import Array
from ..errors import NoCertificateError
from ..sets.polytope import Polytope
from ..sets.slabs import SlabSet
from .identification import (
    SLACK,
    identify_under,
    reading_errors,
    step_radii,
    step_slabs,
    widening_in,
)
from .model_set import ModelSet, Part
from .transitions import Transitions
from .usable_steps import usable_steps, why_left_out

_ROUNDS = 50


def unsupported_by(certified: ModelSet, transitions: Transitions) -> str | None:
    """Return None if `certified` is proved to hold every model that explains the logs, or why not.

    The logs' own set is built with half the usual slack, which leaves room for the proof.
    A disturbance has to cover jitter and latency anyway, so a set need not be widened for them.

    Args:
        certified: The model set that a certificate states.
        transitions: The logs' steps, in the problem's units.
    """
    scaling = certified.scaling
    steps = usable_steps(scaling.problem, transitions)
    fault = _fault(certified, steps)
    if fault is None or (steps.jitter is not None and _fault(certified, _on_beat(steps)) is None):
        return None
    # The answer stays no. What follows only finds out whether an earlier release explains it.
    if _fits_if_exact(certified, steps):
        return (
            "it takes the logs' numbers and times as exact, but their rounding, resampling or "
            "phase allows models that it leaves out; learn it again"
        )
    if _fits_with_left_out(certified, steps):
        return f"it rests on steps that are now left out: {why_left_out(steps)}; learn it again"
    return fault


def miss_of_reading(certified: ModelSet, transitions: Transitions) -> Array | None:
    """Bound what a set overlooks by taking its logs as exact, or return None if it is not that.

    Inside the limits, any model that explains the logs moves each scaled state by at most this
    much more than some model of `certified` does (outer). A guarantee with that much room still
    holds.
    The proof enlarges `certified` about its centre until it holds the logs' own set.

    Args:
        certified: The model set that a certificate states.
        transitions: The logs' steps, in the problem's units.
    """
    scaling, problem = certified.scaling, certified.scaling.problem
    steps = _on_beat(usable_steps(problem, transitions))
    if problem.input_limits is None or not _fits_if_exact(certified, steps):
        return None
    try:
        found = identify_under(scaling, certified.disturbance, steps, SLACK / 2)
    except NoCertificateError:
        return None
    excess = []
    for part, own in zip(certified.parts, found.parts, strict=True):
        stated, centre = part.models, certified.centre[part.states].ravel()
        directions, sides = _inequalities(stated)
        room = sides - directions @ centre
        if stated.parent is not None or not (room > 0).all():
            return None
        growth = max(((own.models.support(directions)[0] - sides) / room).max(), 0.0)
        excess.append(growth * np.maximum(stated.upper - centre, centre - stated.lower))
    # The true state is within its estimation error of the measured one.
    corners = np.array(problem.state_limits.bounding_box())
    corners += np.outer([-1, 1], problem.estimation_error)
    regressors = scaling.regressors(corners, np.array(problem.input_limits.bounding_box()))
    return certified.assemble(tuple(excess)) @ np.abs(regressors).max(axis=0)


def _on_beat(steps: Transitions) -> Transitions:
    if steps.jitter is None:
        return steps
    return replace(steps, errors=steps.error_bounds() - steps.jitter, jitter=None)


def _as_exact(steps: Transitions) -> Transitions:
    return replace(steps, errors=np.zeros_like(steps.error_bounds()), jitter=None)


def _fits_if_exact(certified: ModelSet, steps: Transitions) -> bool:
    has_errors = reading_errors(certified.scaling, steps) is not None
    return has_errors and _fault(certified, _as_exact(steps)) is None


def _fits_with_left_out(certified: ModelSet, steps: Transitions) -> bool:
    """Try the steps from outside the state limits alone, and then the clipped ones too."""
    if steps.left_out is None:
        return False
    everything = Transitions.concatenate([steps, steps.left_out])
    limits = certified.scaling.problem.input_limits
    return any(
        _fault(_trusting(certified, input_limits), data) is None
        for input_limits, data in ((limits, everything), (None, _as_exact(everything)))
    )


def _inequalities(models: SlabSet) -> tuple[Array, Array]:
    """Return the box and the slabs as `directions·θ ≤ sides`."""
    axes = np.eye(len(models.lower))
    slabs = models.radii + models.middles, models.radii - models.middles
    return (
        np.concatenate([axes, -axes, models.rows, -models.rows]),
        np.concatenate([models.upper, -models.lower, *slabs]),
    )


def _trusting(certified: ModelSet, input_limits: Polytope | None) -> ModelSet:
    """Return the same set, under a problem that can use every step within these input limits."""
    problem = certified.scaling.problem
    log = replace(problem.log, inside_limits_only=False)
    trusting = copy(problem)  # With `history`, a new one would refuse to have no input limits.
    vars(trusting).update(input_limits=input_limits, log=log)
    return replace(certified, scaling=replace(certified.scaling, problem=trusting))


def _fault(certified: ModelSet, steps: Transitions) -> str | None:
    scaling = certified.scaling
    try:
        found = identify_under(scaling, certified.disturbance, steps, SLACK / 2)
    except NoCertificateError as error:
        return f"the logs do not support the certificate. {error}"
    regressors, targets = scaling.data(steps)
    data = regressors, targets - found.noise.center, widening_in(found, steps, SLACK / 2)
    for part, own in zip(certified.parts, found.parts, strict=True):
        if not _is_within(own, part.models, *data):
            names = ", ".join(scaling.problem.states[state] for state in part.states)
            return (
                f"the logs allow models of {names} that the certificate leaves out; give every "
                "log that it was learned from, or learn it again from these"
            )
    return None


def _is_within(
    own: Part, stated: SlabSet, regressors: Array, targets: Array, widening: Array
) -> bool:
    models = own.models
    directions, sides = _inequalities(stated)
    radii = step_radii(own, regressors, targets, SLACK / 2, widening)
    for _ in range(_ROUNDS):
        bounds, points = models.support(directions)
        unproved = ~(bounds <= sides)
        if not unproved.any():
            return True
        directions, sides = directions[unproved], sides[unproved]
        # The cap may have dropped the very steps that the proof needs, so fetch them back.
        steps = set()
        for point in points[unproved]:
            errors = targets[:, own.states] - regressors @ point.reshape(len(own.states), -1).T
            excess = (np.abs(errors @ own.normals.T) - radii).max(axis=1)
            if excess.max(initial=0.0) <= SLACK / 20:
                return False
            steps.add(int(excess.argmax()))
        chosen = sorted(steps)
        slabs = step_slabs(own, regressors[chosen], targets[chosen], SLACK / 2, widening[chosen])
        models = models.cut(*slabs)
    return False
