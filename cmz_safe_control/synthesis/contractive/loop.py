"""The closed loop that a certificate speaks of, in scaled coordinates."""

from dataclasses import dataclass, replace
from functools import cached_property

import numpy as np

from ...arrays import Array
from ...model.model_set import ModelSet
from ...model.problem import Problem
from ...sets.polytope import Polytope
from ...sets.vertices import enclosing_vertices

_UNLIMITED_INPUT = 10.0  # in units of the log's largest input


@dataclass(frozen=True, eq=False)
class Shape:
    """The polytope `{rows·s ≤ 1}`, with the limit from which each row descends."""

    rows: Array
    limits: tuple[str, ...]

    @cached_property
    def vertices(self) -> Array:
        """Points whose hull is proved to contain the polytope."""
        return enclosing_vertices(self.rows)


@dataclass(frozen=True, eq=False)
class Loop:
    """The plant under `u = trim + v`. Its state s is the measured state, then each v in flight.

    The v in flight come oldest first, and move up one place at each step, with no uncertainty.
    """

    model_set: ModelSet
    trim: Array

    @classmethod
    def around_trim(cls, model_set: ModelSet) -> "Loop":
        """Return the loop at the known trim, or at the one that holds the central model still."""
        problem = model_set.frame.problem
        n, m = len(problem.states), len(problem.inputs)
        loop = cls(model_set, np.zeros(m))
        if not problem.learn_trim:
            return loop
        centre = model_set.centre
        drift = centre[:, -1] + model_set.noise.center
        trim = np.linalg.lstsq(centre[:, n:-1], -drift, rcond=1e-6)[0]
        if problem.input_limits is None:
            return replace(loop, trim=trim)
        rows, room = loop.input_room
        inside = Polytope(rows, room - 1e-3)
        return replace(loop, trim=trim if inside.is_empty() else inside.nearest(trim))

    @property
    def problem(self) -> Problem:
        return self.model_set.frame.problem

    @cached_property
    def scale(self) -> Array:
        """The unit of each entry of s."""
        frame = self.model_set.frame
        return np.concatenate([frame.state_scale, *[frame.input_scale] * self.problem.input_delay])

    @property
    def operating_input(self) -> Array:
        """The trim in the user's units."""
        frame = self.model_set.frame
        return frame.input_origin + frame.input_scale * self.trim

    def regressors(self, states: Array, commands: Array) -> Array:
        """Return θ's argument for each row of s and v."""
        n, m = len(self.problem.states), len(self.trim)
        acting = states[:, n : n + m] if self.problem.input_delay else commands
        constant = np.ones((len(states), int(self.problem.learn_trim)))
        return np.concatenate([states[:, :n], acting + self.trim, constant], axis=1)

    def in_flight(self, states: Array, commands: Array) -> Array:
        """Return the part of the next s that is known exactly."""
        n, m = len(self.problem.states), len(self.trim)
        return np.concatenate([states[:, n:], commands], axis=1)[:, m:]

    def linear(self, models: Array) -> tuple[Array, Array, Array]:
        """Return F, G and f of `s+ = F s + G v + f + noise`, for one θ or a stack of them."""
        regressor, known = self.maps
        steps = models @ regressor
        if len(known):
            steps = np.concatenate(
                [steps, np.broadcast_to(known, (*steps.shape[:-2], *known.shape))], axis=-2
            )
        return steps[..., : len(self.scale)], steps[..., len(self.scale) : -1], steps[..., -1]

    @cached_property
    def maps(self) -> tuple[Array, Array]:
        """`regressors` and `in_flight` as matrices that act on `[s; v; 1]`."""
        size = len(self.scale)
        basis = np.eye(size + len(self.trim) + 1)[:, :-1]
        regressor = self.regressors(basis[:, :size], basis[:, size:])
        regressor[:-1] -= regressor[-1]
        return regressor.T, self.in_flight(basis[:, :size], basis[:, size:]).T

    @cached_property
    def input_room(self) -> tuple[Array, Array]:
        """The input limits as `rows·v ≤ room`, each row of absolute sum 1; none if unlimited."""
        limits = self.problem.input_limits
        if limits is None:
            return np.zeros((0, len(self.trim))), np.zeros(0)
        rows = limits.H * self.model_set.frame.input_scale
        sizes = np.abs(rows).sum(axis=1)
        return rows / sizes[:, None], (limits.h - limits.H @ self.operating_input) / sizes

    @cached_property
    def measured_limits(self) -> Polytope:
        """The limits on `x - operating_state`, shrunk by the estimation error, in user's units."""
        problem = self.problem
        limits = problem.state_limits
        room = limits.h - limits.H @ problem.operating_state
        return Polytope(limits.H, room - np.abs(limits.H) @ problem.estimation_error)

    @cached_property
    def state_rows(self) -> Array:
        """`measured_limits` as `rows·s ≤ 1`."""
        limits = self.measured_limits
        rows = np.zeros((len(limits.h), len(self.scale)))
        rows[:, : limits.dimension] = (
            limits.H * self.model_set.frame.state_scale / limits.h[:, None]
        )
        return rows

    @cached_property
    def state_names(self) -> tuple[str, ...]:
        """The name of each state limit."""
        return _limit_names(self.problem.state_limits, self.problem.states, "state_limits")

    @cached_property
    def input_names(self) -> tuple[str, ...]:
        """The name of each input limit."""
        limits = self.problem.input_limits
        return () if limits is None else _limit_names(limits, self.problem.inputs, "input_limits")

    def limits(self) -> Shape:
        """Return the limits on s. With a delay, the trim must be strictly inside its own."""
        problem = self.problem
        n, m = len(problem.states), len(self.trim)
        blocks = [self.state_rows]
        names = self.state_names
        for place in range(problem.input_delay):
            rows, room = self.input_room
            if not len(room):
                rows, room = np.vstack([np.eye(m), -np.eye(m)]), np.full(2 * m, _UNLIMITED_INPUT)
            blocks.append(np.zeros((len(room), len(self.scale))))
            blocks[-1][:, n + place * m : n + (place + 1) * m] = rows / room[:, None]
            names += self.input_names or ("an input far beyond those logged",) * (2 * m)
        return Shape(np.concatenate(blocks), names)


def _limit_names(limits: Polytope, names: tuple[str, ...], key: str) -> tuple[str, ...]:
    """Return a name for each row, such as "position <= 1" or "state_limits row 3"."""
    found = []
    for index, (row, side) in enumerate(zip(limits.H.tolist(), limits.h.tolist(), strict=True)):
        used = [k for k, weight in enumerate(row) if weight]
        weight = row[used[0]]
        simple = f"{names[used[0]]} {'<=' if weight > 0 else '>='} {side / weight + 0.0:g}"
        found.append(simple if len(used) == 1 else f"{key} row {index + 1}")
    return tuple(found)
