"""What a log holds, as the reader of its format lists it without a problem."""

from dataclasses import dataclass, field
from typing import Any

from ..arrays import Array
from ..signals.transforms import TransformTree


@dataclass(frozen=True)
class Channel:
    """One series of numbers. `source` is what names it in `columns`.

    `period` is the usual time between its values in seconds, or None if the log has no times.
    """

    source: str | int
    title: str
    period: float | None
    values: Array

    @property
    def lower(self) -> float:
        return float(self.values.min())

    @property
    def upper(self) -> float:
        return float(self.values.max())


@dataclass(frozen=True)
class Topic:
    """A bag's topic. `fault` says why its messages cannot be decoded, if they cannot.

    For trajectories, `leads` has the seconds from each one's receipt to its last point. For a
    laser, `scan` is its first message.
    """

    name: str
    type: str
    count: int
    frame_id: str = ""
    fault: str = ""
    channels: list[Channel] = field(default_factory=list)
    leads: list[float] = field(default_factory=list)
    child_frame_id: str = ""
    scan: Any = None


@dataclass(frozen=True)
class Survey:
    """`columns` holds the entries for the time that a problem needs to read the log in this way."""

    path: str
    channels: list[Channel]
    columns: dict[str, Any] = field(default_factory=dict)
    notes: list[str] = field(default_factory=list)
    topics: list[Topic] = field(default_factory=list)
    transforms: TransformTree | None = None
