"""What a kind of certificate must do to go on learning, behind an `AdaptiveLearner`."""

from abc import ABC, abstractmethod
from collections.abc import Callable
from dataclasses import replace
from typing import ClassVar, Generic

import numpy as np

from ... import capacity
from ...arrays import Indices
from ...errors import ContradictionError, NoCertificateError
from ...model.model_set import ModelSet
from ...model.transitions import Transitions
from .certificate import CertificateT

# The kept steps cross between processes and go into saved state, so their number is bounded.
_MOST_STEPS = 20_000
_MOST_NUMBERS = 500_000

# A fit takes seconds, and a few more steps barely change it.
_REFIT_AFTER = 0.25  # new steps, as a share of those that are kept


# Enough to fill the longest history, with the commands in flight known.
_RECENT_STEPS = capacity.MAX_HISTORY + 2 * capacity.MAX_INPUT_DELAY

# The source of steps that a caller built and did not name.
_UNNAMED = "sample"


class BaseAdapter(ABC, Generic[CertificateT]):
    """Improves one certificate.

    It is built from a checked certificate and the steps behind it: all of them just after `learn`,
    and after a restart those that `offline` held, which may be none. `offline` is what to keep in
    saved state beside `snapshot()`. `contraction` is the one that the user asked for.
    """

    #: Whether the steps are a run that ends at the present state. If not, `recent` stays None,
    #: and it is left to the controller to keep a new certificate waiting until it covers the state.
    takes_runs: ClassVar[bool] = True
    #: Set only by a kind that keeps one.
    model_set: ModelSet

    def __init__(
        self,
        certificate: CertificateT,
        offline: Transitions | None,
        contraction: float | None,
        batch_size: int,
    ) -> None:
        self.certificate = certificate
        self.samples = certificate.samples
        self.offline: Transitions | None = None
        self.contraction = contraction
        #: The latest unbroken run. During `absorb` it does not yet hold the new steps.
        self.recent = _latest_run(offline) if offline is not None and self.takes_runs else None
        self._batch_size, self._unsolved = batch_size, 0
        self._waiting: CertificateT | None = (
            None  # better, but it has not yet covered the present state
        )

    @abstractmethod
    def absorb(self, steps: Transitions) -> None:
        """Take steps into what is known. Joined to `recent`, they show which follow each other.

        On a `ContradictionError`, keep only those before its `sample`, an index into `steps`.
        """

    @abstractmethod
    def improved(self) -> CertificateT | None:
        """Return a better certificate than the present one, if there is one."""

    def snapshot(self) -> CertificateT:
        """Return the present guarantee with all that has been learned since, to resume from."""
        return self.certificate

    def update(
        self,
        transitions: Transitions,
        covers: Callable[[CertificateT, Transitions], bool],
        reach_the_present: bool,
    ) -> bool:
        """Take more steps, and say whether `certificate` is new.

        `covers` says whether a candidate has a certified command at the end of a run of steps.
        The steps do not `reach_the_present` if the machine's latest step was left out of them.
        """
        if not len(transitions):
            return False
        steps = self._numbered_on(transitions)
        try:
            self.absorb(steps)
        except ContradictionError as error:
            self.samples += error.sample
            self.recent = None
            raise
        if self.takes_runs:
            joined = steps if self.recent is None else Transitions.concatenate([self.recent, steps])
            self.recent = _latest_run(joined) if reach_the_present else None
        self.samples += len(steps)
        self._unsolved += len(steps)
        if self._unsolved < self._batch_size:
            return False
        self._unsolved %= self._batch_size
        self._waiting = self.improved() or self._waiting
        if self._waiting is None:
            return False
        if self.takes_runs and (self.recent is None or not covers(self._waiting, self.recent)):
            return False
        self.certificate, self._waiting = self._waiting, None
        return True

    def _numbered_on(self, steps: Transitions) -> Transitions:
        """Let a caller's batches, each counted from its own start, join where their states do."""
        if self.recent is None or steps.sources[0] != _UNNAMED or _ticks(steps)[0] > 1:
            return steps
        return replace(steps, ticks=_ticks(steps) - _ticks(steps)[0] + _ticks(self.recent)[-1] + 1)


def _ticks(steps: Transitions) -> Indices:
    return steps.rows if steps.ticks is None else steps.ticks


def _latest_run(steps: Transitions) -> Transitions | None:
    tail = steps[-_RECENT_STEPS:]
    return tail[np.flatnonzero(~tail.follows())[-1] :] if len(tail) else None


class RefittingAdapter(BaseAdapter[CertificateT]):
    """Keeps the first steps and the newest, and fits again whenever enough of them are new.

    The first are kept because they were recorded to excite the machine. A fit that fails, as one
    on reckless driving may, leaves the certificate as it is.
    """

    def __init__(
        self,
        certificate: CertificateT,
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
    def is_better(self, candidate: CertificateT) -> bool:
        """Say whether a fit to `offline` is worth more than `certificate`."""

    @abstractmethod
    def refit(self) -> CertificateT:
        """Return a certificate for the kept steps, or raise `NoCertificateError`."""

    def absorb(self, steps: Transitions) -> None:
        self.offline = _bounded(Transitions.concatenate([self.offline, steps]))
        self._unfitted += len(steps)

    def improved(self) -> CertificateT | None:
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
