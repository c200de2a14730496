"""The latency and the jitter that a running loop can expect, estimated from the logs."""

import math
from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np

from ..signals.losses import LogFacts
from ..signals.sample_period import JITTER, are_even

_NEARLY_ALL = 0.99
_OWN_WORK = 0.002  # seconds, in state_input and the controller
# Latency is never put lower than these seconds or half a sample, as a log shows no busy computer.
_LEAST_LATENCY = 0.02
_LEAST_TOLERANCE, _TOLERANCE_MARGIN = 0.1, 1.25


@dataclass(frozen=True)
class LoopTiming:
    """The values of these keys. `expected` is the latency that the logs show, at any size."""

    max_latency: float
    period_tolerance: float
    expected: float


def loop_timing(facts: Sequence[LogFacts], period: float) -> LoopTiming:
    """Add up how long a sample waits for its messages, and how unevenly the computer sends."""
    runs = [(log, run) for log in facts for run in log.playbacks if len(run.lags) > 1]
    expected, off = 0.0, 0.0
    for log, run in runs:
        lags = np.diff(run.lags)
        jitter = np.quantile(np.abs((lags + period / 2) % period - period / 2), _NEARLY_ALL)
        is_steady = jitter < JITTER * period  # other commands say nothing of the computer
        waited = np.quantile(run.waits, _NEARLY_ALL) + log.delivery
        expected = max(expected, float(waited + jitter * is_steady + _OWN_WORK))
        steps = np.diff(run.instants)[are_even(run.instants, period)]
        off = max(off, np.abs(steps / period - 1).max(initial=0))
    latency = min(max(expected, min(period / 2, _LEAST_LATENCY)), period)
    tolerance = min(max(_TOLERANCE_MARGIN * off, _LEAST_TOLERANCE), JITTER)
    return LoopTiming(min(_rounded_up(latency), period), _rounded_up(tolerance), expected)


def _rounded_up(value: float) -> float:
    digits = 1 - math.floor(math.log10(value))
    return float(round(math.ceil(value * 10**digits - 1e-9) / 10**digits, digits))
