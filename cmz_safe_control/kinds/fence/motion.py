"""A robot's steps as travel, turn and sideways drift. Places are complex numbers, x + iy."""

from dataclasses import dataclass, replace
from typing import Any

import numpy as np
from numpy.typing import NDArray

from ...arrays import Array, Indices
from ...model.fence import SPEED, TURN_RATE, YAW, X, Y
from ...model.problem import DisturbanceEstimate, Problem
from ...model.transitions import Transitions
from .response import CHANNEL, SIGN

# A step of the pose that the rates do not explain is a jump of the localisation, if it is this
# many times what 19 steps in 20 keep to, and this share of a sample's travel at full speed.
_JUMP_OVER_USUAL = 4.0
_JUMP_OVER_STRIDE = 0.25
LEAST_JUMP = (0.003, 0.006)  # m and rad
MOVING = 0.3  # of the top rate
_PIVOT_DAMPING = 0.01  # of all the turning: with less than this done slowly, the pivot is near zero

Mask = NDArray[np.bool_]


def place_of(state: Any, pivot: complex) -> Any:
    """Return the place of the point about which the robot turns: `pivot`, in its own frame."""
    return state[X] + 1j * state[Y] + pivot * np.e ** (1j * state[YAW])


def split_step(before: Any, after: Any, sample_time: float, pivot: complex) -> tuple[Any, ...]:
    """Return a step's travel, drift and turn, and how far its place and yaw are from its rates'.

    The place moves by exactly travel along the mean heading, plus the drift, which is across it.
    States are lists of five numbers, or of five arrays for many steps at once.
    """
    turn = (after[YAW] - before[YAW] + np.pi) % (2 * np.pi) - np.pi
    heading = np.e ** (1j * (before[YAW] + turn / 2))
    moved = (place_of(after, pivot) - place_of(before, pivot)) / heading
    expected_travel = (before[SPEED] + after[SPEED]) * sample_time / 2
    expected_turn = (before[TURN_RATE] + after[TURN_RATE]) * sample_time / 2
    drift = 1j * moved.imag * heading
    return moved.real, drift, turn, abs(moved - expected_travel), abs(turn - expected_turn)


def is_skid(moved: complex, before: complex, expected: complex, tolerance: float) -> bool:
    """Say whether a step that its rate does not explain is one that a sliding body could make.

    Momentum carries it on from the step `before`, and friction draws it towards the `expected`
    one, so it lies between the two. A jump of the localisation does not.
    """
    span = expected - before
    along = min(max(((moved - before) / span).real, 0.0), 1.0) if span else 0.0
    return abs(moved - before - along * span) <= tolerance


def body_rate(measured: float, of_pose: float) -> float:
    """Return the rate to predict a stop from in a skid. Wheels that spin earn no credit."""
    return measured if 0 <= of_pose * measured < measured**2 else of_pose


