"""Holding a closed loop's guarantees against the true plant."""

from collections import Counter, deque

import numpy as np

from .. import capacity
from ..arrays import Array
from ..kinds.base.certificate import AnyCertificate
from ..kinds.contractive.certificate import Certificate
from ..kinds.tube.bias import exceeds
from ..kinds.tube.certificate import TubeCertificate
from ..kinds.tube.guarantee import ModelBox
from ..kinds.tube.model import TubeModel
from ..simulation.simulated_plant import SimulatedPlant
from ..supervisor.steps import Mode, Step
from .campaign_machine import Machine

# Each of these must never happen. The tally counts them by these names.
FAILURES = (
    "violations while certified and the assumptions held",
    "exits from what is certified while the assumptions held",
    "errors past a proved bound while certified and the assumptions held",
    "commands outside the input limits",
    "late commands called certified",
    "bad states acted on",
    "good states left unanswered",
    "withdrawals of a proof while the assumptions held",
    "model sets without the true plant while the assumptions held",
    "certificates from the learner that failed their check",
)
(VIOLATION, EXIT, ERROR, BAD_INPUT, FALSE_MODE, ACTED, UNANSWERED, FALSE_ALARM, CUT, INVALID) = (
    FAILURES
)

# These may happen to an estimated bound, which guarantees nothing once an error has exceeded it.
MISHAPS = (
    "certified steps whose error exceeded an estimated bound",
    "violations in such a step, or while retreating",
    "withdrawals of an estimate with no fault injected",
)
UNLUCKY, UNLUCKY_VIOLATION, GIVEN_UP = MISHAPS

_ROUNDING = 1e-9  # in units of the limits


class Judge:
    """Moves the plant, and counts what the controller guaranteed beside what happened.

    It predicts with a tube's numbers by itself, so that it does not rely on the guard's own watch.
    """

    def __init__(self, machine: Machine, plant: SimulatedPlant, tally: Counter[str]) -> None:
        self._machine, self._plant, self._tally = machine, plant, tally
        self.truth, problem = machine.plant, machine.problem
        self._in_flight = [problem.operating_input] * problem.input_delay
        # Each sample's measurement, and the command that acted from it on.
        self._past: deque[tuple[Array, Array]] = deque(maxlen=capacity.MAX_HISTORY)
        self._errors: deque[Array] = deque(maxlen=capacity.MAX_HISTORY)
        self._guaranteed = False  # that the next sample has a certified command

    def check_promise(self, step: Step | None, undisturbed: bool) -> None:
        """Take this sample's step. An `undisturbed` sample had no fault of any sort."""
        if self._guaranteed and undisturbed and step is not None:
            self._tally[EXIT] += step.mode is not Mode.CERTIFIED

    def advance(self, command: Array, certificate: AnyCertificate | None, retreating: bool) -> None:
        """Run one sample. `certificate` is the one behind the command, if one is to be judged."""
        plant, tally = self._plant, self._tally
        crossings, bad_inputs = plant.state_violations, plant.input_violations
        acting, *self._in_flight = [*self._in_flight, command]
        self._past.append((plant.measurement, acting))
        plant.step(command)
        tally[BAD_INPUT] += plant.input_violations - bad_inputs
        crossed = plant.state_violations - crossings
        erred = isinstance(certificate, TubeCertificate) and self._error_exceeded(certificate)
        unlucky = erred and certificate is not None and certificate.estimated
        self._guaranteed = certificate is not None and not unlucky
        tally[UNLUCKY] += unlucky
        if not self._guaranteed:
            tally[UNLUCKY_VIOLATION if unlucky or retreating else "other violations"] += crossed
            return
        tally["covered steps"] += 1
        tally[VIOLATION] += crossed
        tally[ERROR] += erred
        if isinstance(certificate, Certificate):
            tally[EXIT] += not certificate.contains(
                np.concatenate([plant.measurement, *self._in_flight])
            )

    def check_models(self, certificate: AnyCertificate) -> None:
        """Count a certificate whose models leave out `truth`, [A B]. An estimate has none."""
        if isinstance(certificate, Certificate):
            self._tally[CUT] += not certificate.model_set.contains(self.truth)
        elif isinstance(certificate, TubeCertificate) and not certificate.estimated:
            box, scaled = certificate.evidence, self._true_theta(certificate.model)
            assert isinstance(box, ModelBox)
            outside = np.maximum(box.lower[:, :-1] - scaled, scaled - box.upper[:, :-1])
            self._tally[CUT] += bool(outside.max() > _ROUNDING)

    def _true_theta(self, model: TubeModel) -> Array:
        """Return the truth in a model's coordinates, without its constant."""
        scaling, history, weights = model.scaling, model.history, self._machine.term_weights
        units = np.r_[np.tile(scaling.state_scale, history), np.tile(scaling.input_scale, history)]
        theta = self._machine.true_model(self.truth, history) * units
        if model.columns is not None and weights is not None:  # its history is 1
            on_columns = weights * model.columns.sizes
            theta = np.c_[theta + on_columns @ model.columns.trends[:, :-1], on_columns]
        return np.asarray(theta / scaling.state_scale[:, None])

    def _error_exceeded(self, tube: TubeCertificate) -> bool:
        model, scaling = tube.model, tube.model.scaling
        states, inputs = map(np.array, zip(*list(self._past)[-tube.history :], strict=True))
        commands = (inputs - scaling.input_origin) / scaling.input_scale
        regressor, bound = (
            np.r_[scaling.states(states)[::-1].ravel(), commands.ravel()],
            model.error,
        )
        if (columns := model.columns) is not None:
            for lag in range(1, 1 + columns.lags(tube.history)):
                point = np.r_[scaling.states(states[-lag]), commands[-lag], 1.0]
                terms = self._machine.terms(states[-lag], inputs[-lag])
                regressor = np.r_[regressor, terms / columns.sizes - columns.trends @ point]
            if isinstance(tube.evidence, ModelBox):
                return False  # its bound changes from step to step; the limits and the models tell
        error = scaling.states(self._plant.measurement) - model.theta @ np.r_[regressor, 1.0]
        if model.bias is not None:  # a run of errors that is too long counts as well
            self._errors.append(error)
            if exceeds(np.array(self._errors), bound, model.bias)[-1].any():
                return True
        return bool((np.abs(error) > bound).any())
