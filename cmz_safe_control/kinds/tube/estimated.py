"""From a log to an estimated error bound, and its test on held-back steps. This is no proof."""

import math
from dataclasses import dataclass

import numpy as np

from ...arrays import Array
from ...errors import Cause, NoCertificateError
from ...model.problem import DisturbanceEstimate
from ...model.scaling import Frame
from .guarantee import Estimate
from .model import LEAST_ERROR
from .regression import Fit, Windows, fit, require_windows

HELD_BACK = 0.2  # the share of a log, at its end, that tests the bound
MOST_PASSED = 0.05  # of the held-back steps
_STEPS_FOR_EACH_UNKNOWN = 5
_FEWEST_STEPS = 50


@dataclass(frozen=True, eq=False)
class Examined:
    """The fit to all of a log, and how far it can be trusted.

    `scatter` is the root mean square of each state's error. `unseen` is the largest error on the
    held-back steps, of a fit that did not see them.
    """

    fit: Fit
    estimate: Estimate
    scatter: Array
    unseen: Array


def margin_of(frame: Frame) -> float:
    """Return the factor between the largest error and the estimated bound."""
    assert isinstance(frame.problem.disturbance, DisturbanceEstimate)
    return frame.problem.disturbance.margin


def least_error(frame: Frame, largest: Array) -> Array:
    """Return the least bound that a log with these largest errors may be given."""
    return margin_of(frame) * largest + LEAST_ERROR


def steps_needed(windows: Windows) -> int:
    """Return how many windows it takes to estimate a bound and to test it."""
    return max(_STEPS_FOR_EACH_UNKNOWN * windows.unknowns, _FEWEST_STEPS)


def examine(frame: Frame, windows: Windows) -> Examined:
    """Fit a log, and test the bound of its first part on the rest."""
    require_windows(windows, steps_needed(windows))
    first = len(windows) - math.ceil(HELD_BACK * len(windows))
    early = np.abs(windows.errors(fit(windows[:first]).theta))
    passed = np.any(early[first:] > least_error(frame, early[:first].max(axis=0)), axis=1)
    whole = fit(windows)
    errors = windows.errors(whole.theta)
    return Examined(
        whole,
        Estimate(np.abs(errors).max(axis=0), len(windows) - first, int(passed.sum())),
        np.sqrt((errors**2).sum(axis=0) / (len(windows) - windows.unknowns)),
        early[first:].max(axis=0),
    )


def require_passed(estimate: Estimate) -> None:
    """Refuse a bound that failed its test."""
    if estimate.passed > MOST_PASSED * estimate.held_back:
        raise NoCertificateError(
            f"The estimated error bound failed its own test: {estimate.passed} of the last "
            f"{estimate.held_back} steps pass the bound of those before them, and at most "
            f"{MOST_PASSED:.0%} may. The machine, or how it was driven, changed along the log. "
            "Record a longer log that mixes all its ways of working.",
            Cause.ESTIMATE,
        )
