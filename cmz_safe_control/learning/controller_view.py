"""What the learner has heard from the controller."""

from dataclasses import dataclass

from ..supervisor.steps import Mode, Step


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
