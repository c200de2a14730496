"""What a kind of certificate must do to go on learning, behind an `AdaptiveLearner`."""

from abc import ABC, abstractmethod
from dataclasses import replace
from typing import ClassVar, Generic, TypeVar

import numpy as np

from ... import capacity
from ...arrays import Indices
from ...errors import ContradictionError
from ...guard.guard import Guard
from ...model.transitions import Transitions
from .certificate import AnyCertificate

Kind = TypeVar("Kind", bound=AnyCertificate)

# Enough to fill the longest history, with the commands in flight known.
_RECENT_STEPS = capacity.MAX_HISTORY + 2 * capacity.MAX_INPUT_DELAY

# The source of steps that a caller built and did not name.
_UNNAMED = "sample"


class BaseAdapter(ABC, Generic[Kind]):
    """Improves one certificate. `learning/KIND_adapter.py` names its subclass `Adapter`.

    It is built from a checked certificate and the steps behind it: all of them just after `learn`,
    and after a restart those that `offline` held, which may be none. `offline` is what to keep in
    saved state beside `snapshot()`. `contraction` is the one that the user asked for.
    """

    #: Whether the steps are a run that ends at the present state. If not, `recent` stays None.
    takes_runs: ClassVar[bool] = True

    def __init__(
        self,
        certificate: Kind,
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
        self._waiting: Kind | None = None  # better, but it has not yet covered the present state
        self._trial_guard: Guard | None = None

    @abstractmethod
    def absorb(self, steps: Transitions) -> None:
        """Take steps into what is known. Joined to `recent`, they show which follow each other.

        On a `ContradictionError`, keep only those before its `sample`, an index into `steps`.
        """

    @abstractmethod
    def improved(self) -> Kind | None:
        """Return a better certificate than the present one, if there is one."""

    def snapshot(self) -> Kind:
        """Return the present claim with all that has been learned since, to resume from."""
        return self.certificate

    def update(self, transitions: Transitions, reach_the_present: bool = True) -> bool:
        """Take more steps, and say whether `certificate` is new.

        They do not `reach_the_present` if the machine's latest step was left out of them.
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
        if self._waiting is None or not self.can_take_over(self._waiting):
            return False
        self.certificate, self._waiting, self._trial_guard = self._waiting, None, None
        return True

    def can_take_over(self, candidate: Kind) -> bool:
        """Say whether a guard of the candidate would have a certified command now.

        Steps hold only the commands that have acted. So under an input delay, "now" is the last
        sample for which those in flight are known. A run too short to tell counts as no.
        """
        run, delay = self.recent, candidate.problem.input_delay
        if run is None or len(run) < delay:
            return False
        states, commands = np.vstack([run.states, run.next_states[-1:]]), run.inputs[delay:]
        if self._trial_guard is None or self._trial_guard.certificate is not candidate:
            self._trial_guard = Guard(candidate)
        guard = self._trial_guard
        guard.reset()
        for state, command in zip(states, commands, strict=False):
            guard.observe(state, command)
        guard.see(states[len(commands)])
        return guard.covers()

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
