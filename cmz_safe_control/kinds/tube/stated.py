"""From a stated disturbance to a proved error bound, through the paper's model set Θ."""

from dataclasses import dataclass, replace
from functools import cached_property
from typing import TYPE_CHECKING

import numpy as np

from ...arrays import Array, Indices
from ...model.identification import identify_under
from ...model.model_set import ModelSet, total_noise
from ...model.problem import Problem
from ...model.scaling import Scaling
from ...model.transitions import Transitions
from ...sets.zonotope import Zonotope
from .guarantee import ModelBox
from .model import LEAST_ERROR, TubeModel
from .regression import Windows, require_windows

if TYPE_CHECKING:
    from .nonlinear.columns import Columns


@dataclass(frozen=True, eq=False)
class _LiftedProblem(Problem):
    """A problem whose inputs include the earlier samples, and so outnumber a real machine's."""

    def _check_sizes(self) -> None:
        """The problem that it was lifted from is within the limits on size."""


@dataclass(frozen=True, eq=False)
class Lifting:
    """A model's earlier samples and nonlinear columns as further inputs, so Θ is found as usual.

    A user who states a history above 1 bounds the error in measured values, which holds the
    estimation error. Under `auto` the bound must mean the same for every history, so it does not.
    """

    scaling: Scaling
    history: int
    columns: "Columns | None" = None

    @classmethod
    def of(cls, model: TubeModel) -> "Lifting":
        """Return the lifting of a model."""
        return cls(model.scaling, model.history, model.columns)

    @cached_property
    def sensor_error(self) -> Array:
        """The estimation error that the stated bound leaves out, in the user's units."""
        problem = self.scaling.problem
        return problem.estimation_error * (self.history == 1 or problem.history == "auto")

    @cached_property
    def lifted(self) -> Scaling:
        """The scaling in which the model is linear and has no history."""
        scaling, history, problem = self.scaling, self.history, self.scaling.problem
        if history == 1 and self.columns is None:
            return scaling

        def earlier(names: tuple[str, ...], lags: range) -> list[str]:
            return [f"{name} ({lag} back)" if lag else name for lag in lags for name in names]

        def stacked(of_states: Array, of_inputs: Array, of_a_term: float) -> Array:
            of_terms = np.full(len(terms), of_a_term)
            return np.concatenate([*[of_states] * (history - 1), *[of_inputs] * history, of_terms])

        columns = self.columns
        terms = earlier(columns.terms, range(columns.lags(history))) if columns else []
        lifted = _LiftedProblem(
            problem.sample_time,
            problem.states,
            (
                *earlier(problem.states, range(1, history)),
                *earlier(problem.inputs, range(history)[::-1]),
                *terms,
            ),
            problem.state_limits,
            problem.disturbance,
            operating_state=problem.operating_state,
            learn_trim=True,
            estimation_error=self.sensor_error,
        )
        origin = stacked(problem.operating_state, scaling.input_origin, 0.0)
        return Scaling(lifted, origin, stacked(scaling.state_scale, scaling.input_scale, 1.0))

    def steps(self, transitions: Transitions) -> tuple[Transitions, Indices]:
        """Return a lifted step for each window of the `transitions`, and where each window ends."""
        windows = Windows.of(self.scaling, transitions, self.history, self.columns)
        ends, lags, n = windows.ends, range(self.history), transitions.states.shape[1]
        if self.lifted is self.scaling:
            return transitions[ends], ends

        def stacked(states: Array, inputs: Array, of_terms: Array) -> Array:
            earlier = [states[ends - lag] for lag in lags[1:]]
            commands = [inputs[ends - lag] for lag in reversed(lags)]
            return np.hstack(
                [*earlier, *commands, *[of_terms[ends - k] for k in lags[: windows.lags]]]
            )

        errors = None
        if transitions.errors is not None or self.sensor_error.any():
            read = transitions.error_bounds()
            of_states, of_inputs = read[:, :n] + self.sensor_error, read[:, n:-n]
            of_terms = windows.of_terms
            if self.columns is not None:  # the errors enter through the terms' slopes
                radii = np.c_[of_states, of_inputs] / self.scaling.regressor_scale[:-1]
                of_terms = self.columns.within(np.c_[windows.states, windows.inputs], radii)[1]
            errors = np.hstack(
                [read[ends, :n], stacked(of_states, of_inputs, of_terms), read[ends, -n:]]
            )
        inputs = stacked(transitions.states, transitions.inputs, windows.of_terms)
        steps = replace(transitions[ends], inputs=inputs, errors=errors, left_out=None)
        if errors is None or (is_bounded := np.isfinite(errors).all(axis=1)).all():
            return steps, ends
        return steps[is_bounded], ends[is_bounded]

    def identify(self, transitions: Transitions) -> ModelSet:
        """Return the models that explain all the `transitions` within the stated bound (outer).

        Raises:
            NoCertificateError: The steps are too few or lack excitation, or no model explains them.
        """
        if self.scaling.problem.prior is None:
            windows = Windows.of(self.scaling, transitions, self.history, self.columns)
            require_windows(windows, windows.unknowns)
        return identify_under(self.lifted, _disturbance(self.scaling), self.steps(transitions)[0])

    def model_set(self, box: ModelBox) -> ModelSet:
        """Return the models of the prior that lie in a box."""
        spread, disturbance = _error_spread(self.lifted, box), _disturbance(self.scaling)
        return ModelSet.from_box(self.lifted, disturbance, spread, box.lower, box.upper)

    def central_model(self, box: ModelBox) -> TubeModel:
        """Return the model in the middle of a box, with an error bound that holds for all in it."""
        theta = (box.lower + box.upper) / 2
        theta[:, -1] += self.scaling.disturbance(_disturbance(self.scaling)).center
        unbounded = TubeModel(
            self.scaling, self.history, theta, np.zeros(len(theta)), columns=self.columns
        )
        return replace(unbounded, error=proved_error(unbounded, box) + LEAST_ERROR)


