"""How a problem's logs are read. None of it is among the assumptions of a guarantee."""

from collections.abc import Mapping
from dataclasses import dataclass
from typing import Any

SECONDS_IN = {"s": 1.0, "ms": 1e-3, "us": 1e-6, "ns": 1e-9, "min": 60.0, "h": 3600.0}
CLOCKS = ("receipt", "stamp")

Segment = tuple[float, float]


@dataclass(frozen=True)
class LogSettings:
    """The problem file's `log` keys.

    `skip` pairs a log's name, or "" for every log, with seconds from that log's start. A segment
    holds its first instant and not its last.
    `commands_hold` is how long the driver keeps the last command, in seconds; it may be infinite.
    `commands_late` is how many seconds after they were sent the commands were logged.
    With `live_sampling`, the states are sampled as `state_input` would have sampled them.
    """

    row_spacing: float | None = None
    skip: tuple[tuple[str, Segment], ...] = ()
    commands_hold: float = 0.0
    clock: str = ""
    inside_limits_only: bool = False
    message_files: tuple[str, ...] = ()
    commands_late: float = 0.0
    live_sampling: bool = False


@dataclass(frozen=True)
class Column:
    """A state or an input as `scale · value + offset`.

    The value is that of `source`, a header, a column number or TOPIC:FIELD. With `is_rate` it is
    the source's change over the last sample, per second.
    """

    source: str | int
    scale: float = 1.0
    offset: float = 0.0
    is_rate: bool = False

    @classmethod
    def of(cls, name: str, columns: Mapping[str, Any]) -> "Column":
        """Return what a problem's `columns` say of a name."""
        form = columns.get(name, name)
        if not isinstance(form, Mapping):
            return cls(form)
        scale, offset = form.get("scale", 1.0), form.get("offset", 0.0)
        if "rate_of" not in form:
            return cls(form.get("from", name), scale, offset)
        # It may be the rate of another state, wherever that comes from.
        base = cls(name) if form["rate_of"] == name else cls.of(form["rate_of"], columns)
        return cls(base.source, scale * base.scale, offset, is_rate=True)

    @property
    def converts(self) -> bool:
        """Whether the result differs from what the source holds."""
        return self != Column(self.source)
