"""The contraction that a search aims at, and the one guaranteed, which is always rounded up."""

import math
from collections.abc import Iterator
from dataclasses import dataclass

import numpy as np

from ... import capacity
from .loop import Loop

_STEPS = 1e7
_SOLVER_ROOM = 3e-8  # lets the check confirm a guarantee although its LPs end on other bases
_AIM_ROOM = 5e-8  # more than that, so that an aim rounds up to the level that it came from
_REPRESENTATION = 1e-6  # of a step: 0.97 is stored as slightly less
USUAL_MOTION = 0.05  # of the limits: how far a well-sampled machine moves in one step
_USUAL_SHRINK = 1e-3  # of the set in each such step: costs little size, and ends the search soon
_SECOND_TRY = 10  # times less shrink, for a machine that the noise leaves almost no room
_SLOWEST = 256  # past this the shrink would be lost in the contraction's rounding
_MOST_SHRINK_IN_A_STRIDE = 0.1  # a longer stride is a poor picture of its steps
_LEAST_INPUT_ROOM = 1e-6  # around the trim; with less, no gain can act in that direction


def rounded_up(contraction: float) -> float:
    """Return the contraction to guarantee for a proved bound."""
    return math.ceil((contraction + _SOLVER_ROOM) * _STEPS) / _STEPS


def aim_for(contraction: float) -> float:
    """Return a bound that is still at most `contraction` once it is rounded up."""
    return math.floor(contraction * _STEPS + _REPRESENTATION) / _STEPS - _AIM_ROOM


@dataclass(frozen=True)
class Aim:
    """Accept contraction `level`; cut at `level - depth`, looking `stride` steps ahead.

    A plant that moves little in one sample would need a facet for each step. The step
    `I + stride·(F - I)` needs few, and a set that it contracts is contracted by F too.
    """

    level: float
    depth: float
    stride: float = 1.0
    most_facets: int = capacity.MAX_FACETS

    @property
    def cut_level(self) -> float:
        """The contraction over one stride that the cuts ask for."""
        return 1 - self.stride * (1 - self.level + self.depth)


def aims(loop: Loop, level: float | None) -> Iterator[Aim]:
    """Yield what to aim at, in order: `level`, or without one two levels barely below 1."""
    if (loop.input_room[1] <= _LEAST_INPUT_ROOM).any():
        return
    slowness = _slowness(loop)
    shrink = _USUAL_SHRINK / slowness
    stride = 1.0 if loop.problem.input_delay else slowness  # commands in flight move a whole place
    if level is None:
        for each in (shrink, shrink / _SECOND_TRY):
            yield Aim(aim_for(1 - each), each, stride)
        return
    depth = min(shrink, 1 - level)
    if aim_for(level) > depth:
        longest = _MOST_SHRINK_IN_A_STRIDE / (1 - level)
        yield Aim(aim_for(level), depth, max(min(stride, longest), 1.0))


def _slowness(loop: Loop) -> float:
    """Return how many steps the central model takes to move as far as the usual one does in one.

    It is a power of two, which keeps the aim the same from one estimate of the model to the next.
    """
    n, m = len(loop.problem.states), len(loop.trim)
    motion = np.abs(loop.model_set.centre[:, : n + m] - np.eye(n, n + m)).max()
    steps = USUAL_MOTION / max(motion, USUAL_MOTION / _SLOWEST)
    return float(2.0 ** np.floor(np.log2(max(steps, 1.0))))
