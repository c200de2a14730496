"""A claimed contraction has seven decimals, and is always rounded up."""

import math

_STEPS = 1e7
_SOLVER_ROOM = 3e-8  # lets the check confirm a claim although its LPs end on other bases
_AIM_ROOM = 5e-8  # more than that, so that an aim rounds up to the level that it came from
_REPRESENTATION = 1e-6  # of a step: 0.97 is stored as slightly less


def rounded_up(contraction: float) -> float:
    """Return the contraction to claim for a proved bound."""
    return math.ceil((contraction + _SOLVER_ROOM) * _STEPS) / _STEPS


def aim_for(contraction: float) -> float:
    """Return a bound that is still at most `contraction` once it is rounded up."""
    return math.floor(contraction * _STEPS + _REPRESENTATION) / _STEPS - _AIM_ROOM
