"""Why there is no certificate, found by changing one thing at a time."""

from dataclasses import replace

import numpy as np

from ..arrays import Indices
from ..errors import Cause, ContradictionError, NoCertificateError
from ..model.excitation import least_excited
from ..model.frame import Frame
from ..model.least_bound import least_bound
from ..model.model_set import ModelSet
from ..model.problem import DisturbanceEstimate, Problem
from ..model.transitions import Transitions
from ..sets.zonotope import Zonotope
from ..synthesis.contractive.exact import least_contraction
from ..synthesis.contractive.loop import Loop
from ..synthesis.contractive.methods import exact_design
from ..synthesis.contractive.worst_case import worst_cases
from .what_if import certifies, outliers, slower, would_work_if_known

_Finding = tuple[Cause, str] | None


def explain_failure(
    model_set: ModelSet, transitions: Transitions, contraction: float | None
) -> NoCertificateError:
    """Return an error that names the failing limit, the likeliest cause and what to try."""
    cause, advice = (
        _asks_too_much(model_set, contraction)
        or _certain_rows(model_set, transitions, contraction)
        or _too_short_a_step(model_set, transitions, contraction)
        or _too_little_excitation(model_set, transitions, contraction)
        or _actuator_or_disturbance(model_set, contraction)
    )
    message = f"No gain keeps the machine inside its limits. {_shortfall(model_set)}\n{advice}"
    if cause is Cause.CONTRACTION:
        message = advice
    elif cause is not Cause.ROWS:
        found, factor = outliers(model_set.frame, transitions)
        if factor < 0.7 and isinstance(model_set.frame.problem.disturbance, DisturbanceEstimate):
            message += (
                f"\nCertain rows also set the bound; without them it falls to {factor:.0%}: "
                f"{_listed(transitions, found)}."
            )
    return NoCertificateError(message, cause)


def explain_contradiction(
    problem: Problem, transitions: Transitions, error: ContradictionError
) -> ContradictionError:
    """Return the error with what would have to change for the data to fit."""
    frame = Frame.fitted(replace(problem, prior=None), transitions)
    regressors, targets = frame.data(transitions)
    stated = problem.disturbance
    if not isinstance(stated, Zonotope):
        return error
    lower, upper = stated.bounding_box()
    needed = least_bound(frame, regressors, targets - stated.center / frame.state_scale)[0]
    needed = needed * frame.state_scale
    allowed = (upper - lower) / 2
    state = int(((needed - allowed) / frame.state_scale).argmax())
    if needed[state] > allowed[state] + 1e-7 * frame.state_scale[state]:
        advice = (
            f"The log needs a disturbance bound of at least {needed[state]:.3g} for "
            f"{problem.states[state]}, and the problem states {allowed[state]:.3g}. Raise it, or "
            "use `disturbance: {estimate: {margin: 1.2}}`; and check the operating point, "
            "sample_time and input_delay."
        )
    else:
        suspects = "the prior" if problem.prior is not None else "the disturbance's shape"
        advice = f"Widen {suspects} or the disturbance, or check the units and the operating point."
    found, factor = outliers(frame, transitions)
    if factor < 0.7:
        advice += f"\nCertain rows stand out; check them first: {_listed(transitions, found)}."
    return ContradictionError(f"{error}\n{advice}", error.sample)


def _shortfall(model_set: ModelSet) -> str:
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


def _asks_too_much(model_set: ModelSet, contraction: float | None) -> _Finding:
    relaxed = None if contraction is None else exact_design(model_set, None)
    if contraction is None or relaxed is None:
        return None
    fails, works = contraction, relaxed.contraction + 1e-4
    for _ in range(3):
        middle = (fails + works) / 2
        fails, works = (fails, middle) if exact_design(model_set, middle) else (middle, works)
    return Cause.CONTRACTION, (
        f"No gain was found with a contraction of {contraction:g}, but there is one with "
        f"{np.ceil(works * 1e4) / 1e4:g}. Ask for that or for none, or record more data."
    )


def _certain_rows(model_set: ModelSet, transitions: Transitions, level: float | None) -> _Finding:
    problem = model_set.frame.problem
    if not isinstance(problem.disturbance, DisturbanceEstimate):
        return None
    found, factor = outliers(model_set.frame, transitions)
    rest = np.delete(np.arange(len(transitions)), found)
    if factor > 0.7 or not certifies(problem, transitions[rest], level):
        return None
    return Cause.ROWS, (
        f"Cause: certain rows set the estimated disturbance: {_listed(transitions, found)}. "
        f"Without them it falls to {factor:.0%}, and there is a certificate. If they are logging "
        "faults, empty those cells; if the machine really jumped, the refusal stands."
    )


