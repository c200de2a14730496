"""Reading all that is whole of an MCAP file, by the format's specification.

rosbags gives no time of publishing, and neither it nor the mcap library reads the messages of a
chunk that a power cut has ended, which can be a minute of driving.
"""

import mmap
import struct
import zlib
from collections import Counter
from collections.abc import Iterator
from contextlib import ExitStack, suppress
from pathlib import Path

import lz4.frame

from ... import progress
from ...errors import InputError
from .records import Connection, Loss, Record, Storage, zstd

_MAGIC = b"\x89MCAP0\r\n"
_FOOTER, _SCHEMA, _CHANNEL, _MESSAGE, _CHUNK = 2, 3, 4, 5, 6
_CHUNK_INDEX, _STATISTICS, _DATA_END = 8, 11, 15
_RECORD = struct.Struct("<BQ")  # its kind and its length
_MESSAGE_HEAD = struct.Struct("<HIQQ")  # channel, sequence, and times of logging and publishing
_CHUNK_HEAD = struct.Struct("<QQQI")  # first and last time, unpacked size and checksum
_FOOTER_BODY = struct.Struct("<QQI")
_LARGEST_CHUNK = 2**31
_FED = 2**14  # bytes at once, so that little is lost with the piece that a decompressor refuses
_PADDING = 512  # zeros, which is more than a message ends with
_MALFORMED = (struct.error, UnicodeDecodeError)


def open_mcap(file: Path, stack: ExitStack, lost: Loss) -> Storage:
    """Open a file by its index or, if that is missing or damaged, by going through it."""
    opened = stack.enter_context(file.open("rb"))
    if opened.read(len(_MAGIC)) != _MAGIC:
        raise InputError("it does not start as an MCAP file does")
    reader = _Reader(
        stack.enter_context(mmap.mmap(opened.fileno(), 0, access=mmap.ACCESS_READ)), lost
    )
    if not reader.read_summary():
        reader.scan()
    return Storage(reader.connections(), reader.start, reader.read)


def _text(data: bytes, at: int) -> tuple[str, int]:
    """Return the string at a place, and the place after it."""
    end = at + 4 + struct.unpack_from("<I", data, at)[0]
    return data[at + 4 : end].decode(errors="replace"), end


def _by_channel(data: bytes, at: int) -> dict[int, int]:
    size = struct.unpack_from("<I", data, at)[0]
    return dict(struct.iter_unpack("<HQ", data[at + 4 : at + 4 + size]))


