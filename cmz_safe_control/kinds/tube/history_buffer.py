"""What a tube's guard knows in a sample: z, the plan that it kept, and the last step's error."""

from typing import Any

import numpy as np

from ...arrays import Array
from ..base.filter import BoundViolation
from .constraints import Loop

_GROSS = 10.0  # times the bound
_SPEED_SAMPLES = 2  # before measurements show a speed, and that it is changing
# The typical machine runs under the backup law, with inputs and errors of about these sizes.
_INPUT = 0.3  # half-widths of an input, or the most that it may change if that is less
_ERROR = 0.5  # of the bound
_STEADY_SPREAD = 10.0  # half-widths: it may be anywhere
_DOUBLINGS = 14
_RIDGE = 1e-12


class HistoryBuffer:
    """Carries ξ from sample to sample. Its plan is the last one, a sample on.

    Callers must copy `xi` to change it. While some of z has not been seen, it is estimated, and
    `complete` is false; `speed_unknown` says that too little has been seen even for that.
    `errors` are the last step's errors as shares of their bounds, and `error_ratio` the largest.
    """

    def __init__(self, loop: Loop) -> None:
        self._loop, model = loop, loop.model
        scaling, n = model.scaling, model.layout.measured
        self._origin, self._scale = scaling.problem.operating_state, scaling.state_scale
        # One product takes [ξ; y+] to [ξ+; e / ē], with the entries of z copied exactly.
        advance = np.zeros((loop.size + n, loop.size + n))
        advance[n : loop.size, : loop.size] = loop.motion[n:]
        advance[:n, loop.size :] = np.eye(n)
        advance[loop.command] = loop.backup.gain @ advance[: loop.known - 1]
        later = slice(loop.constant.start, loop.size)
        advance[loop.command, later] = loop.motion[loop.command, later]
        advance[loop.size :] = np.c_[-loop.motion[:n], np.eye(n)] / model.error[:, None]
        self._advance, self._size, self._commands = advance, loop.size, model.layout.commands
        self.errors: Array = np.zeros(n)
        self.error_ratio = 0.0
        self._command, self._bridge = loop.command, model.bridge
        self._speed_samples = min(_SPEED_SAMPLES, model.history - 1)
        self._estimator = HistoryEstimator(loop) if model.history > 1 else None
        self.reset()

    @property
    def incomplete_cause(self) -> str:
        """What is missing while z is not complete."""
        if self.unsure:
            return "the driver's ramp is not known yet"
        return f"the guard has seen {self._steps} of the {self._commands} earlier samples it needs"

    @property
    def newest_command(self) -> list[float]:
        """The last command in z."""
        one = self._loop.known - 1
        return self._work[one - self._loop.model.layout.inputs : one].tolist()

    def sent(self, command: list[float], chosen: Array | None) -> None:
        """Take the scaled `command` that went out, and any `chosen` ξ with a plan for after it."""
        if chosen is not None:
            self.xi[:] = chosen
        self._work[self._command] = command
        self.answered, self._commanded = self._seen, True

    def doubt_command(self) -> None:
        """Take it that the last command may have acted otherwise, for as long as z holds it."""
        self.unsure = self._commands + 1

    def lost_state(self, state: Array | None, held: list[float]) -> Array | None:
        """Estimate a lost measurement, unscaled, or return None if ē does not cover that.

        Args:
            state: The measurement that followed it. With None, the lost one is only predicted.
            held: The scaled command that went on acting after it.
        """
        if self._bridge is None or not (self.answered and self.complete):
            return None
        n, predicted = len(self._origin), self._predicted(self.xi)
        if state is None:
            return np.asarray(self._origin + self._scale * predicted[:n])
        predicted[self._command] = held
        error = (state - self._origin) / self._scale - self._predicted(predicted)[:n]
        return np.asarray(self._origin + self._scale * (predicted[:n] + self._bridge @ error))

    def reset(self) -> None:
        """Forget the last command and the plan too."""
        self._work: Array = np.zeros(len(self._advance))
        self._work[self._loop.known - 1] = 1.0
        self.xi = self._work[: self._size]
        self._commanded = False
        self.forget()

    def forget(self) -> None:
        """Start afresh at the next measurement."""
        self.answered = self.complete = self._seen = False
        self._steps, self.speed_unknown, self.unsure = 0, self._speed_samples > 0, 0

    def see(self, state: Array) -> BoundViolation | None:
        """Take the next measurement, and test the step that led to it, if its z was all seen.

        Args:
            state: The measurement, in the problem's units.

        Returns:
            How the step's error exceeded ē, or None if it did not or could not be tested.
        """
        before, size = self._work, self._size
        before[size:] = (state - self._origin) / self._scale
        if not self.answered:
            self._begin(before[size:])
            return None
        self._work = after = self._advance.dot(before)
        self.xi = after[:size]
        self._steps += 1
        tested, self.complete, self.answered = self.complete, self._steps >= self._commands, False
        if self.unsure:
            self.unsure -= 1
            tested, self.complete = False, self.complete and not self.unsure
        if not tested:
            self.speed_unknown = self._steps < self._speed_samples
            if self._estimator is not None and self._steps < self._commands:
                self._estimator.fill(after[: self._loop.known - 1], self._steps)
            return None
        self.errors, bound = self._step_errors(before, after)
        self.error_ratio = max(map(abs, self.errors.tolist()))
        return None if self.error_ratio <= 1.0 else self._violation(before[:size], bound)

    def __setstate__(self, state: dict[str, Any]) -> None:
        vars(self).update(state, xi=state["_work"][: state["_size"]])  # pickling splits a view off

    def _predicted(self, xi: Array) -> Array:
        """Return ξ a sample later, with no error."""
        return np.asarray(self._loop.motion @ xi)

    def _step_errors(self, before: Array, after: Array) -> tuple[Array, Array]:
        """Return a step's errors as shares of their bound, and that bound."""
        return after[self._size :], self._loop.model.error

    def _begin(self, measurement: Array) -> None:
        loop, xi = self._loop, self.xi
        if self._commanded:
            xi[: loop.known - 1] = loop.model.layout.steady(measurement, xi[loop.command])
        else:
            xi[: loop.known - 1] = loop.model.resting_state(measurement)
        self._seen, self.speed_unknown = True, self._speed_samples > 0
        self._steps, self.error_ratio, self.complete = 0, 0.0, not self._commands
        self.errors = np.zeros(len(measurement))

    def _violation(self, before: Array, bounds: Array) -> BoundViolation | None:
        """Outside the limits there is no guarantee, and a model's error grows with the distance."""
        model, present = self._loop.model, self._loop.present
        beyond = max(1.0, float((np.abs(present @ before) / model.limits.reach).max()))
        if self.error_ratio <= beyond:
            return None
        worst = int(np.abs(self.errors).argmax())
        bound = bounds[worst] * self._scale[worst]
        return BoundViolation(
            f"{model.scaling.problem.states[worst]} was {self.error_ratio * bound:.3g} from its "
            f"prediction, which exceeds the bound of {bound:.3g}",
            self.error_ratio > _GROSS * beyond,
        )


