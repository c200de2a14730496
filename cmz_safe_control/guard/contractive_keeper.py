"""The safety filter and the model monitor, with a memory of the commands in flight."""

import numpy as np

from ..arrays import Array, Indices
from ..errors import InputError
from ..model.layout import Recollection
from ..synthesis.contractive.certificate import Certificate
from .keeper import Answer, Keeper, Surprise
from .monitor import ModelMonitor
from .safety_filter import Filtered, SafetyFilter


class ContractiveKeeper(Keeper):
    """Keeps the state in a certificate's invariant set."""

    def __init__(self, certificate: Certificate) -> None:
        self._certificate = certificate
        self._layout = certificate.problem.layout()
        self._filter, self._monitor = SafetyFilter(certificate), ModelMonitor(certificate)
        self._past = Recollection(self._layout, certificate.operating_input)
        self._regressor: Array | None = None

    def see(self, state: Array) -> Surprise | None:
        regressor, self._regressor = self._regressor, None
        self._past.see(state)
        if regressor is None:
            return None
        before, acted = regressor[: len(state)], regressor[len(state) :]
        if self._monitor.explains(before, acted, state):
            return None
        return Surprise(
            f"no model explains the step from {_short(before)} to {_short(state)} "
            f"under input {_short(acted)}"
        )

    def sent(self, command: Array) -> None:
        if self._past.complete:
            self._regressor = np.concatenate([self._past.z, command])[: self._layout.regressors]
        self._past.sent(command)

    def forget(self) -> None:
        self._past.forget()
        self._regressor = None

    def covers(self) -> bool:
        return self._past.complete and self._certificate.contains(self._past.z)

    def filter(self, command: Array) -> Answer:
        return self._answer(self._filter(self._past.z, command))

    def track(self, which: Indices, aim: Array) -> Answer:
        raise InputError("this certificate takes no set-point; give the problem a `history`")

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
