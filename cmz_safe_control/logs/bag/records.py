"""What the readers of a bag's files give, whatever their format. Times are in nanoseconds."""

import sys
from collections.abc import Callable, Iterator
from dataclasses import dataclass
from typing import Any, NamedTuple

import rosbags.rosbag2  # noqa: F401 (it loads the module that `zstd` finds)

from ...errors import InputError


class Connection(NamedTuple):
    """A topic in one file. `definition` is empty if the file has none that can be used."""

    topic: str
    msgtype: str
    definition: str
    is_idl: bool
    messages: int


# A message's connection, its time of receipt, its time of publishing or else 0, and its bytes.
Record = tuple[int, int, int, bytes]
# Takes what a file has lost, in words.
Loss = Callable[[str], None]


@dataclass(frozen=True)
class Storage:
    """One open file. `read` yields the messages of some connections."""

    connections: dict[int, Connection]
    start: int | None
    read: Callable[[list[int]], Iterator[Record]]


def zstd() -> Any:
    """Return the zstd module that rosbags has loaded, which differs between its versions."""
    for name in ("compression.zstd", "backports.zstd", "zstandard"):
        if name in sys.modules:
            return sys.modules[name]
    raise InputError("zstd is not available here; unpack the file with `zstd -d`")
