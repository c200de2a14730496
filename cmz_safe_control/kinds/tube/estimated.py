"""From a log to an estimated error bound, and its hold-out test. This is no proof."""

import math
from dataclasses import dataclass

import numpy as np

from ...arrays import Array, Indices
from ...errors import Cause, NoCertificateError
from ...model.problem import DisturbanceEstimate
from ...model.scaling import Scaling
from ...model.transitions import Transitions
from ...model.usable_steps import Mask
from .bias import exceeds, least_bias
from .guarantee import Coverage, Estimate
from .model import LEAST_ERROR, TubeModel
from .ramp import Ramp, ramped
from .regression import Fit, Windows, fit, require_windows
from .timing import bridged_errors, latency_error

HOLD_OUT = 0.2  # the share of a log, at its end, that tests the bound
MOST_EXCEEDED = 0.05  # of the hold-out steps
_STEPS_FOR_EACH_UNKNOWN = 5
_FEWEST_STEPS = 50
_LEVELS = 20  # into which a command's logged range is cut, to see when it changes


@dataclass(frozen=True, eq=False)
class Examined:
    """The fit to all of a log, and how far it can be trusted.

    `rms` is the root mean square of each state's error. `hold_out_error` is the largest error on
    the hold-out steps, of a fit that did not see them.
    """

    fit: Fit
    estimate: Estimate
    rms: Array
    hold_out_error: Array


def margin_of(scaling: Scaling) -> float:
    """Return the factor between the largest error and the estimated bound."""
    assert isinstance(scaling.problem.disturbance, DisturbanceEstimate)
    return scaling.problem.disturbance.margin


def least_error(scaling: Scaling, largest: Array) -> Array:
    """Return the least bound that a log with these largest errors may be given."""
    return margin_of(scaling) * largest + LEAST_ERROR


def least_live_error(model: TubeModel, windows: Windows, coverage: Coverage) -> Array:
    """Return the least bound of a model, with the lost states and the latency that it allows."""
    if model.bridge is None:
        largest = np.abs(windows.errors(model.theta)).max(axis=0)
    else:
        largest = bridged_errors(windows, model.theta, model.bridge)
    return least_error(model.scaling, largest) + latency_error(model, coverage)


def least_live_bias(model: TubeModel, windows: Windows, error: Array) -> Array:
    """Return the least bias beside a bound. All that the bound has beyond the margin may last."""
    errors = margin_of(model.scaling) * windows.errors(model.theta)
    least = np.abs(errors).max(axis=0) + LEAST_ERROR
    return least_bias(errors, least) + error - least


def fitted_steps(
    scaling: Scaling, steps: Transitions, ramp: Ramp | None, fitted_changes: Array | None
) -> Transitions:
    """Return the steps as a model sees them: through the ramp, and without larger changes."""
    steps = steps if ramp is None else ramped(scaling, steps, ramp)
    if fitted_changes is None:
        return steps
    changes = np.abs(np.diff(steps.inputs, axis=0, prepend=steps.inputs[:1])) / scaling.input_scale
    is_larger = (changes > fitted_changes).any(axis=1)
    # The machine still reacts in the next step, and the last may end on an interpolated state.
    return steps[~(is_larger | np.roll(is_larger, 1) | np.roll(is_larger, -1))]


def windows_of(model: TubeModel, steps: Transitions) -> Windows:
    """Return the windows of some usable steps that a model is meant to predict."""
    fitted = fitted_steps(model.scaling, steps, model.ramp, model.fitted_changes)
    return Windows.of(model.scaling, fitted, model.history, model.columns)


def steps_needed(windows: Windows) -> int:
    """Return how many windows it takes to estimate a bound and to test it."""
    return max(_STEPS_FOR_EACH_UNKNOWN * windows.unknowns, _FEWEST_STEPS)


