"""A model that looks some samples back, with a bound on its error."""

from dataclasses import dataclass, replace
from functools import cached_property
from typing import TYPE_CHECKING

import numpy as np

from ...arrays import Array
from ...model.layout import StateLayout
from ...model.problem import Problem
from ...model.scaling import Scaling
from ...model.usable_steps import Mask
from .limits import Quantities, quantities
from .ramp import Ramp

if TYPE_CHECKING:
    from .nonlinear.columns import Columns

# Added to every error bound, so that rounding in a machine's own numbers is no bound violation.
LEAST_ERROR = 1e-7


def scaling_of(problem: Problem) -> Scaling:
    """Return the coordinates of a problem with a `history`, which owe nothing to data."""
    assert problem.input_limits is not None
    lower, upper = problem.input_limits.bounding_box()
    return Scaling(problem, (upper + lower) / 2, (upper - lower) / 2)


@dataclass(frozen=True, eq=False)
class TubeModel:
    """`y+ = theta·[r; 1] + e` with `|e| ≤ error`, in the scaled coordinates of `scaling`.

    The regressor r is the leading part of `[z; u]` that `layout` names. `changes`, if given, bounds
    the change in one sample of each state and input; the error's bound applies only within it.

    The rest are for an estimated bound, and optional. With a `ramp`, u is its value.
    `fitted_changes` are the largest changes of the inputs that the fit took from the log. `bridge`
    estimates a lost state: see `timing`.

    With `columns` the model is nonlinear, and they stand in the regressor between r and the 1.
    `motion` and `drift` are then its linearisation at `point`, a steady `[y; u]`. With `whitening`,
    the error's bound grows with `|whitening·regressor|`, the fit's leverage, once that is over 1.
    `bias` bounds the part of the errors that lasts: see the module of that name.
    """

    scaling: Scaling
    history: int
    theta: Array
    error: Array
    changes: Array | None = None
    ramp: Ramp | None = None
    fitted_changes: Array | None = None
    bridge: Array | None = None
    columns: "Columns | None" = None
    point: Array | None = None
    whitening: Array | None = None
    bias: Array | None = None

    def at(self, point: Array) -> "TubeModel":
        """Return this model, linearised at another point."""
        moved = replace(self, point=point)
        vars(moved).update(layout=self.layout, limits=self.limits, standing=self.standing)
        return moved

    def within(self, changes: Array) -> "TubeModel":
        """Return this model for changes no larger than these, which may be zero."""
        return replace(self, changes=np.minimum(changes + LEAST_ERROR, self.hard_changes))

    @cached_property
    def hard_changes(self) -> Array:
        """The change of each state and input that not even rejecting errors may exceed, or inf."""
        n, m = self.layout.measured, self.layout.inputs
        of_inputs = np.full(m, np.inf) if self.ramp is None else self.ramp.free_changes
        return np.r_[np.full(n, np.inf), of_inputs]

    @cached_property
    def is_hard(self) -> Mask:
        """Which of `limits` cannot give way: the user's own, and the rates of a driver's ramp."""
        hard = np.r_[np.ones(self.limits.hard, dtype=bool), np.isfinite(self.hard_changes)]
        return np.asarray(hard[: len(self.limits.half)])

    @cached_property
    def layout(self) -> StateLayout:
        """How samples make z."""
        return self.scaling.problem.layout(self.history)

    @cached_property
    def limits(self) -> Quantities:
        """All that must stay inside bounds."""
        gains = None if self.ramp is None or (self.ramp.gains == 1).all() else self.ramp.gains
        return quantities(self.scaling, self.layout, self.changes, gains)

    @cached_property
    def lift(self) -> Array:
        """The matrix from `[r; 1]` to the whole regressor, to first order about `point`."""
        entries = np.eye(self.layout.regressors + 1)
        if self.columns is None:
            return entries
        assert self.point is not None
        return np.vstack(
            [entries[:-1], self.columns.linearised(self.layout, self.point), entries[-1]]
        )

    @cached_property
    def linear_theta(self) -> Array:
        """The weights of `[r; 1]`, in the linearisation if there are columns."""
        return self.theta if self.columns is None else self.theta @ self.lift

    @cached_property
    def motion(self) -> Array:
        """`[A B]` of `z+ = A z + B u + c + E e`, where c and e act on the newest measurement."""
        layout = self.layout
        entries = np.eye(layout.size + layout.inputs)
        return np.vstack(
            [self.linear_theta[:, :-1] @ entries[: layout.regressors], entries[layout.carried]]
        )

    @cached_property
    def standing(self) -> Array:
        """The matrix that turns `[y; u]` into the `[z; u]` of a machine at rest."""
        n, m = self.layout.measured, self.layout.inputs
        units = np.eye(n + m)
        return np.vstack([self.layout.steady(units[:n], units[n:]), units[n:]])

    @cached_property
    def drift(self) -> Array:
        """The matrix that turns `[y; u; 1]` of a machine at rest into its next change."""
        n = self.layout.measured
        return np.c_[self.motion[:n] @ self.standing - self.standing[:n], self.linear_theta[:, -1]]

    def resting_state(self, measurement: Array) -> Array:
        """Return the z of a machine resting at a measurement, under the command that fits best."""
        n, limits, drift = len(measurement), self.limits, self.drift
        needed = -drift[:, :n] @ measurement - drift[:, -1]
        command = np.linalg.lstsq(drift[:, n:-1], needed, rcond=None)[0]
        axes = slice(limits.states, limits.states + len(command))
        middle, half = limits.middle[axes], limits.half[axes]
        return self.layout.steady(measurement, command.clip(middle - half, middle + half))
