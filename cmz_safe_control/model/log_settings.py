"""How a problem's logs are read. None of it is among the assumptions of a claim."""

from dataclasses import dataclass

SECONDS_IN = {"s": 1.0, "ms": 1e-3, "us": 1e-6, "ns": 1e-9, "min": 60.0, "h": 3600.0}

Stretch = tuple[float, float]


@dataclass(frozen=True)
class LogSettings:
    """The problem file's `log` keys.

    `skip` pairs a log's name, or "" for every log, with seconds from that log's start.
    `commands_hold` is how long the driver keeps the last command, in seconds; it may be infinite.
    """

    row_spacing: float | None = None
    skip: tuple[tuple[str, Stretch], ...] = ()
    commands_hold: float = 0.0
    clock: str = ""
    inside_limits_only: bool = False
    message_files: tuple[str, ...] = ()
