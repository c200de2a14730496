"""Set-membership identification: cutting Θ down to the models that explain each step.

Every approximation leaves Θ larger: slabs are widened by `SLACK`, cuts shallower than
`NEGLIGIBLE` are skipped, and slabs past the cap are dropped.
"""

import numpy as np

from ..arrays import Array
from ..errors import Cause, ContradictionError, NoCertificateError
from ..sets.slabs import SlabSet
from ..sets.zonotope import Zonotope
from .excitation import require_excitation
from .frame import Frame
from .least_bound import least_bound
from .model_set import ModelSet, Part, total_noise
from .problem import Problem
from .transitions import Transitions
from .usable_steps import is_usable, usable_steps

SLACK = 1e-8  # covers numbers logged with ten or more digits
NEGLIGIBLE = 1e-7
STEPS_FOR_EACH_UNKNOWN = 4
_SLABS_AT_ONCE = 1_500
_FEW_SLABS = 48


def identify(problem: Problem, transitions: Transitions) -> ModelSet:
    """Return the models of the prior that explain every step (Lemma 5, mended)."""
    transitions = usable_steps(problem, transitions)
    frame = Frame.fitted(problem, transitions)
    return identify_under(frame, disturbance_in_force(frame, transitions), transitions)


def disturbance_in_force(frame: Frame, transitions: Transitions) -> Zonotope:
    """Return the problem's disturbance, or its estimate from the data."""
    problem = frame.problem
    if isinstance(problem.disturbance, Zonotope):
        return problem.disturbance
    transitions = usable_steps(problem, transitions)
    regressors, targets = frame.data(transitions)
    if problem.prior is None:
        require_excitation(problem, regressors)
    needed = STEPS_FOR_EACH_UNKNOWN * frame.shape[1]
    if len(transitions) < needed:
        raise NoCertificateError(
            f"Too little excitation: {len(transitions)} steps are too few to estimate the "
            f"disturbance. Record at least {needed}, or state its bound.",
            Cause.EXCITATION,
        )
    least = least_bound(frame, regressors, targets)[0] * frame.state_scale
    return Zonotope.from_box(
        -problem.disturbance.margin * least, problem.disturbance.margin * least
    )


def identify_under(
    frame: Frame, disturbance: Zonotope, transitions: Transitions, slack: float = SLACK
) -> ModelSet:
    """Return the models that explain every step with this disturbance."""
    transitions = usable_steps(frame.problem, transitions)
    regressors, targets = frame.data(transitions)
    n = frame.shape[0]
    error = frame.problem.estimation_error / frame.state_scale

    def explaining(spread: Array) -> ModelSet:
        noise = total_noise(frame, disturbance, spread)
        centre, radius = _first_box(frame, noise, regressors, targets, slack)
        start = ModelSet.from_box(frame, disturbance, spread, centre - radius, centre + radius)
        return absorb(start, transitions, slack)

    if not error.any():
        return explaining(np.zeros(n))
    spread = _first_error_spread(frame, disturbance, regressors, targets)
    # The true A is in each of these sets, so each one bounds A e for the next.
    for _ in range(2):
        spread = np.minimum(spread, 1.001 * error_spread_of(explaining(spread)))
    return explaining(spread)


def error_spread_of(model_set: ModelSet) -> Array:
    """Return a bound of `|A e|` over the set, scaled (outer)."""
    frame = model_set.frame
    lower, upper = model_set.scaled_box
    largest = np.maximum(-lower, upper)[:, : frame.shape[0]]
    return largest @ (frame.problem.estimation_error / frame.state_scale)


def absorb(model_set: ModelSet, transitions: Transitions, slack: float = SLACK) -> ModelSet:
    """Return the models of the set that also explain these steps.

    If no step is informative, that is if none of its inequalities cuts the set (Lemma 3, mended),
    the very same object comes back. `ContradictionError` names the first step that empties it.
    """
    usable = np.flatnonzero(is_usable(model_set.frame.problem, transitions))
    regressors, targets = model_set.frame.data(transitions[usable])
    targets = targets - model_set.noise.center

    def cut(start: ModelSet, first: int, end: int) -> ModelSet:
        return _cut_all(start, regressors[first:end], targets[first:end], slack)

    try:
        return cut(model_set, 0, len(usable))
    except ContradictionError:
        good, bad = 0, len(usable)
    while bad - good > 1:
        middle = (good + bad) // 2
        try:
            model_set, good = cut(model_set, good, middle), middle
        except ContradictionError:
            bad = middle
    raise ContradictionError(
        f"The data contradict the assumptions: no model explains the step to "
        f"{transitions.origin(usable[good])} together with what was known before it.",
        int(usable[good]),
    )


