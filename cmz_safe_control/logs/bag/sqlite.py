"""Reading all that is whole of a bag's SQLite file."""

import os
import shutil
import sqlite3
from collections import Counter
from collections.abc import Callable, Iterator
from contextlib import ExitStack, closing, suppress
from pathlib import Path
from tempfile import TemporaryDirectory
from typing import Any

from .records import Connection, Loss, Record, Storage

_LARGEST_ID = 2**40
_DAMAGED = "it is damaged or cut short, and the messages on the pages at fault are lost"


def open_sqlite(file: Path, stack: ExitStack, lost: Loss) -> Storage:
    """Open a file without writing beside it."""
    # A recorder that was killed leaves its newest messages, or what undoes half a write, in these.
    journals = [file.with_name(file.name + ending) for ending in ("-wal", "-journal")]
    address = f"{file.absolute().as_uri()}?immutable=1"
    journals = [one for one in journals if one.is_file() and one.stat().st_size]
    with file.open("rb") as opened:
        page = int.from_bytes(opened.read(18)[16:], "big")
    size, page = file.stat().st_size, page if page > 1 else 2**16
    if journals or size % page:
        folder = Path(stack.enter_context(TemporaryDirectory()))
        for one in (file, *journals):
            shutil.copyfile(one, folder / one.name)
        # SQLite would fill a part of a page with zeros, and so make up numbers.
        os.truncate(folder / file.name, size - size % page)
        address = (folder / file.name).as_uri()
        lost(
            f"it was not closed. All that {journals[0].name} had committed was read with it"
            if journals
            else _DAMAGED
        )
    ask = stack.enter_context(closing(sqlite3.connect(address, uri=True))).execute
    ask("PRAGMA writable_schema = ON")  # or SQLite refuses a file that is shorter than it says
    topics, definitions = ask("SELECT id, name, type FROM topics").fetchall(), {}
    with suppress(sqlite3.DatabaseError):  # Bags from before Iron have no such table.
        rows = ask(
            "SELECT topic_type, encoding, encoded_message_definition FROM message_definitions"
        )
        definitions = {kind: (text, encoding == "ros2idl") for kind, encoding, text in rows}
    counts, start = Counter[int](), None
    for _, key, receipt in _rows(ask, "topic_id, timestamp", "1", lost):
        counts[key] += 1
        start = receipt if start is None or receipt < start else start
    connections = {
        key: Connection(topic, kind, *definitions.get(kind, ("", False)), counts[key])
        for key, topic, kind in topics
    }

    def read(ids: list[int]) -> Iterator[Record]:
        chosen = f"topic_id IN ({','.join(map(str, map(int, ids)))})"
        return (row[1:] for row in _rows(ask, "topic_id, timestamp, 0, data", chosen, lost))

    return Storage(connections, start, read)


def _rows(ask: Callable[..., Any], columns: str, condition: str, lost: Loss) -> Iterator[Any]:
    """Yield each message's id and columns, leaping ever further to get past damaged pages."""
    query = f"SELECT id, {columns} FROM messages WHERE id > ? AND {condition} ORDER BY id LIMIT ?"
    last, leap, limit = -1, 0, -1
    while leap < _LARGEST_ID:
        try:
            before = last
            for row in ask(query, (last + leap, limit)):
                if isinstance(row[1], int) and isinstance(row[2], int) and row[0] > last:
                    last = row[0]
                    yield row
                else:
                    lost(_DAMAGED)
            if limit < 0 or last == before:
                return
            leap, limit = 0, -1
        except sqlite3.DatabaseError:
            lost(_DAMAGED)
            # Python reads a row ahead, so a query for one row may still get the last whole one.
            leap, limit = (0 if limit < 0 else 2 * leap + 1), 1
