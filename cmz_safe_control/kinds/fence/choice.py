"""What a fence's planner answers."""

from typing import NamedTuple


class Choice(NamedTuple):
    """A command, whether the stop after it `fits`, and the key of the `limit` that changed it.

    `cause` says why the robot's place does not allow a certificate, and is otherwise empty.
    """

    command: tuple[float, ...]
    fits: bool
    limit: str
    cause: str
