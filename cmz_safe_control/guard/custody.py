"""Which certificate the controller holds: checking, adopting, rejecting and withdrawing."""

from dataclasses import dataclass

from ..arrays import Array
from ..errors import CmzError
from ..model.problem import Problem
from ..synthesis.check import check_certificate
from ..synthesis.contractive.certificate import Certificate
from .monitor import ModelMonitor
from .safety_filter import SafetyFilter
from .steps import Transition, Withdrawal


@dataclass(frozen=True, eq=False)
class CheckedCertificate:
    """A certificate that has passed its check, with what the control loop needs ready built."""

    certificate: Certificate
    safety_filter: SafetyFilter
    monitor: ModelMonitor

    @classmethod
    def check(cls, certificate: Certificate, problem: Problem) -> "CheckedCertificate":
        """Raise InvalidCertificateError unless the claim holds for this problem. This is slow."""
        check_certificate(certificate, problem)
        return cls(certificate, SafetyFilter(certificate), ModelMonitor(certificate))


class Custody:
    """The certificate in use, the one that waits to replace it, and the record of withdrawals.

    The epoch rises at each withdrawal, so whatever was learned before one is known by its lower
    epoch. Within an epoch, a certificate must have a higher revision than the last one accepted.
    """

    def __init__(self, relearn: bool) -> None:
        self.in_use: CheckedCertificate | None = None
        self.waiting: CheckedCertificate | None = None
        self.epoch = 0
        self.revision = 0
        self.withdrawal = ""
        self.rejection = ""
        self.adopted = self.rejected = self.withdrawals = 0
        self._relearn = relearn
        self._asked_to_collect = False

    @property
    def halted(self) -> bool:
        """Whether a withdrawal holds the machine on its fallback command until a user acts."""
        return bool(self.withdrawal) and not (self._relearn or self._asked_to_collect)

    def restore(
        self, checked: CheckedCertificate | None, epoch: int, revision: int, withdrawal: str
    ) -> None:
        """Start from a saved record or a certificate file, wherever the state may be."""
        self.in_use = None if withdrawal else checked
        self.epoch, self.revision, self.withdrawal = epoch, revision, withdrawal

    def staleness(self, epoch: int, revision: int) -> str:
        """Return why a certificate with these numbers is stale, if it is."""
        if epoch < self.epoch:
            return f"it is stale: its epoch {epoch} predates the withdrawal that began {self.epoch}"
        # With no revision yet, even a certificate that a user published unnumbered is news.
        if epoch == self.epoch and revision <= self.revision and self.revision > 0:
            return f"it is stale: its revision {revision} is not after {self.revision}"
        return ""

    def offer(self, checked: CheckedCertificate, epoch: int, revision: int) -> bool:
        """Accept a certificate unless it is stale. It waits for the state to be inside its set."""
        if stale := self.staleness(epoch, revision):
            self.reject(stale)
            return False
        if epoch > self.epoch:  # the word of a withdrawal was overtaken by this certificate
            self._begin_epoch(epoch, "")
        self.waiting, self.revision, self.withdrawal = checked, revision, ""
        return True

    def reject(self, reason: str) -> None:
        """Record that a certificate was turned away. The present one stays."""
        self.rejection = reason
        self.rejected += 1

    def switch_if_inside(self, state: Array) -> None:
        """Put the waiting certificate to use if its set holds this (extended) state."""
        if self.waiting is not None and self.waiting.certificate.contains(state):
            self.in_use, self.waiting = self.waiting, None
            self.adopted += 1

    def explains(self, transition: Transition) -> bool:
        """Say whether each certificate held has a model that explains a transition.

        A monitor that fails counts as a no, which errs on the safe side.
        """
        try:
            return all(
                held.monitor.explains(*transition)
                for held in (self.in_use, self.waiting)
                if held is not None
            )
        except CmzError:
            return False

    def withdraw(self, reason: str) -> None:
        """Give up every certificate, on the controller's own evidence."""
        self._begin_epoch(self.epoch + 1, reason)

    def hear(self, notice: Withdrawal) -> None:
        """Follow the learner's word of a withdrawal, unless it is old news."""
        if notice.epoch > self.epoch:
            self._begin_epoch(notice.epoch, notice.reason or "the learner gave no reason")
        if notice.epoch == self.epoch:
            self._asked_to_collect = notice.collect

    def _begin_epoch(self, epoch: int, reason: str) -> None:
        self.in_use = self.waiting = None
        self.epoch, self.revision, self.withdrawal = epoch, 0, reason
        self._asked_to_collect = False
        self.withdrawals += 1
