"""What the learner knows, what it has heard from the controller, and what it has told it."""

import math
from dataclasses import dataclass, replace

from ..kinds.base.certificate import AnyCertificate
from ..supervisor.steps import Mode, Step, Withdrawal
from .jobs import Knowledge, Outcome, summary_of


@dataclass(frozen=True, eq=False)
class LearnerMemory:
    """What survives a restart. Under a withdrawal, `knowledge` is from before it and unused.

    `position` is the session and the sequence number of the last step taken.
    """

    epoch: int = 0
    revision: int = 0
    withdrawal: str = ""
    knowledge: Knowledge | None = None
    position: tuple[int, int] = (0, -1)


class LearnerState:
    """`stored` is the latest knowledge. It is in force unless a withdrawal has set it aside.

    `in_force` describes it while it is, and is otherwise blank. `trouble` says why the last
    attempt to learn failed, or why the certificate was withdrawn.
    """

    def __init__(self, memory: LearnerMemory) -> None:
        self.epoch, self.withdrawal = memory.epoch, memory.withdrawal
        self.trouble = memory.withdrawal
        self.stored = memory.knowledge
        self.in_force = Outcome()
        self._before_last_update: Knowledge | None = None
        if self.stored is not None and not self.withdrawal:
            self.in_force = summary_of(self.stored)

    @property
    def certificate(self) -> AnyCertificate | None:
        """The certificate that stands."""
        knowledge = self.in_force.knowledge
        return None if knowledge is None else knowledge.snapshot

    def start_from(self, outcome: Outcome) -> None:
        """Put an outcome's knowledge in force, which ends any withdrawal."""
        self.in_force, self.stored, self._before_last_update = outcome, outcome.knowledge, None
        self.withdrawal = self.trouble = ""

    def update(self, outcome: Outcome) -> None:
        """Take the outcome of more steps, which may bring nothing but their count."""
        if outcome.knowledge is None:
            self.in_force = replace(self.in_force, samples=outcome.samples)
            return
        earlier = self.stored
        self.start_from(outcome)
        self._before_last_update = earlier

    def withdraw(self, epoch: int, reason: str) -> None:
        """Begin an epoch in which nothing is known."""
        self.epoch, self.withdrawal, self.trouble = epoch, reason, reason
        self.in_force = Outcome()
        # An outlier ends one transition and starts the next. If only the second gave it away,
        # the last update has taken in the first.
        self.stored = self._before_last_update or self.stored

    def note_overruled(self) -> None:
        """Stop complaining of a withdrawal that a user has undone at the controller.

        What it set aside stays aside, as the steps do not say which certificate the user chose.
        """
        if self.trouble == self.withdrawal:
            self.trouble = ""


@dataclass
class ControllerView:
    """`position` is the session and the sequence number of the last step taken.

    `heard` says that a step has come in the present epoch, so the controller knows of any
    withdrawal. `halted` says that it holds its fallback command until a user acts.
    `guarded` says that it has certified a step in this epoch and session, so it has a certificate.
    """

    position: tuple[int, int]
    heard: bool = False
    halted: bool = False
    guarded: bool = False

    def hear(self, step: Step) -> None:
        """Take a step of the present epoch."""
        same_session = step.session == self.position[0]
        self.guarded = step.mode is Mode.CERTIFIED or (self.guarded and same_session)
        self.halted, self.heard = step.halted, True

    def begin_epoch(self) -> None:
        """Forget what was heard before a withdrawal."""
        self.heard = self.guarded = False

    def has_taken(self, step: Step) -> bool:
        """Say whether this is an old step, replayed to a learner that has restarted."""
        session, sequence = self.position
        return step.session == session and step.sequence <= sequence


@dataclass(frozen=True, eq=False)
class Offer:
    """A certificate for the controller, numbered so that it can tell a stale one."""

    certificate: AnyCertificate
    epoch: int
    revision: int


class Announcer:
    """Offers a certificate at most once in a `period`, and says each withdrawal once.

    `has_news` says that the controller has not been offered the certificate that stands.
    """

    def __init__(self, period: float, revision: int, has_news: bool) -> None:
        self.revision, self.has_news = revision, has_news
        self._period = period
        self._offered_at = -math.inf
        self._last_notice: Withdrawal | None = None

    def stay_above(self, revision: int) -> None:
        """Take the controller's revision. If it is ahead, what was offered so far looked stale."""
        if revision > self.revision:
            self.revision, self.has_news = revision, True

    def offer(
        self, certificate: AnyCertificate, epoch: int, now: float, urgent: bool
    ) -> Offer | None:
        """Return the offer, if there is news and it is time."""
        if not self.has_news or not (urgent or now - self._offered_at >= self._period):
            return None
        self.has_news, self._offered_at = False, now
        self.revision += 1
        return Offer(certificate, epoch, self.revision)

    def notify(self, notice: Withdrawal) -> Withdrawal | None:
        """Return the notice, unless it has been given."""
        if notice == self._last_notice:
            return None
        self._last_notice = notice
        return notice
