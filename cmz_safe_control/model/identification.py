"""Set-membership identification: cutting Θ down to the models that explain each step.

Every approximation leaves Θ larger: slabs are widened by `SLACK`, cuts shallower than
`NEGLIGIBLE` are skipped, and slabs past the cap are dropped. Under a stated disturbance, each
slab is also widened by the errors of reading its step.
"""

import numpy as np

from ..arrays import Array
from ..errors import Cause, ContradictionError, NoCertificateError
from ..sets.slabs import SlabSet
from ..sets.zonotope import Zonotope
from .excitation import require_excitation
from .least_bound import least_bound
from .model_set import ModelSet, Part, total_noise
from .problem import Problem
from .scaling import Scaling, largest_size, require_fit
from .transitions import Transitions
from .usable_steps import is_usable, usable_steps, why_left_out
from .widening import LeastSquares, ReadingErrors

SLACK = 1e-8
_COVERED = SLACK / 4  # the part of it that is for errors of reading, such as a tenth digit
NEGLIGIBLE = 1e-7
STEPS_FOR_EACH_UNKNOWN = 4
_SLABS_AT_ONCE = 1_500
_FEW_SLABS = 48
# These two shrink with the slack, so that a check can prove what learning found.
_SPARE_SIZE = 0.02  # added to the bound of |θ|, as a share of it
_WORTH_A_ROUND = 0.02  # the share by which the slabs must narrow
_MOST_ROUNDS = 4


def identify(problem: Problem, transitions: Transitions) -> ModelSet:
    """Return the models of the prior that explain every step (Lemma 5, corrected).

        Θ = {θ in the prior : x+ - θ [x; u] lies in the disturbance set, for every step}   (outer)

    Args:
        problem: It gives the prior and the disturbance, which may be estimated.
        transitions: Steps in the problem's units.

    Raises:
        NoCertificateError: The steps lack excitation, and there is no prior to make up for that.
        ContradictionError: No model explains them.
    """
    transitions = usable_steps(problem, transitions)
    if not len(transitions) and transitions.left_out is not None:
        raise NoCertificateError(
            f"Too little excitation: no step is left to learn from. {why_left_out(transitions)}.",
            Cause.EXCITATION,
        )
    scaling = Scaling.fitted(problem, transitions)
    return identify_under(scaling, disturbance_in_force(scaling, transitions), transitions)


def disturbance_in_force(scaling: Scaling, transitions: Transitions) -> Zonotope:
    """Return the problem's disturbance, or `margin` times the least box that fits the steps.

    Args:
        scaling: It holds the problem.
        transitions: Steps in the problem's units, as the result is.

    Raises:
        NoCertificateError: The steps are too few for an estimate, or lack excitation.
    """
    problem = scaling.problem
    if isinstance(problem.disturbance, Zonotope):
        return problem.disturbance
    transitions = usable_steps(problem, transitions)
    regressors, targets = scaling.data(transitions)
    if problem.prior is None:
        require_excitation(problem, regressors)
    needed = STEPS_FOR_EACH_UNKNOWN * scaling.shape[1]
    if len(transitions) < needed:
        raise NoCertificateError(
            f"Too little excitation: {len(transitions)} steps are too few to estimate the "
            f"disturbance. Record at least {needed}, or state its bound.",
            Cause.EXCITATION,
        )
    least = least_bound(scaling, regressors, targets)[0] * scaling.state_scale
    return Zonotope.from_box(
        -problem.disturbance.margin * least, problem.disturbance.margin * least
    )


def identify_under(
    scaling: Scaling, disturbance: Zonotope, transitions: Transitions, slack: float = SLACK
) -> ModelSet:
    """Return what `identify` does, for a given disturbance.

    Args:
        scaling: The coordinates of the result.
        disturbance: The set of w, in the problem's units.
        transitions: Steps in the problem's units.
        slack: How much each slab is widened, as a share of its step's scaled size.
    """
    transitions = usable_steps(scaling.problem, transitions)
    regressors, targets = scaling.data(transitions)
    errors = reading_errors(scaling, transitions)
    n = scaling.shape[0]
    error = scaling.problem.estimation_error / scaling.state_scale

    def explaining(spread: Array) -> ModelSet:
        noise = total_noise(scaling, disturbance, spread)
        centre, radius = _first_box(scaling, noise, regressors, targets, errors, slack)
        start = ModelSet.from_box(scaling, disturbance, spread, centre - radius, centre + radius)
        found = absorb(start, transitions, slack)
        # A smaller set bounds |θ| better, which narrows the slabs again.
        for _ in range(round(_MOST_ROUNDS * SLACK / slack)):
            if errors is None or _narrowing(start, found, errors) < _WORTH_A_ROUND * slack / SLACK:
                break
            start, found = found, absorb(found, transitions, slack)
        return found

    if not error.any():
        return explaining(np.zeros(n))
    spread = _first_error_spread(scaling, disturbance, regressors, targets, errors, 2 * SLACK)
    # The true A is in each of these sets, so each one bounds A e for the next.
    for _ in range(2):
        spread = np.minimum(spread, 1.001 * error_spread_of(explaining(spread)))
    return explaining(spread)