@dataclass(frozen=True, eq=False)
class Motion:
    """A log's steps, one in each column. Arrays of two rows are for travel and for turn.

    `age` counts the steps before this one in its unbroken run. `unexplained` is as `split_step`
    gives it. Of its `outliers`, those that are no skid are `jumps`; in a skid, the rates are the
    pose's. The errors are those that the log's reader knows of.
    """

    steps: Transitions
    sample_time: float
    pivot: complex
    age: Indices
    commands: Array
    rates: Array
    next_rates: Array
    moved: Array
    drift: NDArray[np.complex128]
    unexplained: Array
    outliers: Mask
    jumps: Mask
    command_errors: Array
    rate_errors: Array
    start_errors: Array
    end_errors: Array

    @classmethod
    def of(cls, problem: Problem, steps: Transitions, pivot: complex) -> "Motion":
        """Return the motion of the pivot in one or more steps."""
        before, after, dt = steps.states.T, steps.next_states.T, problem.sample_time
        travel, drift, turn, *unexplained = split_step(before, after, dt, pivot)
        usual = np.quantile(unexplained, 0.95, axis=1)
        stride = np.quantile(np.abs(before[SPEED:]), 0.99, axis=1) * dt
        largest = np.maximum(_JUMP_OVER_USUAL * usual, _JUMP_OVER_STRIDE * stride)
        index = np.arange(len(steps))
        at_start, of_commands, at_end = np.split(
            steps.error_bounds().T, [len(before), len(before) + len(problem.inputs)]
        )
        outliers = (np.array(unexplained) > largest[:, None]).any(axis=0)
        motion = cls(
            steps=steps,
            sample_time=dt,
            pivot=pivot,
            age=index - np.maximum.accumulate(np.where(steps.follows(), 0, index)),
            commands=steps.inputs.T,
            rates=before[SPEED:],
            next_rates=after[SPEED:],
            moved=np.array([travel, turn]),
            drift=drift,
            unexplained=np.array(unexplained),
            outliers=outliers,
            jumps=outliers,
            command_errors=of_commands,
            rate_errors=at_start[SPEED:],
            start_errors=pose_error(at_start, pivot),
            end_errors=pose_error(at_end, pivot),
        )
        assert isinstance(problem.disturbance, DisturbanceEstimate)
        return motion._with_skids(largest, motion.jump_thresholds(problem.disturbance.margin))

    def __len__(self) -> int:
        return len(self.age)

    def jump_thresholds(self, margin: float, steps: slice = slice(None)) -> tuple[float, ...]:
        """Return how far a step's place and yaw may be from what its rates say, and be ordinary."""
        ordinary = self.unexplained[:, steps][:, ~self.outliers[steps]]
        return tuple(np.maximum(margin * ordinary.max(axis=1, initial=0.0), LEAST_JUMP).tolist())

    def _with_skids(self, tolerances: Array, thresholds: tuple[float, ...]) -> "Motion":
        """Count skids as motion. Past `thresholds` the guard takes the pose's rates, as here."""
        if not self.outliers.any():
            return self
        heading = np.exp(1j * (self.steps.states[:, YAW] + self.moved[1] / 2))
        moved = np.array([self.moved[0] * heading + self.drift, self.moved[1]])
        expected = (self.rates + self.next_rates) * (self.sample_time / 2)
        expected = np.array([expected[0] * heading, expected[1]])
        jumps, rates, next_rates = self.jumps.copy(), self.rates.copy(), self.next_rates.copy()
        for step in np.flatnonzero(self.outliers & (self.age > 0)).tolist():
            columns = moved[:, step], moved[:, step - 1], expected[:, step], tolerances
            if jumps[step - 1] or not all(map(is_skid, *(one.tolist() for one in columns))):
                continue
            jumps[step] = False
            for channel in np.flatnonzero(self.unexplained[:, step] > thresholds):
                of_pose = self.moved[channel, step] / self.sample_time
                next_rates[channel, step] = body_rate(next_rates[channel, step], of_pose)
                if step + 1 < len(self) and self.age[step + 1]:
                    rates[channel, step + 1] = next_rates[channel, step]
        return replace(self, jumps=jumps, rates=rates, next_rates=next_rates)

    def whole_windows(self, length: int, starts: Mask) -> int:
        """Count the starts that this many steps follow, with no gap and no jump."""
        first = np.flatnonzero(starts[: max(len(self) - length + 1, 0)])
        jumps = np.r_[0, np.cumsum(self.jumps)]
        unbroken = self.age[first + length - 1] >= length - 1
        return int((unbroken & (jumps[first + length] == jumps[first])).sum())


def pose_error(state_errors: Array, pivot: complex) -> Array:
    """Return the error of the pivot's place and of the yaw, from those of the five states."""
    of_place = np.hypot(state_errors[X], state_errors[Y]) + abs(pivot) * state_errors[YAW]
    return np.array([of_place, state_errors[YAW]])


def find_pivot(motion: Motion) -> complex:
    """Return the point that stays put in slow turns. Any will do: the radius grows to match."""
    speeds = (motion.rates[0] + motion.next_rates[0]) / 2
    travel, turn = motion.moved
    across = motion.drift * np.exp(-1j * (motion.steps.states[:, YAW] + turn / 2))
    swing = travel - speeds * motion.sample_time + across
    turn = turn * ~motion.outliers
    slow_turn = turn * (np.abs(speeds) <= MOVING * np.quantile(np.abs(speeds), 0.99))
    weight = slow_turn @ slow_turn + _PIVOT_DAMPING * turn @ turn
    return motion.pivot + complex(1j * swing @ slow_turn / weight)


def by_direction(values: Array, less: Array | None = None) -> Array:
    """Return the part of two signed rows that goes in each of four directions, `less` an error."""
    signed = SIGN[:, None] * values[CHANNEL]
    return np.maximum(signed if less is None else signed - less[CHANNEL], 0.0)
