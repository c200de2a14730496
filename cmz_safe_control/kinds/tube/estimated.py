"""From a log to an estimated error bound, and its hold-out test. This is no proof."""

import math
from dataclasses import dataclass

import numpy as np

from ...arrays import Array
from ...errors import Cause, NoCertificateError
from ...model.problem import DisturbanceEstimate
from ...model.scaling import Scaling
from .guarantee import Estimate
from .model import LEAST_ERROR
from .regression import Fit, Windows, fit, require_windows

HOLD_OUT = 0.2  # the share of a log, at its end, that tests the bound
MOST_EXCEEDED = 0.05  # of the hold-out steps
_STEPS_FOR_EACH_UNKNOWN = 5
_FEWEST_STEPS = 50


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


def steps_needed(windows: Windows) -> int:
    """Return how many windows it takes to estimate a bound and to test it."""
    return max(_STEPS_FOR_EACH_UNKNOWN * windows.unknowns, _FEWEST_STEPS)


def examine(scaling: Scaling, windows: Windows) -> Examined:
    """Fit a log, and test the bound of its first part on the rest."""
    require_windows(windows, steps_needed(windows))
    first = len(windows) - math.ceil(HOLD_OUT * len(windows))
    early = np.abs(windows.errors(fit(windows[:first]).theta))
    exceeded = np.any(early[first:] > least_error(scaling, early[:first].max(axis=0)), axis=1)
    whole = fit(windows)
    errors = windows.errors(whole.theta)
    return Examined(
        whole,
        Estimate(np.abs(errors).max(axis=0), len(windows) - first, int(exceeded.sum())),
        np.sqrt((errors**2).sum(axis=0) / (len(windows) - windows.unknowns)),
        early[first:].max(axis=0),
    )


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
