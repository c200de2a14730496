"""Scaled coordinates, in which every tolerance means the same whatever the user's units."""

from dataclasses import dataclass
from functools import cached_property

import numpy as np

from ..arrays import Array
from ..errors import InputError
from ..sets.matrix_zonotope import ConstrainedMatrixZonotope
from ..sets.zonotope import ConstrainedZonotope, Zonotope
from .problem import Problem
from .transitions import Transitions

_FARTHEST = 1e9


@dataclass(frozen=True, eq=False)
class Scaling:
    """States count from the operating point, in half-widths of their limits; inputs likewise.

    A regressor is `[state; input]` in these coordinates, followed by 1 when the trim is learned.
    """

    problem: Problem
    input_origin: Array
    input_scale: Array

    @classmethod
    def fitted(cls, problem: Problem, transitions: Transitions) -> "Scaling":
        """Return the scaling of a `problem`. Inputs with no limits are scaled by the `transitions`.

        Raises:
            InputError: The steps have another size than the problem.
        """
        require_fit(problem, transitions)
        origin = problem.operating_input
        if problem.input_limits is not None:
            lower, upper = problem.input_limits.bounding_box()
            middle = (upper + lower) / 2 if problem.learn_trim else origin
            return cls(problem, middle, (upper - lower) / 2)
        if problem.learn_trim and len(transitions):
            origin = (transitions.inputs.max(axis=0) + transitions.inputs.min(axis=0)) / 2
        scale = np.abs(transitions.inputs - origin).max(axis=0, initial=0.0)
        if problem.prior is not None and not scale.all():
            lower, upper = problem.state_limits.bounding_box()
            effect = np.abs(problem.prior.center[:, len(lower) :]) / (upper - lower)[:, None]
            strongest = effect.max(axis=0)
            scale = np.where(scale > 0, scale, 1 / np.where(strongest > 0, 2 * strongest, 1.0))
        return cls(problem, origin, np.where(scale > 0, scale, 1.0))

    @cached_property
    def state_scale(self) -> Array:
        """Half the width of the state limits."""
        lower, upper = self.problem.state_limits.bounding_box()
        return (upper - lower) / 2

    @cached_property
    def regressor_scale(self) -> Array:
        """The unit of each column of θ's argument."""
        constant = np.ones(int(self.problem.learn_trim))
        return np.concatenate([self.state_scale, self.input_scale, constant])

    @cached_property
    def _regressor_origin(self) -> Array:
        constant = np.zeros(int(self.problem.learn_trim))
        return np.concatenate([self.problem.operating_state, self.input_origin, constant])

    @property
    def shape(self) -> tuple[int, int]:
        """The shape of θ."""
        return len(self.state_scale), len(self.regressor_scale)

    def states(self, states: Array) -> Array:
        """Return `(states - operating_state) / state_scale`."""
        scaled = states - self.problem.operating_state
        scaled /= self.state_scale
        return scaled

    def regressors(self, states: Array, inputs: Array) -> Array:
        """Return the scaled regressor of each row of unscaled `states` and `inputs`."""
        constant = np.ones((len(states), int(self.problem.learn_trim)))
        regressors = np.concatenate([states, inputs, constant], axis=1)
        regressors -= self._regressor_origin
        regressors /= self.regressor_scale
        return regressors

    def data(self, transitions: Transitions) -> tuple[Array, Array]:
        """Return the scaled regressors of some `transitions`, and the states that followed them.

        Raises:
            InputError: The steps have another size than the problem, or are absurdly far away.
        """
        require_fit(self.problem, transitions)
        regressors = self.regressors(transitions.states, transitions.inputs)
        targets = self.states(transitions.next_states)
        if largest_size(regressors, targets) > _FARTHEST:
            far = (np.abs(np.hstack([regressors, targets])) > _FARTHEST).any(axis=1)
            raise InputError(
                f"{transitions.origin(int(far.argmax()))} or the one before is more than "
                f"{_FARTHEST:g} times the limits away; check its units, or remove it"
            )
        return regressors, targets

    def disturbance(self, zonotope: Zonotope) -> Zonotope:
        """Return the scaled form of a `zonotope` of disturbances in the problem's units."""
        scale = self.state_scale
        return Zonotope(zonotope.generators / scale[:, None], zonotope.center / scale)

    @cached_property
    def prior(self) -> ConstrainedZonotope | None:
        """The prior on θ in this frame, row by row, with any constant term at zero."""
        return None if self.problem.prior is None else self.scaled_models(self.problem.prior)

    def scaled_models(self, given: ConstrainedMatrixZonotope) -> ConstrainedZonotope:
        """Return a `given` set of `[A B]` scaled, row by row, with any constant term at zero."""
        known = given.shape[1]
        stacked = np.zeros((len(given.generators) + 1, *self.shape))
        stacked[0, :, :known], stacked[1:, :, :known] = given.center, given.generators
        flat = (stacked * self.regressor_scale / self.state_scale[:, None]).reshape(
            len(stacked), -1
        )
        vectors = given.vectorised
        return ConstrainedZonotope(
            flat[1:].T, flat[0], vectors.constraint_matrix, vectors.constraint_vector
        )

    @cached_property
    def prior_is_box(self) -> bool:
        """Whether the prior, if any, treats each entry of θ by itself."""
        prior = self.prior
        return prior is None or (
            not len(prior.constraint_vector)
            and bool((np.count_nonzero(prior.generators, axis=0) <= 1).all())
        )

    def prior_box(self) -> tuple[Array, Array]:
        """Return the centre and the radius of a box around the prior (outer); inf if unknown."""
        if self.prior is None:
            return np.zeros(self.shape), np.full(self.shape, np.inf)
        radius = np.abs(self.prior.generators).sum(axis=1).reshape(self.shape)
        if self.problem.learn_trim:
            radius[:, -1] = np.inf
        return self.prior.center.reshape(self.shape), radius


def largest_size(*tables: Array) -> float:
    """Return the largest absolute entry of some `tables`, without copying a long log."""
    return float(max(max(table.max(initial=0.0), -table.min(initial=0.0)) for table in tables))


def require_fit(problem: Problem, transitions: Transitions) -> None:
    """Refuse `transitions` of another size than the `problem`'s.

    Raises:
        InputError: The numbers of states or of inputs differ.
    """
    found = transitions.states.shape[1], transitions.inputs.shape[1]
    if found != (len(problem.states), len(problem.inputs)):
        raise InputError(
            f"the data have {found[0]} states and {found[1]} inputs, but the problem has "
            f"{len(problem.states)} and {len(problem.inputs)}; load the log with this problem"
        )