def error_spread_of(model_set: ModelSet) -> Array:
    """Bound the scaled `|A e|` over a `model_set`, where e is the estimation error (outer)."""
    scaling = model_set.scaling
    lower, upper = model_set.scaled_box
    largest = np.maximum(-lower, upper)[:, : scaling.shape[0]]
    return largest @ (scaling.problem.estimation_error / scaling.state_scale)


def absorb(model_set: ModelSet, transitions: Transitions, slack: float = SLACK) -> ModelSet:
    """Return the models of a set that also explain more steps (outer).

    If no step is informative, which means that none of its inequalities cuts the set (Lemma 3,
    corrected), the very same object comes back.

    Args:
        model_set: Θ so far.
        transitions: Steps in the problem's units.
        slack: As for `identify_under`.

    Raises:
        ContradictionError: A step leaves no model. It names the first such step.
    """
    if _plainly_cuts_nothing(model_set, transitions):
        return model_set
    usable = np.flatnonzero(is_usable(model_set.scaling.problem, transitions))
    steps = transitions if len(usable) == len(transitions) else transitions[usable]
    regressors, targets = model_set.scaling.data(steps)
    targets -= model_set.noise.center
    widening = widening_in(model_set, steps, slack)

    def cut(start: ModelSet, first: int, end: int) -> ModelSet:
        some = slice(first, end)
        return _cut_all(start, regressors[some], targets[some], widening[some], slack)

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


def _plainly_cuts_nothing(model_set: ModelSet, step: Transitions) -> bool:
    """Say quickly that a lone step, even with no slack, leaves the set as it is. Most steps do."""
    if len(step) != 1:
        return False
    scaling = model_set.scaling
    require_fit(scaling.problem, step)
    regressor = scaling.regressors(step.states, step.inputs)[0]
    target = scaling.states(step.next_states[0]) - model_set.noise.center
    for part in model_set.parts:
        rows = np.multiply.outer(part.normals, regressor).reshape(len(part.normals), -1)
        middles = part.normals @ target[part.states]
        if part.models.is_cut_by(rows, middles, part.reach, 0.0, quick=True).any():
            return False
    return True


def reading_errors(scaling: Scaling, transitions: Transitions) -> ReadingErrors | None:
    """Return the `transitions`' errors of reading in a `scaling`, or None if negligible."""
    return ReadingErrors.of(scaling, transitions, _COVERED / 100)


def widening_in(model_set: ModelSet, transitions: Transitions, slack: float) -> Array:
    """Return `|e| + |θ| |d|`, by which reading may have moved each step's scaled target (outer).

    Args:
        model_set: It bounds `|θ|`.
        transitions: Steps in the problem's units, with their errors e and d.
        slack: As for `identify_under`.
    """
    errors = reading_errors(model_set.scaling, transitions)
    if errors is None:
        return np.broadcast_to(0.0, transitions.states.shape)
    return errors.widening((1 + _SPARE_SIZE * slack / SLACK) * _largest(model_set))


def step_slabs(
    part: Part, regressors: Array, targets: Array, slack: float, widening: Array | None = None
) -> tuple[Array, Array, Array]:
    """Return the slabs `|rows·θ - middles| ≤ radii` to which steps confine a part's models.

    Args:
        part: Some rows of θ.
        regressors: The scaled `[x; u]` of each step.
        targets: The scaled next states, less the noise's centre.
        slack: As for `identify_under`.
        widening: How far reading may have moved each target.
    """
    rows = part.normals[None, :, :, None] * regressors[:, None, None, :]
    return (
        rows.reshape(-1, len(part.models.lower)),
        (targets[:, part.states] @ part.normals.T).ravel(),
        step_radii(part, regressors, targets, slack, widening).ravel(),
    )


def step_radii(
    part: Part, regressors: Array, targets: Array, slack: float, widening: Array | None
) -> Array:
    """Return by how much a model may miss each step, along each of the part's normals.

    The `part`, `regressors`, `targets`, `slack` and `widening` are as for `step_slabs`.
    """
    sizes = step_sizes(regressors, targets)[:, None]
    radii = part.reach + slack * sizes
    if widening is not None:
        radii += np.maximum(widening[:, part.states] @ np.abs(part.normals).T - _COVERED * sizes, 0)
    return radii


