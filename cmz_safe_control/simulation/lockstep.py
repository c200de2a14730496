"""When a simulated plant may move on, so that a run does not depend on the machine's speed."""

from collections import deque
from collections.abc import Sequence
from typing import Generic, TypeVar

Message = TypeVar("Message")

_REMEMBERED = 16


class Lockstep(Generic[Message]):
    """Finds the command message that answers the present sample.

    A command need not carry a stamp, so the controller's step says which one it is: the one with
    the input of the step that bears this sample's stamp. The two may come in either order.
    """

    def __init__(self) -> None:
        self._commands: deque[tuple[list[float], Message]] = deque(maxlen=_REMEMBERED)
        self.begin(0)

    def begin(self, stamp: int) -> None:
        """Start waiting for the answer to the sample with this stamp."""
        self.stamp = stamp
        self._input: list[float] | None = None
        self._commands.clear()

    def hear_step(self, stamp: int, sent: Sequence[float]) -> None:
        """Take a step that answered a state."""
        if stamp == self.stamp:
            self._input = list(sent)

    def hear_command(self, values: Sequence[float], message: Message) -> None:
        self._commands.append((list(values), message))

    @property
    def answer(self) -> Message | None:
        return next(
            (kept for values, kept in reversed(self._commands) if values == self._input), None
        )
