"""Which certificate the controller holds: checking, adopting, rejecting and withdrawing."""

from collections import deque
from dataclasses import dataclass

from .. import capacity
from ..arrays import Array
from ..errors import CmzError
from ..guard.guard import Guard
from ..kinds.base.certificate import AnyCertificate, check_certificate
from ..model.problem import Problem
from .steps import Withdrawal

# A new guard is shown this many samples more than it looks back, for estimates that must settle.
_SETTLING = 10
_LONGEST_WARM_UP = 200
_REMEMBERED = capacity.MAX_HISTORY + capacity.MAX_INPUT_DELAY + _SETTLING + _LONGEST_WARM_UP


@dataclass(frozen=True, eq=False)
class CheckedCertificate:
    """A certificate that has passed its check, with its guard ready built."""

    certificate: AnyCertificate
    guard: Guard

    @classmethod
    def check(
        cls,
        certificate: AnyCertificate,
        problem: Problem,
        on_contradiction: str = "",
        **choices: bool,
    ) -> "CheckedCertificate":
        """Check a certificate and build its guard. This is slow.

        Args:
            certificate: What the learner or a file offers.
            problem: The controller's own problem.
            on_contradiction: As for `Guard`.
            choices: `Guard`'s other arguments.

        Raises:
            InvalidCertificateError: The certificate does not hold for this problem.
        """
        check_certificate(certificate, problem)
        return cls(certificate, Guard(certificate, on_contradiction, **choices))

    @property
    def looks_back(self) -> int:
        """How many earlier samples a decision rests on."""
        return max(self.guard.memory - 1, 0) + self.certificate.problem.input_delay

    @property
    def needs_no_past(self) -> bool:
        """Whether each decision rests on its own state alone, so that a gap costs nothing."""
        return self.guard.memory == 1 and not self.looks_back


