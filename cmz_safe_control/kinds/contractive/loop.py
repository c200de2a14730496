"""The closed loop that a certificate speaks of, in scaled coordinates."""

from dataclasses import dataclass, replace
from functools import cached_property

import numpy as np

from ...arrays import Array
from ...errors import Cause, NoCertificateError
from ...model.model_set import ModelSet
from ...model.problem import Problem
from ...model.wording import limit_names
from ...sets.polytope import Polytope
from ...sets.vertices import enclosing_vertices
from .fewer_facets import fewer_facets

_UNLIMITED_INPUT = 10.0  # in units of the log's largest input
_NO_EFFECT = 1e-6  # of the strongest: a mix of inputs this weak is left at its middle
_TRIM_ROOM = 1e-3  # a trim on its limit would leave the gain nothing to act with
_NO_ROOM = (
    "No gain: the input that holds the machine still is on an input limit, so a command in flight "
    "has no room. Widen input_limits, or move operating_point."
)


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
        """Return the loop at the known trim, or at one that holds a `model_set`'s centre still."""
        problem = model_set.scaling.problem
        n, m = len(problem.states), len(problem.inputs)
        loop = cls(model_set, np.zeros(m))
        if not problem.learn_trim:
            return loop
        centre = model_set.centre
        drift = centre[:, -1] + model_set.noise.center
        trim = np.linalg.lstsq(centre[:, n:-1], -drift, rcond=_NO_EFFECT)[0]
        if problem.input_limits is None:
            return replace(loop, trim=trim)
        rows, room = loop.input_room
        inside = Polytope(rows, room - _TRIM_ROOM)
        return replace(loop, trim=trim if inside.is_empty() else inside.nearest(trim))

    @property
    def problem(self) -> Problem:
        """The problem that the model set was learned for."""
        return self.model_set.scaling.problem

    @cached_property
    def scale(self) -> Array:
        """The unit of each entry of s."""
        scaling = self.model_set.scaling
        return np.concatenate(
            [scaling.state_scale, *[scaling.input_scale] * self.problem.input_delay]
        )

    @property
    def operating_input(self) -> Array:
        """The trim in the user's units."""
        scaling = self.model_set.scaling
        return scaling.input_origin + scaling.input_scale * self.trim

    def regressors(self, states: Array, commands: Array) -> Array:
        """Return θ's argument for each row of the scaled `states` s and `commands` v."""
        n, m = len(self.problem.states), len(self.trim)
        acting = states[:, n : n + m] if self.problem.input_delay else commands
        constant = np.ones((len(states), int(self.problem.learn_trim)))
        return np.concatenate([states[:, :n], acting + self.trim, constant], axis=1)

    def in_flight(self, states: Array, commands: Array) -> Array:
        """Return the exactly known part of the next s, for rows of `states` s and `commands` v."""
        n, m = len(self.problem.states), len(self.trim)
        return np.concatenate([states[:, n:], commands], axis=1)[:, m:]

    def linear(self, models: Array) -> tuple[Array, Array, Array]:
        """Return F, G and f of `s+ = F s + G v + f + noise`, for one or more scaled `models` θ."""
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
        rows = limits.H * self.model_set.scaling.input_scale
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
            limits.H * self.model_set.scaling.state_scale / limits.h[:, None]
        )
        return rows

    @cached_property
    def state_names(self) -> tuple[str, ...]:
        """The name of each state limit."""
        return limit_names(self.problem.state_limits, self.problem.states, "state_limits")

    @cached_property
    def input_names(self) -> tuple[str, ...]:
        """The name of each input limit."""
        limits = self.problem.input_limits
        return () if limits is None else limit_names(limits, self.problem.inputs, "input_limits")

    def limits(self) -> Shape:
        """Return the limits on s. With a delay, the trim must be strictly inside its own."""
        return self._limits

    @cached_property
    def search_limits(self) -> Shape:
        """Where a search for a set starts: the limits, or a simpler set just inside them."""
        limits = self._limits
        kept, factor = fewer_facets(limits.rows)
        if len(kept) == len(limits.rows):
            return limits
        return Shape(factor * limits.rows[kept], tuple(limits.limits[row] for row in kept))

    @cached_property
    def _limits(self) -> Shape:
        problem = self.problem
        n, m = len(problem.states), len(self.trim)
        blocks = [self.state_rows]
        names = self.state_names
        for place in range(problem.input_delay):
            rows, room = self.input_room
            if not len(room):
                rows, room = np.vstack([np.eye(m), -np.eye(m)]), np.full(2 * m, _UNLIMITED_INPUT)
            if not (room > 0).all():
                raise NoCertificateError(_NO_ROOM, Cause.ACTUATOR)
            blocks.append(np.zeros((len(room), len(self.scale))))
            blocks[-1][:, n + place * m : n + (place + 1) * m] = rows / room[:, None]
            names += self.input_names or ("an input far beyond those logged",) * (2 * m)
        return Shape(np.concatenate(blocks), names)