def error_parts(model: TubeModel, box: ModelBox) -> tuple[Array, Array]:
    """Return a and S such that `|e| ≤ a + S·|regressor|`, for every θ in the box (outer).

    a is the noise, `w + e+ - A e` with the estimation error e. With a history, A e has a term for
    each earlier sample. S bounds `|θ - θ̂|`. Columns are to be taken at the true state.

    Args:
        model: It gives θ̂, the history and any terms.
        box: Bounds on the scaled θ. The results are scaled too.
    """
    lifting, n, scaling = Lifting.of(model), model.layout.measured, model.scaling
    noise = total_noise(lifting.lifted, _disturbance(scaling), _error_spread(lifting.lifted, box))
    theta = model.theta.copy()
    theta[:, -1] -= noise.center
    of_sensors = np.tile(lifting.sensor_error / scaling.state_scale, model.history - 1)
    earlier = np.maximum(-box.lower, box.upper)[:, n : n * model.history] @ of_sensors
    farthest = np.maximum(box.upper - theta, theta - box.lower)
    return np.abs(noise.generators).sum(axis=1) + earlier, farthest


def proved_error(model: TubeModel, box: ModelBox) -> Array:
    """Return `a + S·reach`, which bounds a linear model's scaled error inside the limits (outer).

    a and S are the `error_parts` of the `model` and the `box`. Any nonlinear columns count as large
    as they were in the log. That serves to design a nonlinear tube, whose proof takes `error_parts`
    at each step instead.
    """
    noise, farthest = error_parts(model, box)
    reach = np.ones(model.theta.shape[1])
    reach[: model.layout.regressors] = model.limits.reach[: model.layout.regressors]
    rounding = 1e-12 * (np.abs(model.theta) + farthest) @ reach
    return np.asarray((noise + farthest @ reach) * (1 + 1e-12) + rounding)


def _error_spread(scaling: Scaling, box: ModelBox) -> Array:
    """Bound `|A e|` for the estimation error e (outer)."""
    largest = np.maximum(-box.lower, box.upper)[:, : len(box.lower)]
    return largest @ (scaling.problem.estimation_error / scaling.state_scale)


def _disturbance(scaling: Scaling) -> Zonotope:
    assert isinstance(scaling.problem.disturbance, Zonotope)
    return scaling.problem.disturbance
