"""The safety filter and the model monitor, with a memory of the commands in flight."""

import numpy as np

from ...arrays import Array, Indices
from ...model.layout import Recollection
from ..base.filter import Answer, Keeper, Surprise
from .certificate import Certificate
from .chatter_suppression import Steadier
from .input_limits import InputLimits
from .monitor import ModelMonitor
from .reasons import Reasons
from .safety_filter import Filtered, SafetyFilter
from .tracking import Tracker

_SAME = 1e-6  # half-widths of the input limits: two projections of one wish differ by less


class ContractiveKeeper(Keeper):
    """Keeps the state in a certificate's invariant set."""

    def __init__(self, certificate: Certificate) -> None:
        self._certificate = certificate
        self._layout = certificate.problem.layout()
        self._filter, self._monitor = SafetyFilter(certificate), ModelMonitor(certificate)
        self._inputs, self._reasons = InputLimits(certificate), Reasons(certificate)
        half_widths = certificate.model_set.frame.input_scale
        self._same: list[float] = (_SAME * half_widths).tolist()
        self._tracker, self._steadier = Tracker(certificate), Steadier(half_widths)
        self._past = Recollection(self._layout, certificate.operating_input)
        self._answered: tuple[Array, Array] | None = None  # the last z, and the command sent at it
        self._tracking = False

    def see(self, state: Array) -> Surprise | None:
        answered, self._answered = self._answered, None
        tracking, self._tracking = self._tracking, False
        self._past.see(state)
        if answered is None:
            return None
        regressor = np.concatenate(answered)[: self._layout.regressors]
        before, acted = regressor[: len(state)], regressor[len(state) :]
        if not self._monitor.explains(before, acted, state):
            return Surprise(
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
        self._steadier.sent(command)

    def forget(self) -> None:
        self._past.forget()
        self._steadier.forget()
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
            self._steadier.passed(command)
            return self._answer(nearest)
        wish = self._inputs.nearest(command)
        each = zip(nearest.command.tolist(), wish.tolist(), self._same, strict=False)
        if all(abs(got - wanted) <= same for got, wanted, same in each):
            self._steadier.passed(wish)  # only the input limits held it back
            return self._answer(nearest)
        limit = nearest.limit
        if limit not in self._reasons.state_names:
            limit = self._reasons.against(z, wish, nearest.command)
        calmer = self._steadier.propose(wish, nearest.command)
        chosen = nearest if calmer is None else self._filter(z, calmer)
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


def keeper_for(certificate: Certificate) -> Keeper:
    """Return a keeper that has seen nothing yet."""
    return ContractiveKeeper(certificate)


def _short(values: Array) -> str:
    return "[" + ", ".join(f"{value:.6g}" for value in values) + "]"