def step_slabs(
    part: Part, regressors: Array, targets: Array, slack: float
) -> tuple[Array, Array, Array]:
    """Return the rows, middles and radii of the slabs in which steps leave a part's models.

    `targets` are the next states less the noise's centre.
    """
    rows = part.normals[None, :, :, None] * regressors[:, None, None, :]
    return (
        rows.reshape(-1, len(part.models.lower)),
        (targets[:, part.states] @ part.normals.T).ravel(),
        (part.reach + slack * step_sizes(regressors, targets)[:, None]).ravel(),
    )


def step_sizes(regressors: Array, targets: Array) -> Array:
    """Return the magnitude of each step's numbers, to which its slack is proportional."""
    return 1 + np.maximum(np.abs(regressors).max(axis=1), np.abs(targets).max(axis=1))


def most_slabs(part: Part) -> int:
    """Return the cap on the slabs that a part keeps."""
    return min(40 * len(part.models.lower), 500)


def _cut_all(model_set: ModelSet, regressors: Array, targets: Array, slack: float) -> ModelSet:
    models, losses = zip(
        *(_cut(part, regressors, targets, slack) for part in model_set.parts), strict=True
    )
    if all(new is part.models for new, part in zip(models, model_set.parts, strict=True)):
        return model_set
    return model_set.with_models(list(models), sum(losses))


def _cut(part: Part, regressors: Array, targets: Array, slack: float) -> tuple[SlabSet, int]:
    models, losses, most = part.models, 0, most_slabs(part)
    step = max(_SLABS_AT_ONCE // len(part.normals), 1)
    for first in range(0, len(regressors), step):
        chunk = slice(first, first + step)
        rows, middles, radii = step_slabs(part, regressors[chunk], targets[chunk], slack)
        if len(models.rows) or len(regressors) == 1:
            cuts = models.is_cut_by(rows, middles, radii, NEGLIGIBLE, quick=True)
            if 0 < cuts.sum() <= _FEW_SLABS:
                cuts[cuts] = models.is_cut_by(rows[cuts], middles[cuts], radii[cuts], NEGLIGIBLE)
            if not cuts.any():
                continue
            rows, middles, radii = rows[cuts], middles[cuts], radii[cuts]
        models = models.cut(rows, middles, radii).tightened()
        if len(models.rows) > most or len(rows) > _FEW_SLABS:
            models, exact = models.pruned(3 * most // 4)
            losses += not exact
    return models, losses


def _first_box(
    frame: Frame, noise: Zonotope, regressors: Array, targets: Array, slack: float
) -> tuple[Array, Array]:
    """Return the centre and radius of a finite box around every model that can fit (outer)."""
    problem = frame.problem
    size = step_sizes(regressors, targets).max(initial=1.0)
    # Twice the noise, so that this box never decides anything that the slabs would not.
    reach = 2 * np.abs(noise.generators).sum(axis=1) + 100 * slack * size
    if problem.prior is None:
        require_excitation(problem, regressors)
        inverse = np.linalg.pinv(regressors)
        centre = (inverse @ (targets - noise.center)).T
        return centre, np.outer(reach, np.abs(inverse).sum(axis=1))
    centre, radius = frame.prior_box()
    radius += slack * (1 + np.abs(centre))
    if problem.learn_trim:
        if not len(regressors):
            raise NoCertificateError(
                "Too little excitation: the trim cannot be learned without data. Record a log.",
                Cause.EXCITATION,
            )
        known = (np.abs(centre) + radius)[:, :-1] @ np.abs(regressors[0, :-1])
        radius[:, -1] = known + np.abs(targets[0] - noise.center) + reach
    return centre, radius


def _first_error_spread(
    frame: Frame, disturbance: Zonotope, regressors: Array, targets: Array
) -> Array:
    """Bound `|A e|` for the true A, from the prior or else from least squares (outer).

    Least squares misses each entry of A by at most the noise, which includes this very bound,
    times a factor from the data. Solving that inequality for the bound needs the factor below 1.
    """
    n = frame.shape[0]
    error = frame.problem.estimation_error / frame.state_scale
    noise = total_noise(frame, disturbance, np.zeros(n))
    centre, radius = _first_box(frame, noise, regressors, targets, 2 * SLACK)
    spread = (np.abs(centre) + radius)[:, :n] @ error
    if frame.problem.prior is not None:
        return spread
    feedback = np.abs(np.linalg.pinv(regressors)).sum(axis=1)[:n] * error
    if feedback.sum() >= 0.95:
        raise NoCertificateError(
            f"Too little excitation: {frame.problem.states[int(feedback.argmax())]} moved too "
            "little to stand out from its estimation error. Record a log with larger changes of "
            f"{' and '.join(frame.problem.inputs)}, or give a prior.",
            Cause.EXCITATION,
        )
    return spread / (1 - feedback.sum())
