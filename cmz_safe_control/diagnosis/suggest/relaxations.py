"""What would certify where no setting does. Only the user can grant it, so it is never written."""

import math
from collections.abc import Iterator

import numpy as np

from ...errors import Cause
from ...kinds.base.diagnosis import Edit, tidy
from ...model.problem import DisturbanceEstimate
from ...sets.polytope import Polytope
from .candidates import Change
from .trials import Trial, Trials

_WIDER = (1.2, 1.5, 2, 3, 5, 10)
_ABOUT_THE_LIMITS = (Cause.ACTUATOR, Cause.DISTURBANCE, Cause.SAMPLE_TIME, Cause.MISSING_STATE)


def relaxation(trials: Trials, cause: Cause, share: float) -> Change | None:
    """Return edits of the limits or the disturbance that were tried and certify, if there are any.

    They build on the setting that came nearest. `share` is that of the user's own problem.
    """
    problem = trials.file.problem()
    candidates: Iterator[Change]
    if cause is Cause.CONTRADICTION and not isinstance(problem.disturbance, DisturbanceEstimate):
        estimate = {"estimate": {"margin": DisturbanceEstimate().margin}}
        candidates = iter([(Edit("disturbance", estimate, ""),)])
    elif problem.enforced_limits is not None:
        known = [t for t in (Trial((), share=share), *trials.made) if not math.isnan(t.share)]
        nearest = (
            min(known, key=lambda trial: trial.share)
            if problem.traits.has_history and known
            else None
        )
        if nearest is None and cause not in _ABOUT_THE_LIMITS:
            return None
        candidates = _wider(trials, nearest or Trial((), share=1.0), cause)
    else:
        return None
    return next((edits for edits in candidates if trials.run(edits).certifies), None)


def _wider(trials: Trials, nearest: Trial, cause: Cause) -> Iterator[Change]:
    problem = trials.file.problem()
    key, limits = "state_limits", problem.state_limits
    if cause is Cause.ACTUATOR and problem.input_limits is not None:
        key, limits = "input_limits", problem.input_limits
    if _is_box(limits):
        lower, upper = limits.bounding_box()
        for factor in [factor for factor in _WIDER if factor > nearest.share]:
            more = (factor - 1) * (upper - lower) / 2
            sides = {"lower": lower - more, "upper": upper + more}
            box = {side: [tidy(value) for value in values] for side, values in sides.items()}
            yield (*nearest.edits, Edit(key, box, ""))


def _is_box(limits: Polytope) -> bool:
    return bool((np.count_nonzero(limits.H, axis=1) == 1).all())
