"""From what a log or a sensor holds to the problem's states and inputs."""

import math
from dataclasses import replace

import numpy as np

from .. import capacity
from ..arrays import Array
from ..model.fence import YAW
from ..model.log_settings import Column
from ..model.problem import Problem
from .recording import Recording, Signal


def full_turn(problem: Problem, column: Column, is_angle: bool) -> float:
    """Return the jump that a converted value makes where it wraps, or 0 if it never does."""
    if is_angle:
        return math.tau * abs(column.scale)
    if not problem.traits.has_pose:
        return 0.0
    # The turn rate may be taken from the yaw's own column.
    yaw = Column.of(problem.states[YAW], problem.columns)
    return math.tau * abs(column.scale / yaw.scale) if column.source == yaw.source else 0.0


def converted(signal: Signal, recording: Recording, problem: Problem) -> Signal:
    """Return a signal scaled and unwrapped. The offset of a rate waits until the rate is taken."""
    columns = [recording.columns[place] for place in signal.places]
    turns = [
        full_turn(problem, column, place in recording.angles)
        for place, column in zip(signal.places, columns, strict=True)
    ]
    if not any(turns) and not any(column.converts for column in columns):
        return signal
    rests = np.r_[problem.operating_state, problem.operating_input][list(signal.places)]
    values, errors = signal.values.copy(), signal.errors.copy()
    for index, (column, turn) in enumerate(zip(columns, turns, strict=True)):
        if column.converts:
            scaled = column.scale * values[:, index] + (0 if column.is_rate else column.offset)
            values[:, index] = np.where(np.abs(scaled) <= capacity.MAX_MAGNITUDE, scaled, np.nan)
            errors[:, index] *= abs(column.scale)
        if turn:
            values[:, index] = _unwrapped(values[:, index], rests[index], turn)
    return replace(signal, values=values, errors=errors)


def _unwrapped(angles: Array, rest: float, turn: float) -> Array:
    known = ~np.isnan(angles)
    turns = np.zeros(len(angles))
    turns[known] = np.cumsum(np.round(-np.diff(angles[known], prepend=rest) / turn))
    return angles + turn * turns
