"""Opening a ROS 2 bag, in MCAP or SQLite, and decoding chosen topics. It needs no ROS."""

import math
from array import array
from collections.abc import Iterator, Sequence
from contextlib import ExitStack, contextmanager
from pathlib import Path
from typing import Any

import numpy as np
from rosbags.typesys import Stores, get_types_from_idl, get_types_from_msg, get_typestore
from rosbags.typesys.store import Typestore

from ... import capacity, progress
from ...arrays import Array, Indices
from ...common.disk import PathLike, read_text
from ...errors import InputError
from ...signals.fields import Field, header_stamp, is_trajectory
from .clock import Timing
from .records import Connection, Storage, zstd
from .storage import IF_DAMAGED, open_storages

_ZSTD_MARK = b"\x28\xb5\x2f\xfd"
_IDL_RULE = "=" * 80 + "\n"
_REPORT_EVERY = 5_000  # messages


class UndecodableError(InputError):
    """One message does not fit its definition."""


class Bag:
    """An open bag. Only the definitions of the topics that are read get parsed.

    The keys of `notes` say what its files have lost, as far as they have been read.
    """

    def __init__(
        self, storages: list[Storage], message_files: Sequence[str], notes: dict[str, None]
    ) -> None:
        self._storages, self._message_files, self.notes = storages, message_files, notes
        self._connections = [
            connection for storage in storages for connection in storage.connections.values()
        ]
        self._stores: dict[str, Typestore] = {}
        self.start = min((one.start for one in storages if one.start is not None), default=0)
        self.types = {connection.topic: connection.msgtype for connection in self._connections}

    def count(self, topics: Sequence[str]) -> int:
        """Return how many messages the bag says that it has on the topics."""
        return sum(
            connection.messages for connection in self._connections if connection.topic in topics
        )

    def records(self, topics: Sequence[str]) -> Iterator[tuple[Connection, int, int, bytes]]:
        """Yield each message on the topics, undecoded, with its connection, as a `Record`."""
        total, done = self.count(topics), 0
        for storage in self._storages:
            ids = [
                key for key, connection in storage.connections.items() if connection.topic in topics
            ]
            for key, receipt, published, data in storage.read(ids) if ids else ():
                if not (done := done + 1) % _REPORT_EVERY:
                    progress.report("reading the bag", min(done, total), total)
                yield storage.connections[key], receipt, published, data

    def decode(self, connection: Connection, data: bytes) -> Any:
        """Return a message. `InputError` says that its definition is missing or does not fit."""
        if connection.msgtype not in self._stores:
            self._stores[connection.msgtype] = self._store(connection)
        try:
            if data[:4] == _ZSTD_MARK:  # The bag was compressed by message.
                data = zstd().decompress(data)
            return self._stores[connection.msgtype].deserialize_cdr(data, connection.msgtype)
        except Exception as error:  # Wrong bytes surface as any error of the generated decoder.
            raise UndecodableError(
                f"a message on {connection.topic} does not fit the definition of "
                f"{connection.msgtype} ({_briefly(error)}); check the bag, and any "
                "`log.message_files`"
            ) from None

    def _store(self, connection: Connection) -> Typestore:
        """Take the bag's own definition, or else the user's files and the standard messages."""
        try:
            store = get_typestore(Stores.EMPTY)
            store.register(_carried_types(connection))
            store.get_msgdef(connection.msgtype)
            return store
        except Exception:  # Bags from before Iron have none, and some have broken ones.
            types = dict(get_typestore(Stores.ROS2_JAZZY).fielddefs)
        for path in self._message_files:
            types |= _file_types(Path(path), connection.msgtype.partition("/")[0])
        parts = _parts(connection.msgtype, types)
        if missing := [name for name in parts if name not in types]:
            lacking = "it" if missing[0] == connection.msgtype else f"its part {missing[0]}"
            raise InputError(
                f"{connection.topic} has the type {connection.msgtype}, and the bag lacks the "
                f"definition of {lacking}; name the .msg file in the problem, as "
                f"`log: {{message_files: [{missing[0]}.msg]}}`"
            )
        store = get_typestore(Stores.EMPTY)
        store.register({name: types[name] for name in parts})
        return store


