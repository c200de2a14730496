"""Noticing that a log and its limits are probably in different units."""

import math

import numpy as np

from ...arrays import Array
from ...errors import Cause
from ...kinds.base.diagnosis import Finding
from ...model.problem import Problem
from ...model.transitions import Transitions
from ..problem_text import flow

# In half-widths from the middle of the limits. A machine may well run somewhat outside them.
_FAR_OUTSIDE = 3.0
_MAGNIFIED = 4.5  # on both sides, and then it is enough to lie mostly outside
_MOSTLY = 0.5
_USUAL_RANGE = (0.02, 0.98)  # quantiles
_SPECK = 0.025  # of the limits' width: no more than radians fill of limits in degrees
_USUAL_FACTORS = {
    "degrees to radians": math.pi / 180,
    "radians to degrees": 180 / math.pi,
    "rpm to rad/s": math.tau / 60,
    "per cent or centimetres": 0.01,
    "a thousandth, as from millimetres": 1e-3,
    "a thousand, as to millimetres": 1e3,
}
_FITS_THE_LIMITS = (0.3, 1.3)  # how far a converted log would reach, in half-widths


def far_outside(problem: Problem, transitions: Transitions) -> Finding | None:
    """Name the signals that lie mostly far outside their limits whenever they are not zero."""
    told, is_final = [], False
    for name, values, lower, upper in _signals(problem, transitions):
        places = (values - (lower + upper) / 2) / ((upper - lower) / 2)
        low, high = np.quantile(places, _USUAL_RANGE)
        # A heater that warms up is far outside too, but on one side, and only for a time.
        is_magnified = min(-low, high) > _MAGNIFIED
        is_plain = is_magnified or low > 1 or high < -1
        far = np.abs(places) > (1 if is_magnified else _FAR_OUTSIDE)
        moving = np.abs(values) > _SPECK * np.abs(values).max()
        if min(far.mean() / _MOSTLY**2, far[moving].mean() / _MOSTLY if far.any() else 0) > 1:
            is_final |= bool(is_plain)
            told.append((name, _evidence(name, values, lower, upper, "lies mostly far outside")))
    return _finding(told, is_final)


def far_too_small(problem: Problem, transitions: Transitions) -> Finding | None:
    """Name the states that fill a speck of their limits, although every input moved widely."""
    signals = _signals(problem, transitions)
    shares = {name: np.ptp(values) / (upper - lower) for name, values, lower, upper in signals}
    if any(shares.get(name, 0) < _MOSTLY for name in problem.inputs):
        return None
    return _finding(
        [
            (name, _evidence(name, values, lower, upper, "fills only a speck of"))
            for name, values, lower, upper in signals
            if 0 < shares[name] < _SPECK
        ]
    )


def _signals(problem: Problem, transitions: Transitions) -> list[tuple[str, Array, float, float]]:
    # Commands in the wrong unit are past their limits, and so among the steps left out.
    steps = transitions
    if transitions.left_out:
        steps = Transitions.concatenate([transitions, transitions.left_out])
    groups = (
        (problem.states, steps.states, problem.enforced_limits),
        (problem.inputs, steps.inputs, problem.input_limits),
    )
    return [
        signal
        for names, values, limits in groups
        if limits is not None and len(values)
        for signal in zip(names, values.T, *limits.bounding_box(), strict=True)
    ]


def _evidence(name: str, values: Array, lower: float, upper: float, relation: str) -> str:
    ends = np.array([values.min(), values.max()])
    reaches = {
        f"{factor:.6g} ({what})": np.abs(factor * ends - (lower + upper) / 2).max()
        / ((upper - lower) / 2)
        for what, factor in _USUAL_FACTORS.items()
    }
    least, most = _FITS_THE_LIMITS
    fitting = [text for text, reach in reaches.items() if least < reach < most]
    guess = f"; a scale of {' or '.join(fitting)} would fit" if fitting and ends.prod() < 0 else ""
    return (
        f"{name} runs from {ends[0]:.4g} to {ends[1]:.4g}, and {relation} its limits of "
        f"{lower:g} to {upper:g}{guess}"
    )


def _finding(told: list[tuple[str, str]], is_final: bool = False) -> Finding | None:
    if not told:
        return None
    return Finding(
        Cause.UNITS,
        f"a likely mistake of units. {'. '.join(evidence for _, evidence in told)}. Give the "
        "limits in the log's unit, or convert the column: "
        f"`columns: {{{flow(told[0][0])}: {{from: COLUMN, scale: FACTOR, offset: SHIFT}}}}`.",
        is_final=is_final,
    )
