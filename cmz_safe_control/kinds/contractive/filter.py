"""The safety filter and the model monitor, with a memory of the commands in flight."""

import numpy as np

from ...arrays import Array, Indices
from ...model.layout import Recollection
from ..base.filter import Answer, BoundViolation, Filter
from .certificate import Certificate
from .chatter_suppression import ChatterSuppressor
from .input_limits import InputLimits
from .monitor import ModelMonitor
from .safety_filter import Filtered, SafetyFilter
from .tracking import Tracker

_SAME = 1e-6  # half-widths of the input limits: two projections of one command differ by less
# Steps ahead at which the limits are looked at: each of the first, and then ever fewer.
_AHEAD = np.unique(np.geomspace(1, 4096, 48).astype(int)) - 1


class ContractiveFilter(Filter):
    """Keeps the state in a certificate's invariant set."""

    def __init__(self, certificate: Certificate) -> None:
        self._certificate = certificate
        self._layout = certificate.problem.layout()
        self._filter, self._monitor = SafetyFilter(certificate), ModelMonitor(certificate)
        self._inputs, self._reasons = InputLimits(certificate), Reasons(certificate)
        half_widths = certificate.model_set.scaling.input_scale
        self._same: list[float] = (_SAME * half_widths).tolist()
        self._tracker, self._suppressor = Tracker(certificate), ChatterSuppressor(half_widths)
        self._past = Recollection(self._layout, certificate.operating_input)
        self._answered: tuple[Array, Array] | None = None  # the last z, and the command sent at it
        self._tracking = False

    def see(self, state: Array) -> BoundViolation | None:
        answered, self._answered = self._answered, None
        tracking, self._tracking = self._tracking, False
        self._past.see(state)
        if answered is None:
            return None
        regressor = np.concatenate(answered)[: self._layout.regressors]
        before, acted = regressor[: len(state)], regressor[len(state) :]
        if not self._monitor.explains(before, acted, state):
            return BoundViolation(
                f"no model explains the step from {_short(before)} to {_short(state)} "
                f"under input {_short(acted)}"
            )
        if tracking:
            self._tracker.learn(*answered, self._past.z)
        return None

    def sent(self, command: Array) -> None:
        if self._past.complete:
            self._answered = self._past.z, command
        self._past.sent(command)
        self._suppressor.sent(command)

    def forget(self) -> None:
        self._past.forget()
        self._suppressor.forget()
        self._tracker.forget()
        self._answered = None

    def covers(self) -> bool:
        return self._past.complete and self._certificate.contains(self._past.z)

    def filter(self, command: Array) -> Answer:
        z = self._past.z
        nearest = self._filter(z, command)
        if not nearest.certified:
            return self._answer(nearest._replace(limit=self._reasons.nearest(z)))
        if not nearest.intervened:
            self._suppressor.passed(command)
            return self._answer(nearest)
        nominal = self._inputs.nearest(command)
        each = zip(nearest.command.tolist(), nominal.tolist(), self._same, strict=False)
        if all(abs(got - wanted) <= same for got, wanted, same in each):
            self._suppressor.passed(nominal)  # only the input limits restricted it
            return self._answer(nearest)
        limit = nearest.limit
        if limit not in self._reasons.state_names:
            limit = self._reasons.against(z, nominal, nearest.command)
        smoothed = self._suppressor.propose(nominal, nearest.command)
        chosen = nearest if smoothed is None else self._filter(z, smoothed)
        return self._answer(Filtered(chosen.command, True, True, limit))

    def track(self, which: Indices, aim: Array) -> Answer:
        self._tracking = True
        command, limit = self._tracker.command(self._past.z, which, aim)
        answer = self.filter(command)
        return answer._replace(intervened=True, limit=limit) if limit else answer

    def hold(self, dither: Array) -> Answer:
        return self._answer(self._filter.explore(self._past.z, dither))

    def retreat(self, command: Array | None) -> Answer:
        return self.hold(np.zeros(self._layout.inputs))

    def _answer(self, filtered: Filtered) -> Answer:
        cause = "" if filtered.certified else "the state is outside the invariant set"
        if not self._past.complete:
            cause = "the commands in flight under input_delay are not known yet"
        return Answer(filtered.command, not cause, filtered.intervened, filtered.limit, cause)


def _short(values: Array) -> str:
    return "[" + ", ".join(f"{value:.6g}" for value in values) + "]"


class Reasons:
    """Many facets descend from an input limit, as the gain must be able to stop in time.

    Such a facet is about the state limit that the stop is for. This finds that one by following
    the central model under the gain.
    """

    def __init__(self, certificate: Certificate) -> None:
        design = certificate.design()
        loop = design.loop
        transition, effect, _ = loop.linear(loop.model_set.centre)
        closed = transition + effect @ design.gain
        powers = np.array([np.linalg.matrix_power(closed, int(steps)) for steps in _AHEAD])
        ahead = (loop.state_rows @ powers).reshape(-1, len(closed))  # (steps × limits) × z
        self.state_names = loop.state_names
        self._origin, self._trim = certificate.operating_state, certificate.operating_input
        self._now = loop.state_rows / loop.scale
        self._by_state = ahead @ transition / loop.scale
        self._by_command = ahead @ effect / loop.model_set.scaling.input_scale

    def against(self, z: Array, nominal: Array, allowed: Array) -> str:
        """Of the limits that the nominal command approaches, return the one with least room."""
        values = self._by_state @ (z - self._origin) + self._by_command @ (allowed - self._trim)
        values[self._by_command @ (nominal - allowed) <= 0] = -np.inf
        return self.state_names[int(values.argmax()) % len(self.state_names)]

    def nearest(self, z: Array) -> str:
        """Return the limit that a state is nearest to, or furthest past."""
        return self.state_names[int((self._now @ (z - self._origin)).argmax())]