def _too_short_a_step(
    model_set: ModelSet, transitions: Transitions, level: float | None
) -> _Finding:
    frame, problem = model_set.frame, model_set.frame.problem
    estimated = isinstance(problem.disturbance, DisturbanceEstimate)
    for factor in (2, 5, 10, 20, 50):
        longer = slower(transitions, factor)
        if len(longer) < 6 * frame.shape[1]:
            break
        trial = replace(
            problem,
            prior=None,
            sample_time=factor * problem.sample_time,
            disturbance=problem.disturbance if estimated else DisturbanceEstimate(),
        )
        free = replace(frame, problem=trial)
        one, many = (
            least_bound(free, *free.data(steps))[0].sum() for steps in (transitions, longer)
        )
        # A true disturbance piles up over a longer step. Sensor noise does not.
        noise_like = many < (0.6 * factor if estimated else 1.5) * one
        if noise_like and certifies(trial, longer, level and level**factor):
            return Cause.SAMPLE_TIME, (
                "Cause: too short a sample time. Noise outweighs what the inputs do in one step. "
                f"Try sample_time: {trial.sample_time:g}, at which this log certifies with an "
                "estimated disturbance."
            )
    return None


def _too_little_excitation(
    model_set: ModelSet, transitions: Transitions, level: float | None
) -> _Finding:
    frame, n = model_set.frame, model_set.frame.shape[0]
    lower, upper = model_set.scaled_box
    effect = slice(n, n + len(frame.problem.inputs))
    sign_unknown = ((lower[:, effect] < -0.01) & (upper[:, effect] > 0.01)).any(axis=0)
    sign_unknown &= ((lower[:, effect] < 0) & (upper[:, effect] > 0)).all(axis=0)
    regressors = frame.data(transitions)[0]
    weakest = np.linalg.eigvalsh(regressors.T @ regressors)[0]
    well_shaken = len(regressors) > 20 * frame.shape[1] and weakest > 0.01 * len(regressors)
    if not (would_work_if_known(model_set, level) or (sign_unknown.any() and not well_shaken)):
        return None
    return Cause.EXCITATION, (
        "Cause: too little excitation; the models that fit differ too much for one gain. "
        f"In the data, {least_excited(frame.problem, regressors)}, or narrow the prior and the "
        "disturbance bound."
    )


def _actuator_or_disturbance(model_set: ModelSet, level: float | None) -> tuple[Cause, str]:
    problem = model_set.frame.problem
    inputs = " and ".join(problem.inputs)
    shares = (0.9, 0.7, 0.5, 0.3, 0.1, 0.01)
    share = next((s for s in shares if would_work_if_known(model_set, level, noise=s)), None)
    smaller = f"a disturbance about {share:.0%} of this one" if share else ""
    factors = () if problem.input_limits is None else (1.2, 1.5, 2, 3, 5, 10, 100, 1000)
    for factor in factors:
        if would_work_if_known(model_set, level, actuator=factor):
            return Cause.ACTUATOR, (
                f"Cause: too weak an actuator. The range of {inputs} would have to be about "
                f"{factor:g} times as wide. Try wider input_limits, {smaller and smaller + ', '}"
                "or an operating point that the machine holds with less effort."
            )
    if share is None:
        return Cause.ACTUATOR, (
            f"Cause: too weak an actuator. Even with next to no disturbance, {inputs} cannot "
            "steady every state. Check the columns, or add an input that acts on the others."
        )
    estimated = isinstance(problem.disturbance, DisturbanceEstimate)
    error = " and estimation error" if problem.estimation_error.any() else ""
    return Cause.DISTURBANCE, (
        f"Cause: too large a disturbance{error} for these limits, however strong the actuator. "
        f"It would take {smaller}. Try wider state_limits, or "
        + (
            "a cleaner log, or more states that explain the motion."
            if estimated
            else "a tighter bound."
        )
    )


def _listed(transitions: Transitions, steps: Indices) -> str:
    more = f" and {len(steps) - 5} more" if len(steps) > 5 else ""
    return ", ".join(transitions.origin(step) for step in steps[:5]) + more
