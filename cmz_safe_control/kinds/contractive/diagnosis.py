"""Why no gain was found, by changing one thing at a time. The variations never certify."""

from collections.abc import Sequence
from dataclasses import replace

import numpy as np

from ...arrays import Indices
from ...errors import Cause, ContradictionError, NoCertificateError
from ...model.excitation import least_excited
from ...model.identification import identify
from ...model.least_bound import least_bound
from ...model.model_set import ModelSet
from ...model.problem import DisturbanceEstimate, Problem
from ...model.scaling import Scaling
from ...model.transitions import Transitions
from ...progress import report
from ...sets.polytope import Polytope
from ...sets.zonotope import Zonotope
from ..base.diagnosis import Diagnosis, Explanation, Finding, OutlierSearch
from .certificate import Certificate
from .estimate_review import audit, review
from .exact import least_contraction
from .invariant_set import likely_has_a_set
from .learn import NoGainError
from .loop import Loop
from .methods import exact_design, on_limits
from .worst_case import worst_cases

_MOST_STATES_WITHOUT_HISTORY = 6  # past them, each try of the contractive kind takes long
_BISECTIONS = 3
_ACTUATOR_FACTORS = (1.2, 1.5, 2, 3, 5, 10, 100, 1000)
_DISTURBANCE_SHARES = (0.9, 0.7, 0.5, 0.3, 0.1, 0.01)
_FAINT = 0.01  # in scaled units: an effect, or a regressor's mean square, that is next to none
_ESTIMATED = "judging by the model that fits best"
_STEPS_FOR_A_LONG_LOG = 20  # for each unknown
_ROUNDING = 1e-7  # of a state's half-width
_LISTED = 5


class ContractiveDiagnosis(Diagnosis[Certificate]):
    """Looks into the limits where the log shows no cause, and reviews an estimated bound."""

    def size_warning(self, problem: Problem) -> str:
        size = problem.layout().size
        if size <= _MOST_STATES_WITHOUT_HISTORY:
            return ""
        return (
            f"with {size} states{' and commands in flight' if problem.input_delay else ''}, the "
            "search for one gain and its set is slow and often fails. A tube is made for this "
            "size: add `history: auto` to the problem, or `history: 1` if the states are the whole "
            "state."
        )

    def explain(
        self,
        error: NoCertificateError,
        problem: Problem,
        transitions: Transitions,
        findings: Sequence[Finding],
        contraction: float | None,
        outliers: OutlierSearch,
    ) -> Explanation:
        if isinstance(error, ContradictionError):
            advice = _to_fit(problem, transitions, None if findings else outliers)
            return Explanation([str(error), *advice], findings)
        if not isinstance(error, NoGainError):
            return Explanation([str(error)], findings)
        if warning := self.size_warning(problem):
            return Explanation([str(error)], [*findings, Finding(Cause.SIZE, warning)])
        report("finding the limit that fails")
        model_set = error.model_set
        if contraction and (offer := _reachable_contraction(model_set, contraction)):
            return Explanation([offer], (), Cause.CONTRACTION)
        line = f"{error} {_shortfall(model_set)}"
        if not len(transitions) and _would_work_if_known(model_set, contraction):
            told = "the prior alone is too wide for one gain. Narrow it, or add a log."
            return Explanation([line], [Finding(Cause.EXCITATION, told)])
        findings = findings or [
            _outlying_steps(model_set, transitions, contraction, outliers)
            or _too_little_excitation(model_set, transitions, contraction)
            or _actuator_or_disturbance(model_set, contraction)
        ]
        return Explanation([line], findings)

    review, audit = staticmethod(review), staticmethod(audit)


def _to_fit(
    problem: Problem, transitions: Transitions, outliers: OutlierSearch | None
) -> list[str]:
    """Say what would have to change for the data to fit a stated bound, and name any outliers."""
    scaling = Scaling.fitted(replace(problem, prior=None), transitions)
    regressors, targets = scaling.data(transitions)
    stated = problem.disturbance
    if not isinstance(stated, Zonotope):
        return []
    lower, upper = stated.bounding_box()
    needed = least_bound(scaling, regressors, targets - stated.center / scaling.state_scale)[0]
    needed = needed * scaling.state_scale
    allowed = (upper - lower) / 2
    state = int(((needed - allowed) / scaling.state_scale).argmax())
    if needed[state] > allowed[state] + _ROUNDING * scaling.state_scale[state]:
        advice = (
            f"The log needs a disturbance bound of at least {needed[state]:.3g} for "
            f"{problem.states[state]}, and the problem states {allowed[state]:.3g}. A wrong "
            "operating point also shows in this way."
        )
    else:
        suspects = "the prior" if problem.prior is not None else "the disturbance's shape"
        advice = f"Widen {suspects} or the disturbance, or check the operating point."
    if outliers and len(found := outliers(scaling, transitions)[0]):
        return [advice, f"Certain rows stand out; check them first: {_listed(transitions, found)}."]
    return [advice]


def _shortfall(model_set: ModelSet) -> str:
    """Say which limit fails, and by how much."""
    loop = Loop.around_trim(model_set)
    if loop.problem.input_delay:  # measure without it, as the set of the limits needs none
        scaling = replace(model_set.scaling, problem=replace(loop.problem, input_delay=0))
        loop = Loop(replace(model_set, scaling=scaling), loop.trim)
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
        f"At best, one step exceeds the limit {shape.limits[facet]} by {over:.3g} (contraction "
        f"{design.contraction:.3f}, which must be below 1), and no smaller invariant set was found."
    )