class Readings:
    """The times of one topic's messages, and the values of chosen fields in them."""

    def __init__(self, topic: str) -> None:
        self.topic = topic
        # `order` is each message's place among those of all topics that are read.
        self.order, self._receipts, self._stamps = array("q"), array("q"), array("q")
        self._published = array("q")
        self.fields: dict[Field, tuple[array[float], bytearray]] = {}

    def include(self, field: Field) -> None:
        """Read a field from the next message on."""
        count = len(self.order)
        self.fields[field] = array("d", [math.nan] * count), bytearray(count)

    def add(self, order: int, receipt: int, published: int, message: Any) -> None:
        self.order.append(order)
        self._receipts.append(receipt)
        self._published.append(published if published < 2**63 else 0)
        self._stamps.append(0 if is_trajectory(message) else header_stamp(message) or 0)
        for field, (values, present) in self.fields.items():
            value = field.read(message)
            present.append(value is not None)
            values.append(
                math.nan if value is None or abs(value) > capacity.MAX_MAGNITUDE else value
            )

    def of(self, field: Field) -> tuple[Indices, Array]:
        """Return the messages that have the field, as received, and its values or NaN in them."""
        values, present = self.fields[field]
        messages = np.flatnonzero(np.asarray(present))
        messages = messages[np.argsort(np.asarray(self._receipts)[messages], kind="stable")]
        return messages, np.asarray(values)[messages]

    def timing(self, messages: Indices) -> Timing:
        times = self._receipts, self._stamps, self._published
        return Timing(self.topic, *(np.asarray(own)[messages] for own in times))


@contextmanager
def open_bag(path: PathLike, message_files: Sequence[str] = ()) -> Iterator[Bag]:
    """Open a bag's folder, or one of its files. Any error inside the block names the bag."""
    bag = Path(path).parent if Path(path).name == "metadata.yaml" else Path(path)
    if not bag.exists():
        raise InputError(f"{path}: there is no such file or folder; check the path")
    notes: dict[str, None] = {}
    try:
        with ExitStack() as stack:
            yield Bag(open_storages(bag, stack, notes), message_files, notes)
    except InputError as error:
        # What the files have lost may be the real cause, so it comes first.
        raise InputError(
            f"{path}: " + ". So ".join([*filter(None, [". ".join(notes)]), str(error)])
        ) from None
    except Exception as error:  # A damaged bag surfaces as any error of rosbags, SQLite or zstd.
        raise InputError(
            f"{path}: cannot read it as a ROS 2 bag ({_briefly(error)}); {IF_DAMAGED}"
        ) from error


def _briefly(error: Exception) -> str:
    return f"{type(error).__name__}: {' '.join(str(error).split())[:200]}"


def _carried_types(connection: Connection) -> dict[str, Any]:
    text = connection.definition
    if not text.strip():
        return {}
    if not connection.is_idl:
        return get_types_from_msg(text, connection.msgtype)
    pieces = [piece.partition("\n")[2] for piece in text.split(_IDL_RULE)[1:]] or [text]
    return {name: form for piece in pieces for name, form in get_types_from_idl(piece).items()}


def _file_types(path: Path, own_package: str) -> dict[str, Any]:
    """Read a definition, as one of the topic's own package and of the folder above `msg`."""
    text, folder = read_text(path, capacity.MAX_PROBLEM_BYTES), path.absolute().parent
    in_package = folder.name == "msg" and folder.parent.name.isidentifier()
    try:
        if path.suffix == ".idl":
            return get_types_from_idl(text)
        types = get_types_from_msg(text, f"{own_package}/msg/{path.stem}")
        if in_package:
            types |= get_types_from_msg(text, f"{folder.parent.name}/msg/{path.stem}")
        return types
    except Exception as error:  # The parser raises several kinds.
        raise InputError(
            f"{path} is not a message definition ({_briefly(error)}); check `log.message_files`"
        ) from None


def _parts(name: str, types: dict[str, Any]) -> list[str]:
    """Return a type, and every type that it is made of."""
    found = [name]
    for known in found:
        for _, (kind, detail) in types[known][1] if known in types else ():
            if kind.name in ("ARRAY", "SEQUENCE"):
                kind, detail = detail[0]
            if kind.name == "NAME" and detail not in found:
                found.append(detail)
    return found
