"""From a stated disturbance to a proved error bound, through the paper's model set Θ."""

from dataclasses import dataclass, replace

import numpy as np

from ...arrays import Array
from ...model.identification import identify_under
from ...model.model_set import ModelSet, total_noise
from ...model.problem import Problem
from ...model.scaling import Scaling
from ...model.transitions import Transitions
from ...sets.zonotope import Zonotope
from .guarantee import ModelBox
from .model import LEAST_ERROR, TubeModel
from .regression import Windows, require_windows


@dataclass(frozen=True, eq=False)
class _LiftedProblem(Problem):
    """A problem whose inputs include the earlier samples, and so outnumber a real machine's."""

    def _check_sizes(self) -> None:
        """The problem that it was lifted from is within the limits on size."""


def lifted_scaling(scaling: Scaling, history: int) -> Scaling:
    """Return the scaling in which a model with a history has none, so that Θ is found as usual.

    A user who states such a history bounds the error in measured values, which holds the
    estimation error. Under `auto` the bound must mean the same for every history, so it does not.
    """
    problem = scaling.problem
    if history == 1:
        return scaling

    def stacked(of_states: Array, of_inputs: Array) -> Array:
        return np.concatenate([*[of_states] * (history - 1), *[of_inputs] * history])

    def earlier(names: tuple[str, ...], lags: range) -> list[str]:
        return [f"{name} ({lag} back)" if lag else name for lag in lags for name in names]

    lifted = _LiftedProblem(
        problem.sample_time,
        problem.states,
        (
            *earlier(problem.states, range(1, history)),
            *earlier(problem.inputs, range(history)[::-1]),
        ),
        problem.state_limits,
        problem.disturbance,
        operating_state=problem.operating_state,
        learn_trim=True,
        estimation_error=_uncovered_error(problem),
    )
    origin = stacked(problem.operating_state, scaling.input_origin)
    return Scaling(lifted, origin, stacked(scaling.state_scale, scaling.input_scale))


def _uncovered_error(problem: Problem) -> Array:
    """Return the estimation error that the stated bound leaves out, with a history above 1."""
    return problem.estimation_error * (problem.history == "auto")


def lifted_steps(problem: Problem, transitions: Transitions, windows: Windows) -> Transitions:
    """Return a step for each window, with the earlier samples among its inputs."""
    if windows.history == 1:
        return transitions[windows.ends]
    ends, lags, n = windows.ends, range(windows.history), transitions.states.shape[1]

    def stacked(states: Array, inputs: Array) -> Array:
        earlier = [states[ends - lag] for lag in lags[1:]]
        return np.hstack([*earlier, *[inputs[ends - lag] for lag in reversed(lags)]])

    errors, of_sensors = transitions.errors, _uncovered_error(problem)
    if errors is not None or of_sensors.any():
        errors = transitions.error_bounds()
        earlier = stacked(errors[:, :n] + of_sensors, errors[:, n:-n])
        errors = np.hstack([errors[ends, :n], earlier, errors[ends, -n:]])
    inputs = stacked(transitions.states, transitions.inputs)
    return replace(transitions[ends], inputs=inputs, errors=errors, left_out=None)


def identify_models(scaling: Scaling, transitions: Transitions, history: int) -> ModelSet:
    """Return the models of this history that explain every step within the stated bound."""
    windows = Windows.of(scaling, transitions, history)
    if scaling.problem.prior is None:
        require_windows(windows, windows.unknowns)
    steps = lifted_steps(scaling.problem, transitions, windows)
    return identify_under(lifted_scaling(scaling, history), _disturbance(scaling), steps)


def as_model_set(scaling: Scaling, history: int, box: ModelBox) -> ModelSet:
    """Return the models of the prior that lie in a box."""
    lifted = lifted_scaling(scaling, history)
    spread = _error_spread(lifted, box)
    return ModelSet.from_box(lifted, _disturbance(scaling), spread, box.lower, box.upper)


def central_model(scaling: Scaling, history: int, box: ModelBox) -> TubeModel:
    """Return the model in the middle of a box, with an error bound that holds for all in it."""
    theta = (box.lower + box.upper) / 2
    theta[:, -1] += scaling.disturbance(_disturbance(scaling)).center
    unbounded = TubeModel(scaling, history, theta, np.zeros(len(theta)))
    return replace(unbounded, error=proved_error(unbounded, box) + LEAST_ERROR)


def proved_error(model: TubeModel, box: ModelBox) -> Array:
    """Bound the model's error inside the limits, for every θ in the box (outer).

    It is the noise, `w + e+ - A e` with the estimation error e, plus the most of `|(θ - θ̂)·r|`.
    With a history, A e has a term for each earlier sample.
    """
    lifted = lifted_scaling(model.scaling, model.history)
    noise = total_noise(lifted, _disturbance(model.scaling), _error_spread(lifted, box))
    theta = model.theta.copy()
    theta[:, -1] -= noise.center
    farthest = np.maximum(box.upper - theta, theta - box.lower)
    reach = np.r_[model.limits.reach[: model.layout.regressors], 1.0]
    rounding = 1e-12 * (np.abs(model.theta) + farthest) @ reach
    n, scaling = model.layout.measured, model.scaling
    of_sensors = np.tile(_uncovered_error(scaling.problem) / scaling.state_scale, model.history - 1)
    earlier = np.maximum(-box.lower, box.upper)[:, n : n * model.history] @ of_sensors
    error = np.abs(noise.generators).sum(axis=1) + earlier + farthest @ reach
    return error * (1 + 1e-12) + rounding


def _error_spread(scaling: Scaling, box: ModelBox) -> Array:
    """Bound `|A e|` for the estimation error e (outer)."""
    largest = np.maximum(-box.lower, box.upper)[:, : len(box.lower)]
    return largest @ (scaling.problem.estimation_error / scaling.state_scale)


def _disturbance(scaling: Scaling) -> Zonotope:
    assert isinstance(scaling.problem.disturbance, Zonotope)
    return scaling.problem.disturbance
