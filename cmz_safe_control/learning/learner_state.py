"""What the learner knows, and in which epoch."""

from dataclasses import dataclass, replace

from ..kinds.base.certificate import AnyCertificate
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


class Ledger:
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
