"""What the learner has heard from the controller."""

from dataclasses import dataclass

from ..guard.steps import Step


@dataclass
class ControllerView:
    """`position` is the session and the sequence number of the last step taken.

    `heard` says that a step has come in the present epoch, so the controller knows of any
    withdrawal. `halted` says that it holds its fallback command until a user acts.
    """

    position: tuple[int, int]
    heard: bool = False
    halted: bool = False

    def has_taken(self, step: Step) -> bool:
        """Say whether this is an old step, replayed to a learner that has restarted."""
        session, sequence = self.position
        return step.session == session and step.sequence <= sequence
