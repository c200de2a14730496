"""What the controller and the learner tell each other, and which steps make a transition."""

from collections import deque
from dataclasses import dataclass
from enum import Enum
from typing import NamedTuple

from ..arrays import Array

# A state, the input that acted on it, and the state one sample later.
Transition = tuple[Array, Array, Array]


class Mode(str, Enum):
    """What stands behind a command. Only CERTIFIED carries the guarantee."""

    WAITING = "waiting"
    COLLECTING = "collecting"
    CERTIFIED = "certified"
    OUTSIDE = "outside"
    LATE = "late"
    RETREATING = "retreating"
    STARTING = "starting"
    FALLBACK = "fallback"


class Decision(NamedTuple):
    """A command that is still to be sent. Its mode stands only if it goes out in time."""

    command: Array
    mode: Mode
    cause: str = ""
    limit: str = ""

    @property
    def at_rest(self) -> bool:
        """Whether this is the fallback command."""
        return self.mode in (Mode.WAITING, Mode.FALLBACK)


@dataclass(frozen=True, eq=False)
class Step:
    """One command as it was sent. Step.msg describes the fields; `stamp` is in nanoseconds."""

    stamp: int
    session: int
    sequence: int
    state: Array
    input: Array
    mode: Mode
    cause: str
    contraction: float
    intervened: bool
    limit: str
    timely: bool
    follows: bool
    epoch: int
    revision: int
    withdrawal: str
    halted: bool


@dataclass(frozen=True)
class Withdrawal:
    """The learner's word that no certificate from before `epoch` holds.

    `collect` says that a user's goal is waiting for fresh samples.
    """

    epoch: int
    reason: str
    collect: bool = False


class UnbrokenRun:
    """The latest steps that came one sample apart and were each answered in time."""

    def __init__(self, input_delay: int) -> None:
        self._delay = input_delay
        self._commands: deque[Array] = deque(maxlen=input_delay + 1)
        self._state: Array | None = None

    def cut(self) -> None:
        """Let no transition span this point."""
        self._commands.clear()

    def transition_to(self, state: Array) -> Transition | None:
        """Return the transition that the next state ends, if the input that acted is known."""
        if self._state is None or len(self._commands) <= self._delay:
            return None
        return self._state, self._commands[0], state

    def extend(self, state: Array, command: Array, timely: bool) -> None:
        """Record a state and the command that answered it."""
        self._state = state
        if timely:
            self._commands.append(command)
        else:
            self.cut()
