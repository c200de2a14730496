"""Proposing how a car turns. Nothing rests on the fit: its errors are bounded afterwards."""

import numpy as np

from ...errors import Cause, NoCertificateError
from ...model.problem import Problem
from .motion import Motion
from .response import LONGEST_DELAY, UNLIMITED, Response

_NO_LAG = 1e-3  # seconds
_UNEXPLAINED = 0.01  # of all the turning: what a longer memory of the steering may still explain
_WORST_MISFIT = 0.6  # of all the turning


def fit_steering(problem: Problem, motion: Motion) -> Response:
    """Return one over the wheelbase as the gain, and how long steering lasts as the delay.

    The curvature is then at most the gain times the tangent of the sharpest steering in that time.
    """
    (travel, turn), tangent = motion.moved * ~motion.jumps, np.tan(motion.commands[1])
    index, lags = np.arange(len(motion)), range(int(LONGEST_DELAY / motion.sample_time) + 1)
    earlier = np.array([tangent[index - np.minimum(lag, motion.age)] for lag in lags])
    # The weights of all lags add up to the steady gain.
    weights = np.linalg.lstsq((earlier * travel).T, turn, rcond=1e-4)[0]
    gain, misfit = float(weights.sum()), np.abs(turn - weights @ earlier * travel).sum()
    if gain <= 0 or misfit > _WORST_MISFIT * np.abs(turn).sum():
        raise NoCertificateError(
            f"In the log, the robot does not turn as a car does under {problem.inputs[1]}. Check "
            "that this is the steering angle, and positive to the left. If the robot can turn on "
            "the spot, remove `drive: car`.",
            Cause.CONTRADICTION,
        )
    sharpest = np.maximum.accumulate(np.maximum(earlier * np.sign(travel * turn), 0), axis=0)
    excess = np.maximum(np.abs(turn) - gain * sharpest * np.abs(travel), 0).sum(axis=1)
    memory = int(np.argmax(excess <= excess[-1] + _UNEXPLAINED * np.abs(turn).sum()))
    no_limits = (UNLIMITED, UNLIMITED)
    return Response(memory * motion.sample_time, gain, _NO_LAG, no_limits, no_limits)
