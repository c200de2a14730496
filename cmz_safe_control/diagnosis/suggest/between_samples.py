"""What a longer sample time no longer sees. A certificate speaks only of its own samples."""

import numpy as np
from numpy.lib.stride_tricks import sliding_window_view

from ...arrays import Array
from ...model.problem import Problem
from ...model.transitions import Transitions
from ..checks.faults import covered, find_faults
from ..checks.fit import Steps, thinned

_WORTH_TELLING = 0.01  # of half the width of a state's limits
_TOO_FAR = 0.5  # likewise: leaving that much room would give up half of the limits
_RECURRING = 0.98  # a quantile, so that a stray value rules out no sample time


class BetweenSamples:
    """How far a log goes, between two samples of a longer sample time, beyond them both.

    A fence bounds the way between its samples itself, so nothing is said of one.
    """

    def __init__(self, problem: Problem, transitions: Transitions) -> None:
        self._problem, self._steps = problem, None
        if not problem.traits.covers_timing and len(transitions):
            self._steps = Steps.of(problem, transitions)
            self._faults = find_faults(self._steps)
        lower, upper = problem.state_limits.bounding_box()
        self._half_widths = (upper - lower) / 2

    def is_too_far(self, factor: int) -> bool:
        """Say whether samples so many times further apart would say little of the machine."""
        return bool((self._beyond(factor, _RECURRING) > _TOO_FAR * self._half_widths).any())

    def caution(self, sample_time: float) -> str:
        """Return the room that the user should leave at this sample time, in words, or nothing."""
        beyond = self._beyond(round(sample_time / self._problem.sample_time), 1.0)
        told = [
            f"{name} goes up to {far:.2g}"
            for name, far, half in zip(self._problem.states, beyond, self._half_widths, strict=True)
            if far > _WORTH_TELLING * half
        ]
        if not told:
            return ""
        return (
            f"limits are kept at the samples only. In the log, between two samples {sample_time:g} "
            f"s apart, {' and '.join(told)} beyond them both: leave that much room in the limits"
        )

    def _beyond(self, span: int, quantile: float) -> Array:
        steps = self._steps
        if steps is None or not 1 < span <= len(steps):
            return np.zeros_like(self._half_widths)
        ends = thinned((steps.earlier >= span - 1) & ~covered(steps, self._faults, span))
        between = sliding_window_view(steps.states, span, axis=0)[ends - (span - 1)]
        samples = np.stack([between[:, :, 0], steps.following[ends]])
        above = between.max(axis=2) - samples.max(axis=0)
        below = samples.min(axis=0) - between.min(axis=2)
        beyond = np.vstack([np.maximum(above, below), np.zeros(above.shape[1])]).clip(0)
        return np.quantile(beyond, quantile, axis=0) * steps.state_unit
