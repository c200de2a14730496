"""Adapting by learning anew from the steps that are kept, for a kind that has no model set."""

from abc import abstractmethod

import numpy as np

from ...errors import NoCertificateError
from ...model.transitions import Transitions
from ..learn import synthesise
from .online import BaseAdapter, Kind

# The kept steps cross between processes and go into saved state, so their number is bounded.
_MOST_STEPS = 20_000
_MOST_NUMBERS = 500_000

# A fit takes seconds, and a few more steps barely change it.
_REFIT_AFTER = 0.25  # new steps, as a share of those that are kept


class RefittingAdapter(BaseAdapter[Kind]):
    """Keeps the first steps and the newest, and fits again whenever enough of them are new.

    The first are kept because they were recorded to excite the machine. A fit that fails, as one
    on reckless driving may, leaves the certificate as it is.
    """

    def __init__(
        self,
        certificate: Kind,
        offline: Transitions | None,
        contraction: float | None,
        batch_size: int,
    ) -> None:
        super().__init__(certificate, offline, contraction, batch_size)
        if offline is None:
            n, m = len(certificate.problem.states), len(certificate.problem.inputs)
            offline = Transitions.from_steps(np.zeros((0, n)), np.zeros((0, m)), np.zeros((0, n)))
        self.samples = max(self.samples, len(offline))
        self.offline: Transitions = _bounded(offline)
        self._unfitted = 0

    @abstractmethod
    def is_better(self, candidate: Kind) -> bool:
        """Say whether a fit to `offline` is worth more than `certificate`."""

    def refit(self) -> Kind:
        """Return a certificate for the kept steps, or raise `NoCertificateError`."""
        return synthesise(self.certificate.problem, self.offline)  # type: ignore[return-value]

    def absorb(self, steps: Transitions) -> None:
        self.offline = _bounded(Transitions.concatenate([self.offline, steps]))
        self._unfitted += len(steps)

    def improved(self) -> Kind | None:
        if self._unfitted < _REFIT_AFTER * (len(self.offline) - self._unfitted):
            return None
        if len(self.offline) < min(self.certificate.samples, _most_kept(self.offline)):
            return None  # fewer steps hold fewer large errors, and would only look better
        try:
            candidate = self.refit()
        except NoCertificateError:
            candidate = None
        self._unfitted = 0
        return candidate if candidate is not None and self.is_better(candidate) else None


def _most_kept(steps: Transitions) -> int:
    width = 2 * steps.states.shape[1] + steps.inputs.shape[1]
    return min(_MOST_STEPS, _MOST_NUMBERS // width)


def _bounded(steps: Transitions) -> Transitions:
    most = _most_kept(steps)
    if len(steps) <= most:
        return steps
    return steps[np.r_[: most // 2, len(steps) - (most - most // 2) : len(steps)]]