class CertificateStore:
    """The certificate in use, the one that waits to replace it, and the record of withdrawals.

    The epoch rises at each withdrawal, so whatever was learned before one is known by its lower
    epoch. Within an epoch, a certificate must have a higher revision than the last one accepted.

    Each sample brings one `see` and one `sent`, which reach both guards. A guard that arrives is
    first shown the latest samples, so that it can take over with no uncertified step.
    """

    def __init__(self, relearn: bool) -> None:
        self.in_use: CheckedCertificate | None = None
        self.waiting: CheckedCertificate | None = None
        self.withdrawn: CheckedCertificate | None = None
        self.epoch = 0
        self.revision = 0
        self.withdrawal = ""
        self.rejection = ""
        self.adopted = self.rejected = self.withdrawals = 0
        self._relearn = relearn
        self._asked_to_collect = False
        # Each state, whether it was exempt, and the command that answered it.
        self._recent: deque[tuple[Array, bool, Array]] = deque(maxlen=_REMEMBERED)
        self._seen: tuple[Array, bool] | None = None

    @property
    def halted(self) -> bool:
        """Whether a withdrawal holds the machine on its fallback command until a user acts."""
        return bool(self.withdrawal) and not (self._relearn or self._asked_to_collect)

    def restore(
        self, checked: CheckedCertificate | None, epoch: int, revision: int, withdrawal: str
    ) -> None:
        """Start from a saved record or a certificate file, wherever the state may be.

        Args:
            checked: The certificate, if there is one.
            epoch: The saved epoch.
            revision: The saved revision.
            withdrawal: Why the certificate was withdrawn, or an empty string if it was not.
        """
        self.in_use, self.withdrawn = (None, checked) if withdrawal else (checked, None)
        self.epoch, self.revision, self.withdrawal = epoch, revision, withdrawal
        if self.in_use is not None:
            self._prime(self.in_use)

    def staleness(self, epoch: int, revision: int) -> str:
        """Return why a certificate of this `epoch` and `revision` is stale, or an empty string."""
        if epoch < self.epoch:
            return f"it is stale: its epoch {epoch} predates the withdrawal that began {self.epoch}"
        # With no revision yet, even a certificate that a user published unnumbered is news.
        if epoch == self.epoch and revision <= self.revision and self.revision > 0:
            return f"it is stale: its revision {revision} is not after {self.revision}"
        return ""

    def offer(self, checked: CheckedCertificate, epoch: int, revision: int) -> bool:
        """Accept a `checked` certificate, and say so, unless its `epoch` or `revision` is stale.

        It then waits until it covers the state.
        """
        if stale := self.staleness(epoch, revision):
            self.reject(stale)
            return False
        if epoch > self.epoch:  # the word of a withdrawal was overtaken by this certificate
            self._begin_epoch(epoch, "")
        self.waiting, self.revision = checked, revision
        self.withdrawn, self.withdrawal = None, ""
        self._prime(checked)
        return True

    def reject(self, reason: str) -> None:
        """Record the `reason` why a certificate was turned away. The present one stays."""
        self.rejection = reason
        self.rejected += 1

    def see(self, state: Array, exempt: bool) -> str:
        """Show the guards the next state, and return why they must be withdrawn, if they must.

        A guard that fails counts as contradicted, which errs on the safe side.

        Args:
            state: The measurement, in the problem's units.
            exempt: Whether the step was off time, and so cannot cause a withdrawal.
        """
        self._seen = (state, exempt)
        if self.in_use is not None and (reason := _show(self.in_use, state, exempt)):
            return reason
        if self.waiting is not None and (reason := _show(self.waiting, state, exempt)):
            # A proof fails only with its assumptions, which the one in use shares.
            if self.in_use is None or not self.waiting.certificate.retreats:
                return reason
            self.waiting = None
            self.reject(f"it does not fit the running machine: {reason}")
        return ""

    def switch_if_covered(self, timely_samples: int) -> None:
        """Put the waiting certificate to use if it has a certified command for this state.

        The `timely_samples` in a row must also be as many as it looks back.
        """
        waiting = self.waiting
        if waiting is None:
            return
        # A guard that only scales commands down is safer than none, anywhere.
        harmless = self.in_use is None and waiting.certificate.problem.traits.only_scales
        if harmless or (timely_samples >= waiting.looks_back and waiting.guard.covers()):
            if self.in_use is not None:
                waiting.guard.take_over_from(self.in_use.guard)
            self.in_use, self.waiting = waiting, None
            self.adopted += 1

    def sent(self, command: Array) -> None:
        """Take the command that answered the state."""
        if self._seen is None:
            return
        self._recent.append((*self._seen, command))
        self._seen = None
        for guard in self._guards():
            guard.sent(command)

    def lost_state(self, state: Array | None) -> Array | None:
        """Return the guard's estimate of the state before this `state`; see `Guard.lost_state`."""
        return None if self.in_use is None else self.in_use.guard.lost_state(state)

    def bridge(self, state: Array, held: Array) -> bool:
        """Show the guards an estimate of one lost state, and say whether the bound covers that.

        Args:
            state: The measurement that followed it.
            held: The command that went on acting meanwhile.
        """
        if (lost := self.lost_state(state)) is None:
            return False
        self._recent.append((lost, False, held))
        for guard in self._guards():
            guard.observe(lost, held)
        return True

    def gap(self) -> None:
        """Forget the samples so far."""
        self._recent.clear()
        self._seen = None
        for guard in self._guards():
            guard.gap()

    def withdraw(self, reason: str) -> None:
        """Give up every certificate, for a `reason` that the controller found itself."""
        self._begin_epoch(self.epoch + 1, reason)

    def hear(self, notice: Withdrawal) -> None:
        """Follow the learner's `notice` of a withdrawal, unless it is from an earlier epoch."""
        if notice.epoch > self.epoch:
            self._begin_epoch(notice.epoch, notice.reason or "the learner gave no reason")
        if notice.epoch == self.epoch:
            self._asked_to_collect = notice.collect

    def reinstate(self) -> None:
        """Put the withdrawn certificate back to use, on a user's word. The epoch stays."""
        self.restore(self.withdrawn, self.epoch, self.revision, "")

    def _begin_epoch(self, epoch: int, reason: str) -> None:
        self.withdrawn = self.waiting or self.in_use or self.withdrawn
        self.in_use = self.waiting = None
        self.epoch, self.revision, self.withdrawal = epoch, 0, reason
        self._asked_to_collect = False
        self.withdrawals += 1

    def _guards(self) -> list[Guard]:
        return [held.guard for held in (self.in_use, self.waiting) if held is not None]

    def _prime(self, held: CheckedCertificate) -> None:
        """Replay the samples that bear on the next one. None of them is held against the guard."""
        held.guard.reset()
        count = 1 if held.needs_no_past else held.looks_back + _SETTLING
        count += held.guard.warm_up
        for state, exempt, command in list(self._recent)[-count:]:
            if exempt:  # the exemption must outlast the replay
                _show(held, state, exempt)
                held.guard.sent(command)
            else:
                held.guard.observe(state, command)


def _show(held: CheckedCertificate, state: Array, exempt: bool) -> str:
    """Show a guard a state, and return why it is contradicted, if it is."""
    if exempt and held.needs_no_past:
        held.guard.gap()
        exempt = False
    try:
        held.guard.see(state, exempt)
    except CmzError as error:
        return f"the step could not be tested: {error}"
    return held.guard.withdrawal
