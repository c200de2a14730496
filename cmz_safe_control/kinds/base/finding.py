"""What the diagnosis finds in a log, and the edits to a problem that would follow from it."""

from dataclasses import dataclass
from typing import Any

from ...errors import Cause


@dataclass(frozen=True)
class Edit:
    """A new value for a key of the problem file, such as `history` or `log.clock`, and why.

    An edit of `log.skip` adds one stretch. No edit is advice until it has been tried.
    """

    key: str
    value: Any
    why: str


@dataclass(frozen=True)
class Finding:
    """A cause, with the log's evidence for it in `text`.

    It `is_final` if no setting makes up for it: one that seems to is luck, or misleads.
    Its `edits` are then for the user alone to decide on.
    """

    cause: Cause
    text: str
    edits: tuple[Edit, ...] = ()
    is_final: bool = False


def fallen(gain: float) -> str:
    """Return what is left of an error that has become so many times smaller."""
    return f"{1 / gain:.0%}" if gain < 100 else "under 1%"


def tidy(number: float, digits: int = 6) -> float:
    """Return a number as a person would write it in a problem file."""
    return float(f"{number:.{digits}g}")