def _reachable_contraction(model_set: ModelSet, contraction: float) -> str:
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


def _outlying_steps(
    model_set: ModelSet, transitions: Transitions, level: float | None, outliers: OutlierSearch
) -> Finding | None:
    problem = model_set.scaling.problem
    if not isinstance(problem.disturbance, DisturbanceEstimate):
        return None
    found, factor = outliers(model_set.scaling, transitions)
    rest = np.delete(np.arange(len(transitions)), found)
    if not len(found) or not _certifies(problem, transitions[rest], level):
        return None
    return Finding(
        Cause.ROWS,
        f"certain steps set the estimated disturbance: {_listed(transitions, found)}. Without "
        f"them it falls to {factor:.0%}, and there is a certificate. They may be real jumps of "
        "the machine, and then the refusal stands. Only if you know them for logging faults, "
        "leave them out with `log: {skip: ...}`.",
    )


def _too_little_excitation(
    model_set: ModelSet, transitions: Transitions, level: float | None
) -> Finding | None:
    if not len(transitions):
        return None
    scaling, n = model_set.scaling, model_set.scaling.shape[0]
    lower, upper = model_set.scaled_box
    effect = slice(n, n + len(scaling.problem.inputs))
    sign_unknown = ((lower[:, effect] < -_FAINT) & (upper[:, effect] > _FAINT)).any(axis=0)
    sign_unknown &= ((lower[:, effect] < 0) & (upper[:, effect] > 0)).all(axis=0)
    regressors = scaling.data(transitions)[0]
    weakest = np.linalg.eigvalsh(regressors.T @ regressors)[0]
    is_long = len(regressors) > _STEPS_FOR_A_LONG_LOG * scaling.shape[1]
    well_excited = is_long and weakest > _FAINT * len(regressors)
    if not (_would_work_if_known(model_set, level) or (sign_unknown.any() and not well_excited)):
        return None
    return Finding(
        Cause.EXCITATION,
        "too little excitation; the models that fit differ too much for one gain. "
        f"In the data, {least_excited(scaling.problem, regressors)}, or narrow the prior and the "
        "disturbance bound.",
    )


def _actuator_or_disturbance(model_set: ModelSet, level: float | None) -> Finding:
    problem = model_set.scaling.problem
    inputs = " and ".join(problem.inputs)
    shares = (s for s in _DISTURBANCE_SHARES if _would_work_if_known(model_set, level, noise=s))
    share = next(shares, None)
    smaller = f"a disturbance about {share:.0%} of this one" if share else ""
    for factor in () if problem.input_limits is None else _ACTUATOR_FACTORS:
        if _would_work_if_known(model_set, level, actuator=factor):
            return Finding(
                Cause.ACTUATOR,
                f"too weak an actuator. The range of {inputs} would have to be about {factor:g} "
                f"times as wide{smaller and ', or it would take ' + smaller}, {_ESTIMATED}.",
            )
    if share is None:
        return Finding(
            Cause.ACTUATOR,
            f"too weak an actuator. Even with next to no disturbance, {inputs} cannot "
            f"stabilise every state, {_ESTIMATED}. Check that the columns are the right ones.",
        )
    error = " and estimation error" if problem.estimation_error.any() else ""
    return Finding(
        Cause.DISTURBANCE,
        f"too large a disturbance{error} for these limits, however strong the actuator. "
        f"It would take {smaller}, {_ESTIMATED}.",
    )


def _certifies(problem: Problem, transitions: Transitions, contraction: float | None) -> bool:
    """Say whether this problem and these data have a certificate."""
    try:
        return exact_design(identify(problem, transitions), contraction) is not None
    except NoCertificateError:
        return False


def _would_work_if_known(
    model_set: ModelSet, contraction: float | None, noise: float = 1.0, actuator: float = 1.0
) -> bool:
    """Guess whether the central model has a certificate, with the noise and actuator scaled."""
    scaling, problem = model_set.scaling, model_set.scaling.problem
    limits = problem.input_limits
    if limits is not None and actuator != 1:
        middle = limits.H @ np.mean(limits.bounding_box(), axis=0)
        limits = Polytope(limits.H, middle + actuator * (limits.h - middle))
    known = replace(
        problem, prior=None, input_limits=limits, estimation_error=noise * problem.estimation_error
    )
    disturbance = model_set.disturbance
    lower, upper = model_set.scaled_box
    # An entry that the data pin near zero must not be taken for a faint but usable coupling.
    absent = (lower <= 0) & (upper >= 0) & (upper - lower < 0.01)
    model = np.where(absent, 0.0, model_set.centre)
    point = ModelSet.from_box(
        Scaling(known, scaling.input_origin, scaling.input_scale),
        Zonotope(noise * disturbance.generators, noise * disturbance.center),
        noise * model_set.error_spread,
        model,
        model,
    )
    loop = Loop.around_trim(point)
    try:
        return on_limits(loop, contraction) is not None or likely_has_a_set(loop, contraction)
    except NoCertificateError:
        return False


def _listed(transitions: Transitions, steps: Indices) -> str:
    """Name the first few steps, by their times too where they have any."""
    times = transitions.times
    told = [
        transitions.origin(step)
        + ("" if times is None or np.isnan(times[step]) else f" ({times[step]:.6g} s)")
        for step in steps[:_LISTED]
    ]
    return ", ".join(told) + (f" and {len(steps) - _LISTED} more" if len(steps) > _LISTED else "")
