"""Whether logs really justify a model set."""

import numpy as np

from ..arrays import Array
from ..errors import NoCertificateError
from .identification import SLACK, identify_under, step_sizes, step_slabs
from .model_set import ModelSet, Part
from .transitions import Transitions
from .usable_steps import usable_steps

_ROUNDS = 50


def unsupported_by(claimed: ModelSet, transitions: Transitions) -> str | None:
    """Return None if `claimed` is proved to hold every model that explains the logs, or why not.

    The logs' own set is built with half the usual slack, which leaves room for the proof.
    """
    frame = claimed.frame
    transitions = usable_steps(frame.problem, transitions)
    try:
        found = identify_under(frame, claimed.disturbance, transitions, SLACK / 2)
    except NoCertificateError as error:
        return f"the logs do not support the certificate. {error}"
    regressors, targets = frame.data(transitions)
    for part, own in zip(claimed.parts, found.parts, strict=True):
        if not _is_within(own, part, regressors, targets - found.noise.center):
            names = ", ".join(frame.problem.states[state] for state in part.states)
            return (
                f"the logs allow models of {names} that the certificate leaves out; give every "
                "log that it was learned from, or learn it again from these"
            )
    return None


def _is_within(own: Part, claimed: Part, regressors: Array, targets: Array) -> bool:
    stated, models = claimed.models, own.models
    axes = np.eye(len(stated.lower))
    directions = np.concatenate([axes, -axes, stated.rows, -stated.rows])
    sides = np.concatenate(
        [stated.upper, -stated.lower, stated.radii + stated.middles, stated.radii - stated.middles]
    )
    slack = SLACK / 2 * step_sizes(regressors, targets)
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
            excess = (np.abs(errors @ own.normals.T) - own.reach).max(axis=1) - slack
            if excess.max(initial=0.0) <= SLACK / 20:
                return False
            steps.add(int(excess.argmax()))
        chosen = sorted(steps)
        models = models.cut(*step_slabs(own, regressors[chosen], targets[chosen], SLACK / 2))
    return False