def activity(windows: Windows) -> tuple[Indices, Mask]:
    """Return the windows in which a command changes, and say which come soon enough after one.

    Soon is within the history, or twice the usual time between changes. The others are idle.
    """
    changed = np.zeros(len(windows.inputs), dtype=bool)
    for values in windows.inputs.T:
        levels = np.floor((values - values.min()) / (np.ptp(values) + LEAST_ERROR) * _LEVELS)
        steps = np.flatnonzero(np.diff(levels)) + 1
        moves = levels[steps] - levels[steps - 1]
        # Noise on a steady command may flicker between two levels.
        flickers = (np.abs(moves) == 1) & (moves == -np.roll(moves, 1))
        changed[steps[~flickers]] = True
    steps = np.flatnonzero(changed)
    soon = max(windows.history, 2 * np.median(np.diff(steps)) if len(steps) > 1 else 0)
    latest = np.maximum.accumulate(np.where(changed, np.arange(len(changed)), -np.inf))
    return np.flatnonzero(changed[windows.ends]), windows.ends - latest[windows.ends] <= soon


def _hold_out(windows: Windows) -> tuple[int, Mask]:
    """Return the first window of the hold-out, and which windows it tests.

    It is the last fifth of the log. If little happens there, it is the last fifth of the commands'
    changes, without the idle steps.
    """
    changes, active = activity(windows)
    first, order = len(windows) - math.ceil(HOLD_OUT * len(windows)), np.arange(len(windows))
    has_its_share = (changes >= first).sum() > HOLD_OUT * len(changes) / 2
    if has_its_share and active[first:].mean() >= 1 / 2:
        return first, order >= first
    first = int(changes[int(len(changes) * (1 - HOLD_OUT))]) if len(changes) else 0
    tested = active & (order >= first)
    if min(active[:first].sum() / (1 - HOLD_OUT), 2 * tested.sum() / HOLD_OUT) < steps_needed(
        windows
    ):
        raise NoCertificateError(
            f"Too little happens in the log to estimate an error bound and test it: the commands "
            f"change {len(changes)} time(s), and only {active.sum()} of its {len(windows)} steps "
            "come soon after a change. Record a log in which they keep changing until its end.",
            Cause.EXCITATION,
        )
    return first, tested


def examine(scaling: Scaling, windows: Windows) -> Examined:
    """Fit a log, and test the bound of its first part on the rest."""
    require_windows(windows, steps_needed(windows))
    first, tested = _hold_out(windows)
    early = np.abs(windows.errors(fit(windows[:first]).theta))
    exceeded = np.any(early[tested] > least_error(scaling, early[:first].max(axis=0)), axis=1)
    whole = fit(windows)
    errors = windows.errors(whole.theta)
    return Examined(
        whole,
        Estimate(np.abs(errors).max(axis=0), len(exceeded), int(exceeded.sum())),
        np.sqrt((errors**2).sum(axis=0) / (len(windows) - windows.unknowns)),
        early[first:].max(axis=0),
    )


def bias_holds_out(scaling: Scaling, windows: Windows) -> bool:
    """Say whether a bias from the first part of a log passes the test on the rest."""
    first, tested = _hold_out(windows)
    errors = windows.errors(fit(windows[:first]).theta)
    bound = least_error(scaling, np.abs(errors[:first]).max(axis=0))
    bias = least_bias(margin_of(scaling) * errors[:first], bound)
    return bool(exceeds(errors[tested], bound, bias).any(axis=1).mean() <= MOST_EXCEEDED)


def require_hold_out(estimate: Estimate) -> None:
    """Refuse a bound that failed its test."""
    if estimate.passed > MOST_EXCEEDED * estimate.held_back:
        raise NoCertificateError(
            f"The estimated error bound failed its hold-out test: {estimate.passed} of the last "
            f"{estimate.held_back} steps exceed the bound estimated from the earlier ones, and at "
            f"most {MOST_EXCEEDED:.0%} may. The machine, or how it was driven, changed along the "
            "log. Record a longer log that mixes all its operating conditions.",
            Cause.ESTIMATE,
        )
