"""Finding an actuator that stops following its command inside the stated input limits."""

import numpy as np

from ...arrays import Array, Indices
from ...errors import Cause
from ...kinds.base.diagnosis import Finding, fallen
from .fit import (
    EXACT,
    NEGLIGIBLE_ERROR,
    SOME_GAIN,
    Mask,
    Shape,
    Steps,
    spread_of,
    thinned,
    unexplained,
)

_LEVELS = 9  # tried at once, on an ever finer grid
_REFINEMENTS = 3
_NEAR_THE_END = 0.93  # in halves of the logged range: clipping further out is no evidence
_UNLIMITED = 0.8  # of the largest change: a smaller one is taken not to have met the limit


def saturation(steps: Steps, sound: Mask, shape: Shape) -> Finding | None:
    """See whether the log fits much better with a command clipped, or a state's rate limited."""
    which = thinned(sound & steps.seen_by(shape))
    if not steps.can_fit(shape, len(which)):
        return None
    regressors, targets = steps.regressors(shape, which), steps.following[which]
    before = np.maximum(spread_of(unexplained(targets, regressors)), NEGLIGIBLE_ERROR)
    first, count = shape.history * len(steps.state_names), len(steps.input_names)
    clipped, told = regressors.copy(), []
    for index, name in enumerate(steps.input_names):
        columns = first + index + count * np.arange(len(shape.lags))
        levels = _best_levels(clipped, columns, targets)
        clipped[:, columns] = clipped[:, columns].clip(*levels)
        lower, upper = steps.input_middle[index] + steps.input_unit[index] * np.array(levels)
        sides = [f"below about {lower:.3g}"] if levels[0] > -_NEAR_THE_END else []
        sides += [f"above about {upper:.3g}"] if levels[1] < _NEAR_THE_END else []
        told += [f"{name} has no further effect {' or '.join(sides)}"] if sides else []
    gain = (before / np.maximum(spread_of(unexplained(targets, clipped)), NEGLIGIBLE_ERROR)).max()
    rate_gain, rate_text = _limited_rate(steps, which, regressors, before)
    if rate_gain > max(gain, SOME_GAIN):
        return Finding(Cause.SATURATION, f"a saturating actuator. {rate_text}")
    if gain < SOME_GAIN or not told:
        return None
    return Finding(
        Cause.SATURATION,
        f"a saturating actuator. {'; '.join(told)}: the errors fall to {fallen(gain)} with the "
        "commands clipped there. input_limits must be what the actuator really delivers; steps "
        "with a command past them are then left out.",
    )


def _best_levels(regressors: Array, columns: Indices, targets: Array) -> tuple[float, float]:
    """Return the lower and the upper level at which clipping these columns fits best."""
    basis, sizes, _ = np.linalg.svd(np.delete(regressors, columns, axis=1), full_matrices=False)
    basis = basis[:, sizes > EXACT * sizes[0]]
    commands, rest = regressors[:, columns], targets - basis @ (basis.T @ targets)

    def misfit(lower: float, upper: float) -> float:
        if lower >= upper:
            return np.inf
        acting = commands.clip(lower, upper)
        errors = unexplained(rest, acting - basis @ (basis.T @ acting))
        return float(np.log(spread_of(errors)).sum())

    lower, upper, reach = -1.0, 1.0, 1.5
    for _ in range(_REFINEMENTS + 1):
        offsets = np.linspace(-reach, reach, _LEVELS)
        upper = min(np.unique((upper + offsets).clip(-1, 1))[::-1], key=lambda u: misfit(lower, u))
        lower = min(np.unique((lower + offsets).clip(-1, 1)), key=lambda low: misfit(low, upper))
        reach /= 3
    return lower, upper


def _limited_rate(
    steps: Steps, which: Indices, regressors: Array, before: Array
) -> tuple[float, str]:
    """Return the most that a cap on one state's change shrinks its errors, and the evidence."""
    best = (0.0, "")
    for state, change in enumerate((steps.following - steps.states)[which].T):
        free = np.abs(change) < _UNLIMITED * np.quantile(np.abs(change), 0.99)
        if free.all() or free.sum() < 3 * regressors.shape[1]:
            continue
        cap = np.median(np.abs(change[~free]))
        model = np.linalg.lstsq(regressors[free], change[free], EXACT)[0]
        after = float(spread_of(change - (regressors @ model).clip(-cap, cap)))
        gain = before[state] / max(after, NEGLIGIBLE_ERROR)
        text = (
            f"{steps.state_names[state]} never changes by much more than "
            f"{cap * steps.state_unit[state]:.3g} in a sample, whatever the command: the errors "
            f"fall to {fallen(gain)} with that limit. Only gentler commands keep the machine "
            "linear. For a wheeled robot, a `fence` learns such limits."
        )
        best = max(best, (gain, text))
    return best