class HistoryEstimator:
    """Fills in the unseen entries of z with their likeliest values, given the seen ones.

    Two samples then show a speed, which filling in a machine that stood still would hide.
    """

    def __init__(self, loop: Loop) -> None:
        model = loop.model
        self._layout = layout = model.layout
        size, n = layout.size, layout.measured
        typical = np.full(layout.inputs, _INPUT)
        if model.changes is not None:
            typical = np.minimum(typical, model.changes[n:])
        entry = np.c_[model.motion[:, size:] * typical, np.eye(size, n) * _ERROR * model.error]
        power = model.motion @ np.vstack([np.eye(size), loop.backup.gain])
        covariance = entry @ entry.T
        for _ in range(_DOUBLINGS):
            covariance, power = covariance + power @ covariance @ power.T, power @ power
        anywhere = _STEADY_SPREAD * np.linalg.qr(loop.steady[:size, loop.constant])[0]
        self._covariance = covariance + anywhere @ anywhere.T + _RIDGE * np.eye(size)
        self._mean = loop.steady[:size, loop.known - 1]

    def fill(self, z: Array, steps: int) -> None:
        """Fill in a scaled `z` in place, of which only the last so many `steps` were seen."""
        layout = self._layout
        measurements = layout.measured * min(steps + 1, layout.history)
        unseen = np.r_[measurements : layout.size - steps * layout.inputs]
        seen = np.delete(np.arange(layout.size), unseen)
        weights = np.linalg.solve(self._covariance[np.ix_(seen, seen)], (z - self._mean)[seen])
        z[unseen] = self._mean[unseen] + self._covariance[np.ix_(unseen, seen)] @ weights
