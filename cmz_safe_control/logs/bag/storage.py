"""The files of a ROS 2 bag, as topics and undecoded messages.

rosbags refuses a whole bag over one topic that it does not understand, such as one whose
definition the recorder could not find. So each file is opened by itself, and SQLite directly.
"""

import re
import shutil
import sqlite3
import sys
from collections.abc import Callable, Iterator
from contextlib import ExitStack, closing, suppress
from dataclasses import dataclass
from pathlib import Path
from tempfile import TemporaryDirectory
from typing import Any, NamedTuple

import yaml
from rosbags.rosbag2.storage_mcap import McapReader

from ... import progress
from ...errors import InputError

_COMPRESSED = (".zstd", ".zst")
_STORED = re.compile(r".*\.(mcap|db3)(\.zstd?)?", re.IGNORECASE)


class Connection(NamedTuple):
    """A topic in one file. `definition` is empty if the file has none that can be used."""

    topic: str
    msgtype: str
    definition: str
    is_idl: bool
    messages: int


@dataclass(frozen=True)
class Storage:
    """One open file. `read` yields the id, receipt time and bytes of some connections' messages."""

    connections: dict[int, Connection]
    start: int | None
    read: Callable[[list[int]], Iterator[tuple[int, int, bytes]]]


def open_storages(bag: Path, stack: ExitStack) -> list[Storage]:
    """Open one file, or those of a folder in the order of their recording."""
    storages = []
    for file in _files_in(bag) if bag.is_dir() else [bag]:
        if file.suffix.lower() in _COMPRESSED:
            file = _unpacked(file, Path(stack.enter_context(TemporaryDirectory())))
        storages.append((_sqlite if file.suffix.lower() == ".db3" else _mcap)(file, stack))
    return storages


def zstd() -> Any:
    """Return the zstd module that rosbags has loaded, which differs between its versions."""
    for name in ("compression.zstd", "backports.zstd", "zstandard"):
        if name in sys.modules:
            return sys.modules[name]
    raise InputError("zstd is not available here; unpack the file with `zstd -d`")


def _files_in(folder: Path) -> list[Path]:
    # A recorder that was killed leaves no metadata, and renaming a bag's files outdates it.
    with suppress(OSError, ValueError, LookupError, TypeError, yaml.YAMLError):
        metadata = yaml.load((folder / "metadata.yaml").read_bytes(), yaml.BaseLoader)
        names = metadata["rosbag2_bagfile_information"]["relative_file_paths"]
        listed = [folder / Path(name).name for name in names]
        if listed and all(file.is_file() for file in listed):
            return listed
    found = {
        re.sub(r"\.zstd?$", "", file.name): file
        for file in sorted(folder.iterdir(), reverse=True)
        if _STORED.fullmatch(file.name)
    }
    if not found:
        raise InputError(
            "this folder has no metadata.yaml with its .mcap or .db3 files, so it is not a bag; "
            "name a bag's folder, or a CSV file"
        )
    runs = sorted({re.sub(r"(_\d+)?\.\w+$", "", name) for name in found})
    if len(runs) > 1:
        raise InputError(
            f"this folder holds several bags ({', '.join(runs[:5])}); name their files"
        )
    return [found[name] for name in sorted(found, key=lambda name: (len(name), name))]


def _unpacked(file: Path, folder: Path) -> Path:
    progress.report("unpacking the bag")
    with zstd().open(file, "rb") as packed, open(folder / file.stem, "wb") as plain:
        shutil.copyfileobj(packed, plain)
    return folder / file.stem


class _KnownSchemas(dict[int, Any]):
    """Keeps a schema in a language other than ROS's as if it had no text."""

    def __setitem__(self, key: int, schema: Any) -> None:
        is_known = schema.encoding in ("ros2msg", "ros2idl", "omgidl")
        super().__setitem__(key, schema if is_known else schema._replace(encoding="", data=""))


def _mcap(file: Path, stack: ExitStack) -> Storage:
    reader = McapReader(file)
    reader.schemas = _KnownSchemas()
    reader.open()
    stack.callback(reader.close)

    def read(ids: list[int]) -> Iterator[tuple[int, int, bytes]]:
        chosen = [one for one in reader.connections if one.id in ids]
        return ((one.id, receipt, data) for one, receipt, data in reader.messages(chosen))

    connections = {
        one.id: Connection(
            one.topic, one.msgtype, one.msgdef.data, one.msgdef.format.name == "IDL", one.msgcount
        )
        for one in reader.connections
    }
    return Storage(connections, reader.metadata.start_time if connections else None, read)


def _sqlite(file: Path, stack: ExitStack) -> Storage:
    # Immutable, so that reading never writes beside the bag.
    address = f"{file.absolute().as_uri()}?immutable=1"
    ask = stack.enter_context(closing(sqlite3.connect(address, uri=True))).execute
    definitions = {}
    if ask("PRAGMA table_info(message_definitions)").fetchall():
        rows = ask(
            "SELECT topic_type, encoding, encoded_message_definition FROM message_definitions"
        )
        definitions = {kind: (text, encoding == "ros2idl") for kind, encoding, text in rows}
    counts = dict(ask("SELECT topic_id, count(*) FROM messages GROUP BY topic_id"))
    connections = {
        key: Connection(topic, kind, *definitions.get(kind, ("", False)), counts.get(key, 0))
        for key, topic, kind in ask("SELECT id, name, type FROM topics")
    }

    def read(ids: list[int]) -> Iterator[tuple[int, int, bytes]]:
        return ask(
            "SELECT topic_id, timestamp, data FROM messages "
            f"WHERE topic_id IN ({','.join('?' * len(ids))}) ORDER BY timestamp",
            ids,
        )

    return Storage(connections, ask("SELECT min(timestamp) FROM messages").fetchone()[0], read)