class _Reader:
    def __init__(self, data: mmap.mmap, lost: Loss) -> None:
        self._data, self._lost = data, lost
        self.start: int | None = None
        self._schemas: dict[int, tuple[str, str, str]] = {}
        self._channels: dict[int, tuple[str, int]] = {}
        self._counts = Counter[int]()
        # Each chunk's place, with its channels if they are known.
        self._chunks: dict[int, set[int]] = {}
        self._is_indexed = False

    def connections(self) -> dict[int, Connection]:
        """Return the topics. A schema in a language other than ROS's counts as having no text."""
        found = {}
        for key, (topic, schema) in self._channels.items():
            kind, language, text = self._schemas.get(schema, ("", "", ""))
            is_idl = language in ("ros2idl", "omgidl")
            text = text if is_idl or language == "ros2msg" else ""
            found[key] = Connection(topic, kind, text, is_idl, self._counts[key])
        return found

    def read_summary(self) -> bool:
        """Take the topics, the counts and the chunks from the summary, and say if it is whole."""
        data, body = self._data, len(self._data) - len(_MAGIC) - _FOOTER_BODY.size
        if body < len(_MAGIC) + _RECORD.size or data[-len(_MAGIC) :] != _MAGIC:
            return False
        first, _, checksum = _FOOTER_BODY.unpack_from(data, body)
        if not 0 < first < body or checksum not in (0, zlib.crc32(data[first : body + 16])):
            return False
        with suppress(*_MALFORMED):
            for kind, start, end in _records(data, first, body - _RECORD.size):
                record = data[start:end]
                self._define(kind, record)
                if kind == _STATISTICS:
                    self.start = struct.unpack_from("<Q", record, 26)[0] or None
                    self._counts = Counter(_by_channel(record, 42))
                elif kind == _CHUNK_INDEX:
                    place = struct.unpack_from("<Q", record, 16)[0]
                    self._chunks[place] = set(_by_channel(record, 32))
            self._is_indexed = bool(self._chunks and self._counts and self._channels and self.start)
        return self._is_indexed

    def scan(self) -> None:
        """Take the topics and the counts from the records themselves."""
        self._counts.clear()
        for kind, record in self._everything():
            with suppress(*_MALFORMED):
                self._define(kind, record)
                if kind == _MESSAGE:
                    key, _, logged, published = _MESSAGE_HEAD.unpack_from(record)
                    self._counts[key] += 1
                    if logged := logged or published:
                        self.start = min(self.start or logged, logged)
        self.start = self.start or (0 if self._counts else None)

    def read(self, ids: list[int]) -> Iterator[Record]:
        wanted = set(ids)
        for kind, record in self._indexed(wanted) if self._is_indexed else self._everything():
            if kind == _MESSAGE and len(record) >= _MESSAGE_HEAD.size:
                key, _, logged, published = _MESSAGE_HEAD.unpack_from(record)
                if key in wanted:
                    yield key, logged or published, published, record[_MESSAGE_HEAD.size :]

    def _define(self, kind: int, record: bytes) -> None:
        if kind == _SCHEMA:
            name, at = _text(record, 2)
            language, at = _text(record, at)
            key = struct.unpack_from("<H", record)[0]
            self._schemas[key] = name, language, _text(record, at)[0]
        elif kind == _CHANNEL:
            key, schema = struct.unpack_from("<HH", record)
            self._channels[key] = _text(record, 4)[0], schema

    def _indexed(self, wanted: set[int]) -> Iterator[tuple[int, bytes]]:
        for place, channels in sorted(self._chunks.items()):
            if channels and not channels & wanted:
                continue
            kind, start, end = next(_records(self._data, place, len(self._data)), (0, 0, 0))
            yield from self._unpacked(
                place, self._data[start:end] if kind == _CHUNK else b"", False
            )

    def _everything(self) -> Iterator[tuple[int, bytes]]:
        data, whole, size = self._data, len(_MAGIC), _without_padding(self._data)
        for kind, start, end in _records(data, whole, size):
            if kind in (_DATA_END, _FOOTER):
                return
            if kind == _CHUNK:
                progress.report("going through the bag", start, size)
                yield from self._unpacked(whole, data[start : min(end, size)], is_cut=end > size)
            elif end <= size:
                yield kind, data[start:end]
            whole = end if end <= size else whole
        self._lost(
            f"it was cut short or not closed. The whole messages up to byte {whole:,} of "
            f"{len(data):,} and in any last chunk were read, and whatever came later is lost"
        )

    def _unpacked(self, place: int, chunk: bytes, is_cut: bool) -> Iterator[tuple[int, bytes]]:
        """Yield a chunk's whole records; or none, if its checksum shows that some have changed."""
        try:
            _, _, size, checksum = _CHUNK_HEAD.unpack_from(chunk)
            compression, at = _text(chunk, _CHUNK_HEAD.size)
            content = _decompressed(compression, chunk[at + 8 :], min(size, _LARGEST_CHUNK))
        except _MALFORMED:
            content, size, checksum = b"", -1, 0
        if not is_cut and (len(content) != size or checksum not in (0, zlib.crc32(content))):
            self._lost(f"the chunk at byte {place:,} is damaged, and its messages were left out")
            return
        whole = [one for one in _records(content, 0, len(content)) if one[2] <= len(content)]
        if not is_cut and (whole[-1][2] if whole else 0) < len(content):
            self._lost(f"the chunk at byte {place:,} is damaged, and the rest of it was left out")
            del whole[-1:]  # the damage may begin inside it
        for kind, start, end in whole:
            yield kind, content[start:end]


def _without_padding(data: mmap.mmap) -> int:
    """Return a file's size without the zeros that a power cut leaves at its end."""
    size = len(data)
    while size and not (tail := data[max(size - _FED, 0) : size].rstrip(b"\0")):
        size = max(size - _FED, 0)
    size = max(size - _FED, 0) + len(tail) if size else 0
    return size if len(data) - size >= _PADDING else len(data)


def _records(data: bytes | mmap.mmap, at: int, end: int) -> Iterator[tuple[int, int, int]]:
    """Yield each record's kind, and where its body starts and should end. Zeros end them."""
    while at + _RECORD.size <= end:
        kind, length = _RECORD.unpack_from(data, at)
        if not kind:
            return
        yield kind, at + _RECORD.size, (at := at + _RECORD.size + length)


def _decompressed(compression: str, packed: bytes, size: int) -> bytes:
    """Return as much as can be unpacked."""
    if not compression:
        return packed
    if compression not in ("zstd", "lz4"):
        return b""
    machine = (
        zstd().ZstdDecompressor if compression == "zstd" else lz4.frame.LZ4FrameDecompressor
    )()
    # The zstandard package keeps its streaming interface one call further away.
    machine, content = getattr(machine, "decompressobj", lambda: machine)(), bytearray()
    with suppress(Exception):  # Each library has errors of its own.
        for at in range(0, len(packed), _FED):
            content += machine.decompress(packed[at : at + _FED])
            if len(content) > size:
                break
    return bytes(content)