def step_sizes(regressors: Array, targets: Array) -> Array:
    """Return 1 plus the largest of each step's scaled `regressors` and `targets`.

    The slack of a step is proportional to this.
    """
    return 1 + np.maximum(np.abs(regressors).max(axis=1), np.abs(targets).max(axis=1))


def most_slabs(part: Part) -> int:
    """Return the cap on the slabs that a `part` keeps."""
    return min(40 * len(part.models.lower), 500)


def _largest(model_set: ModelSet) -> Array:
    """Return a bound of each entry of |θ| over the set (outer)."""
    boxes = (part.models for part in model_set.parts)
    return model_set.assemble(tuple(np.maximum(-box.lower, box.upper) for box in boxes))


def _narrowing(before: ModelSet, after: ModelSet, errors: ReadingErrors) -> float:
    """Return the largest share by which a slab narrows under the bound of |θ| from `after`."""
    old, new = (errors.widening(_largest(one)) for one in (before, after))
    return float(((old - new) / (new + np.abs(after.noise.generators).sum(axis=1) + SLACK)).max())


def _cut_all(
    model_set: ModelSet, regressors: Array, targets: Array, widening: Array, slack: float
) -> ModelSet:
    models, losses = zip(
        *(_cut(part, regressors, targets, widening, slack) for part in model_set.parts), strict=True
    )
    if all(new is part.models for new, part in zip(models, model_set.parts, strict=True)):
        return model_set
    return model_set.with_models(list(models), sum(losses))


def _cut(
    part: Part, regressors: Array, targets: Array, widening: Array, slack: float
) -> tuple[SlabSet, int]:
    models, losses, most = part.models, 0, most_slabs(part)
    step = max(_SLABS_AT_ONCE // len(part.normals), 1)
    for first in range(0, len(regressors), step):
        chunk = slice(first, first + step)
        rows, middles, radii = step_slabs(
            part, regressors[chunk], targets[chunk], slack, widening[chunk]
        )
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
    if models.parent is not None and models is not part.models:
        # Where the prior itself sets a side of the box, no slack from the data leaves room.
        room = slack / 10 * (1 + np.maximum(-models.lower, models.upper))
        lower = np.maximum(models.lower - room, part.models.lower)
        models = models.loosened(lower, np.minimum(models.upper + room, part.models.upper))
    return models, losses


def _first_box(
    scaling: Scaling,
    noise: Zonotope,
    regressors: Array,
    targets: Array,
    errors: ReadingErrors | None,
    slack: float,
) -> tuple[Array, Array]:
    """Return the centre and radius of a finite box around every model that can fit (outer)."""
    problem = scaling.problem
    size = 1 + largest_size(regressors, targets)
    # Twice the noise, so that this box never decides anything that the slabs would not.
    reach = 2 * np.abs(noise.generators).sum(axis=1) + 100 * slack * size
    if problem.prior is None:
        require_excitation(problem, regressors)
        return LeastSquares.of(scaling, regressors, errors).box(targets - noise.center, reach)
    centre, radius = scaling.prior_box()
    radius += slack * (1 + np.abs(centre))
    if problem.learn_trim:
        if not len(regressors):
            raise NoCertificateError(
                "Too little excitation: the trim cannot be learned without data. Record a log.",
                Cause.EXCITATION,
            )
        known = (np.abs(centre) + radius)[:, :-1] @ np.abs(regressors[0, :-1])
        radius[:, -1] = known + np.abs(targets[0] - noise.center) + reach
        if errors is not None:
            radius[:, -1] += 2 * errors.widening(np.abs(centre) + radius)[0]
    return centre, radius


def _first_error_spread(
    scaling: Scaling,
    disturbance: Zonotope,
    regressors: Array,
    targets: Array,
    errors: ReadingErrors | None,
    slack: float,
) -> Array:
    """Bound `|A e|` for the true A, from the prior or else from least squares (outer).

    Least squares misses each entry of A by at most the noise, which includes this very bound,
    times a factor from the data. Solving that inequality for the bound needs the factor below 1.
    """
    n = scaling.shape[0]
    error = scaling.problem.estimation_error / scaling.state_scale
    noise = total_noise(scaling, disturbance, np.zeros(n))
    centre, radius = _first_box(scaling, noise, regressors, targets, errors, slack)
    spread = (np.abs(centre) + radius)[:, :n] @ error
    if scaling.problem.prior is not None:
        return spread
    feedback = LeastSquares.of(scaling, regressors, errors).sensitivity[:n] * error
    if feedback.sum() >= 0.95:
        raise NoCertificateError(
            f"Too little excitation: {scaling.problem.states[int(feedback.argmax())]} moved too "
            "little to stand out from its estimation error. Record a log with larger changes of "
            f"{' and '.join(scaling.problem.inputs)}, or give a prior.",
            Cause.EXCITATION,
        )
    return spread / (1 - feedback.sum())
