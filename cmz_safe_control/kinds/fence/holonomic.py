"""A holonomic robot as two robots that each drive along one of its axes, and turn with it.

Each makes only its own part of every step, so the two add up to the real motion exactly. The second
faces the real robot's left. How each stops is learned and monitored as for a differential drive.
"""

import cmath
import math
from dataclasses import replace
from typing import Any

import numpy as np

from ...model.fence import HOLONOMIC, SPEED, YAW, Fence, X, Y
from ...model.problem import Problem
from ...model.transitions import Transitions
from ...model.usable_steps import usable_steps
from ...sets.polytope import Polytope

AHEAD, SIDEWAYS = range(2)
PREFIXES = ("", "sideways, with forward for its left: ")  # of a message about each axis
_OPEN_GROUND = Fence(1e4 * np.array([[-1, -1], [1, -1], [1, 1], [-1, 1]]))


def axis_problem(problem: Problem, axis: int) -> Problem:
    """Return the problem of one of the two robots. It has no walls of its own."""
    assert problem.input_limits is not None
    states, inputs = _columns(axis)
    return Problem.fenced(
        problem.sample_time,
        [problem.states[place] for place in states],
        [problem.inputs[place] for place in inputs],
        _OPEN_GROUND,
        Polytope.from_box(*(end[inputs] for end in problem.input_limits.bounding_box())),
        problem.disturbance,
        estimation_error=problem.estimation_error[states],
        input_delay=problem.input_delay,
    )


def steps_by_axis(problem: Problem, transitions: Transitions) -> list[Transitions]:
    """Return the usable steps of each axis. Other drives have one, which takes them as they are."""
    assert problem.fence is not None
    steps = usable_steps(problem, transitions)
    return (
        [_along(steps, AHEAD), _along(steps, SIDEWAYS)]
        if problem.fence.drive == HOLONOMIC
        else [steps]
    )


class AxisStates:
    """Turns the states of a running holonomic robot into those of the two."""

    def __init__(self) -> None:
        self._last: list[float] = []
        self._places = [0j, 0j]
        self.travels = [0.0, 0.0]  # in the last step

    def follow(self, state: list[float]) -> list[list[float]]:
        """Take the next state."""
        moved, heading = _in_body(self._last or state, state)
        self._last, self.travels, found = state, [moved.real, moved.imag], []
        for axis in (AHEAD, SIDEWAYS):
            yaw = state[YAW] + axis * math.pi / 2
            self._places[axis] += self.travels[axis] * heading * cmath.rect(1, axis * math.pi / 2)
            place = self._places[axis]
            found.append([place.real, place.imag, yaw, state[SPEED + axis], state[-1]])
        return found


def _columns(axis: int) -> tuple[list[int], list[int]]:
    return [X, Y, YAW, SPEED + axis, SPEED + 2], [axis, 2]


def _in_body(before: Any, after: Any) -> tuple[Any, Any]:
    """Return a step in the frame of its mean heading, and that heading."""
    turn = (after[YAW] - before[YAW] + math.pi) % math.tau - math.pi
    heading = math.e ** (1j * (before[YAW] + turn / 2))
    return (after[X] - before[X] + 1j * (after[Y] - before[Y])) / heading, heading


def _along(steps: Transitions, axis: int) -> Transitions:
    moved, heading = _in_body(steps.states.T, steps.next_states.T)
    own = (moved.real, 1j * moved.imag)[axis] * heading
    # A metre's offset at each break keeps it one.
    visited = np.cumsum(np.c_[~steps.follows(), own])
    states, inputs = _columns(axis)
    ends = [steps.states[:, states], steps.next_states[:, states]]
    for end, places in zip(ends, (visited[::2], visited[1::2]), strict=True):
        end[:, X], end[:, Y] = places.real, places.imag
        end[:, YAW] += axis * math.pi / 2
    n, m = steps.states.shape[1], steps.inputs.shape[1]
    errors = steps.error_bounds()[:, np.r_[states, np.add(inputs, n), np.add(states, n + m)]]
    return replace(
        steps,
        states=ends[0],
        inputs=steps.inputs[:, inputs],
        next_states=ends[1],
        errors=errors,
        last_sent=None,
    )
