"""Why no gain was found for a model that fits its log, by changing one thing at a time."""

from dataclasses import replace

import numpy as np

from ...errors import Cause
from ...model.excitation import least_excited
from ...model.model_set import ModelSet
from ...model.problem import DisturbanceEstimate
from ...model.transitions import Transitions
from ..base.finding import Finding
from .exact import least_contraction
from .loop import Loop
from .methods import exact_design
from .what_if import certifies, listed, outliers, would_work_if_known
from .worst_case import worst_cases

_BISECTIONS = 3
_ACTUATOR_FACTORS = (1.2, 1.5, 2, 3, 5, 10, 100, 1000)
_DISTURBANCE_SHARES = (0.9, 0.7, 0.5, 0.3, 0.1, 0.01)
_FAINT = 0.01  # in scaled units: an effect, or a regressor's mean square, that is next to none
_ESTIMATED = "judging by the model that fits best"
_STEPS_FOR_A_LONG_LOG = 20  # for each unknown


def cause_of_no_gain(model_set: ModelSet, transitions: Transitions, level: float | None) -> Finding:
    """Return the likeliest cause."""
    return (
        _certain_rows(model_set, transitions, level)
        or _too_little_excitation(model_set, transitions, level)
        or _actuator_or_disturbance(model_set, level)
    )


def shortfall(model_set: ModelSet) -> str:
    """Say which limit fails, and by how much."""
    loop = Loop.around_trim(model_set)
    if loop.problem.input_delay:  # measure without it, as the set of the limits needs none
        frame = replace(model_set.frame, problem=replace(loop.problem, input_delay=0))
        loop = Loop(replace(model_set, frame=frame), loop.trim)
    design = least_contraction(loop, loop.limits(), gap=1e-4)
    if design.contraction < 1:
        return f"With no input_delay the contraction would be {design.contraction:.3f}."
    shape = design.shape
    cases = worst_cases(design.loop, shape.rows, shape.vertices, design.gain)
    facet = int(cases.facets[cases.values.argmax()])
    over = (design.contraction - 1) * loop.measured_limits.h[facet]
    weights = np.abs(loop.measured_limits.H[facet])
    over /= weights.max() if np.count_nonzero(weights) == 1 else 1.0
    return (
        f"At best, one step passes the limit {shape.limits[facet]} by {over:.3g} (contraction "
        f"{design.contraction:.3f}, which must be below 1), and no smaller invariant set was found."
    )


def reachable_contraction(model_set: ModelSet, contraction: float) -> str:
    """Offer a contraction that was found, if the one asked for is all that stands in the way."""
    relaxed = exact_design(model_set, None)
    if relaxed is None:
        return ""
    fails, works = contraction, relaxed.contraction + 1e-4
    for _ in range(_BISECTIONS):
        middle = (fails + works) / 2
        fails, works = (fails, middle) if exact_design(model_set, middle) else (middle, works)
    return (
        f"No gain was found with a contraction of {contraction:g}, but there is one with "
        f"{np.ceil(works * 1e4) / 1e4:g}. Ask for that or for none."
    )


def _certain_rows(
    model_set: ModelSet, transitions: Transitions, level: float | None
) -> Finding | None:
    problem = model_set.frame.problem
    if not isinstance(problem.disturbance, DisturbanceEstimate):
        return None
    found, factor = outliers(model_set.frame, transitions)
    rest = np.delete(np.arange(len(transitions)), found)
    if not len(found) or not certifies(problem, transitions[rest], level):
        return None
    return Finding(
        Cause.ROWS,
        f"certain steps set the estimated disturbance: {listed(transitions, found)}. Without "
        f"them it falls to {factor:.0%}, and there is a certificate. They may be real jumps of "
        "the machine, and then the refusal stands. Only if you know them for logging faults, "
        "leave them out with `log: {skip: ...}`.",
    )


def _too_little_excitation(
    model_set: ModelSet, transitions: Transitions, level: float | None
) -> Finding | None:
    frame, n = model_set.frame, model_set.frame.shape[0]
    lower, upper = model_set.scaled_box
    effect = slice(n, n + len(frame.problem.inputs))
    sign_unknown = ((lower[:, effect] < -_FAINT) & (upper[:, effect] > _FAINT)).any(axis=0)
    sign_unknown &= ((lower[:, effect] < 0) & (upper[:, effect] > 0)).all(axis=0)
    regressors = frame.data(transitions)[0]
    weakest = np.linalg.eigvalsh(regressors.T @ regressors)[0]
    is_long = len(regressors) > _STEPS_FOR_A_LONG_LOG * frame.shape[1]
    well_shaken = is_long and weakest > _FAINT * len(regressors)
    if not (would_work_if_known(model_set, level) or (sign_unknown.any() and not well_shaken)):
        return None
    return Finding(
        Cause.EXCITATION,
        "too little excitation; the models that fit differ too much for one gain. "
        f"In the data, {least_excited(frame.problem, regressors)}, or narrow the prior and the "
        "disturbance bound.",
    )


def _actuator_or_disturbance(model_set: ModelSet, level: float | None) -> Finding:
    problem = model_set.frame.problem
    inputs = " and ".join(problem.inputs)
    shares = (s for s in _DISTURBANCE_SHARES if would_work_if_known(model_set, level, noise=s))
    share = next(shares, None)
    smaller = f"a disturbance about {share:.0%} of this one" if share else ""
    for factor in () if problem.input_limits is None else _ACTUATOR_FACTORS:
        if would_work_if_known(model_set, level, actuator=factor):
            return Finding(
                Cause.ACTUATOR,
                f"too weak an actuator. The range of {inputs} would have to be about {factor:g} "
                f"times as wide{smaller and ', or it would take ' + smaller}, {_ESTIMATED}.",
            )
    if share is None:
        return Finding(
            Cause.ACTUATOR,
            f"too weak an actuator. Even with next to no disturbance, {inputs} cannot "
            f"steady every state, {_ESTIMATED}. Check that the columns are the right ones.",
        )
    error = " and estimation error" if problem.estimation_error.any() else ""
    return Finding(
        Cause.DISTURBANCE,
        f"too large a disturbance{error} for these limits, however strong the actuator. "
        f"It would take {smaller}, {_ESTIMATED}.",
    )
