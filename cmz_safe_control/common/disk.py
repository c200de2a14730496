"""Reading text however it was saved, and writing so that a crash loses nothing."""

import bz2
import codecs
import errno
import fcntl
import glob
import gzip
import io
import lzma
import os
import secrets
import stat
import zlib
from collections.abc import Callable, Iterator
from contextlib import ExitStack, contextmanager, suppress
from pathlib import Path
from typing import Any, TextIO

from ..errors import InputError

PathLike = str | os.PathLike[str]

# UTF-32 comes first because its little-endian mark starts with UTF-16's.
_MARKED_ENCODINGS = (
    ((codecs.BOM_UTF32_LE, codecs.BOM_UTF32_BE), "utf-32"),
    ((codecs.BOM_UTF16_LE, codecs.BOM_UTF16_BE), "utf-16"),
)
_NOT_TEXT = {
    b"PK\x03\x04": "a spreadsheet or a zip archive",
    b"\xd0\xcf\x11\xe0": "a spreadsheet",
    b"#ROSBAG": "a ROS 1 bag (`rosbags-convert` makes a ROS 2 bag of it)",
    b"MATLAB 5.0": "a MATLAB .mat file",
    b"MATLAB 7.3": "a MATLAB .mat file",
    b"ULog\x01": "a PX4 .ulg file (`ulog2csv` exports it)",
    b"PAR1": "a Parquet file",
    b"ARROW1": "an Arrow file",
    b"TDSm": "a LabVIEW .tdms file",
    b"\x93NUMPY": "a NumPy .npy file",
    b"MDF     ": "an MDF file",
    b"\xa3\x95\x80": "an ArduPilot .bin file",
    b"\x28\xb5\x2f\xfd": "a zstd archive",
    b"SQLite format 3": "a SQLite database (a bag's file must end in .db3)",
    b"\x89MCAP": "an MCAP file (a bag's file must end in .mcap)",
    b"\x89HDF": "an HDF5 file",
    b"\x89": "a binary file",
}
_CONTROL_BYTES = bytes([*range(1, 8), *range(14, 26), *range(28, 32)])
_BINARY = 0.03  # of the bytes
_PACKED: dict[bytes, Callable[[Any], Any]] = {
    b"\x1f\x8b": gzip.open,
    b"BZh91AY": bz2.open,
    b"\xfd7zXZ": lzma.open,
}


_OF_THE_DISK = (errno.ENOSPC, errno.EDQUOT, errno.EROFS, errno.EIO, errno.EFBIG)


class DiskError(InputError):
    """The path is right, but its disk is full, read-only or failing."""


def _as_windows_text(error: UnicodeError) -> tuple[str, int]:
    assert isinstance(error, UnicodeDecodeError)
    return bytes(error.object[error.start : error.end]).decode("cp1252", "replace"), error.end


codecs.register_error("cmz_windows_text", _as_windows_text)


@contextmanager
def open_text(path: PathLike, max_bytes: int) -> Iterator[TextIO]:
    """Open UTF-8, UTF-16 or UTF-32 text, taking bytes that are not UTF-8 as Windows-1252.

    Digits and separators are the same in all common code pages, so that guess can spoil a name,
    which then fails to match, but never a number. A gzip, bzip2 or xz file is unpacked on the way.
    """
    try:
        _check_file(path, max_bytes)
        with ExitStack() as stack:
            raw = stack.enter_context(open(path, "rb"))
            for mark, unpack in _PACKED.items():
                if raw.peek(len(mark)).startswith(mark):
                    raw = stack.enter_context(unpack(raw))
                    _check_unpacked(raw, path, max_bytes)
                    break
            encoding = _encoding(raw.read(4096), path)
            raw.seek(0)
            errors = "cmz_windows_text" if encoding == "utf-8-sig" else "replace"
            with io.TextIOWrapper(raw, encoding, errors) as text:
                yield text
    except OSError as error:
        raise InputError(f"{path}: cannot read it ({error.strerror}); check the path") from None


def read_text(path: PathLike, max_bytes: int) -> str:
    """Return a whole file as `open_text` decodes it."""
    with open_text(path, max_bytes) as text:
        return text.read()


def write_atomically(path: PathLike, data: str | bytes) -> None:
    """Replace a file in one step: a reader, or a crash, sees the old content or the new."""
    content = data.encode() if isinstance(data, str) else data
    try:
        if os.path.exists(path) and not os.path.isfile(path):
            # Renaming over a device such as /dev/null would destroy it.
            Path(path).write_bytes(content)
        else:
            _replace(Path(os.path.realpath(path)), content)
    except OSError as error:
        if error.errno in _OF_THE_DISK:
            raise DiskError(
                f"{path}: cannot write it ({error.strerror}); free or repair the disk"
            ) from None
        raise InputError(
            f"{path}: cannot write it ({error.strerror}); "
            "name a file in a folder that exists and that you may write to"
        ) from None


def _replace(target: Path, content: bytes) -> None:
    stem = f".{target.name[:50]}."
    for leftover in target.parent.glob(f"{glob.escape(stem)}{'[0-9a-f]' * 8}.tmp"):
        # Its writer was killed, unless it still holds the lock.
        with suppress(OSError), open(leftover, "rb") as file:
            fcntl.flock(file, fcntl.LOCK_EX | fcntl.LOCK_NB)
            leftover.unlink()
    temporary = target.with_name(f"{stem}{secrets.token_hex(4)}.tmp")
    try:
        with open(temporary, "xb") as file:
            with suppress(OSError):
                fcntl.flock(file, fcntl.LOCK_EX)
            with suppress(OSError):
                os.chmod(temporary, stat.S_IMODE(target.stat().st_mode))
            file.write(content)
            file.flush()
            os.fsync(file.fileno())
            os.replace(temporary, target)
    finally:
        temporary.unlink(missing_ok=True)
    with suppress(OSError):  # Not every file system can sync a folder.
        folder = os.open(target.parent, os.O_RDONLY)
        try:
            os.fsync(folder)
        finally:
            os.close(folder)


def _check_file(path: PathLike, max_bytes: int) -> None:
    if "\0" in os.fspath(path):
        raise InputError(f"{path!r} is not a path")
    status = os.stat(path)
    if not stat.S_ISREG(status.st_mode):
        raise InputError(f"{path}: this is a folder, a pipe or a device; name a file")
    if status.st_size > max_bytes:
        raise InputError(
            f"{path}: its {status.st_size:,} bytes exceed the limit of {max_bytes / 2**20:g} MiB; "
            "check that it is the right file, or shorten it"
        )


def _check_unpacked(raw: io.BufferedIOBase, path: PathLike, max_bytes: int) -> None:
    try:
        while raw.read(2**20):
            if raw.tell() > max_bytes:
                raise InputError(
                    f"{path}: unpacked, it exceeds the limit of {max_bytes / 2**20:g} MiB; "
                    "shorten it"
                )
    except (OSError, EOFError, zlib.error, lzma.LZMAError) as error:
        raise InputError(f"{path}: the archive is damaged ({error}); unpack what is left") from None
    raw.seek(0)


def _encoding(start: bytes, path: PathLike) -> str:
    for marks, encoding in _MARKED_ENCODINGS:
        if start.startswith(marks):
            return encoding
    for signature, kind in _NOT_TEXT.items():
        if start.startswith(signature):
            raise _not_text(path, kind)
    if Path(path).suffix.lower() == ".mat" and b"\0" in start[:20]:  # Version 4 has no signature.
        raise _not_text(path, "a MATLAB .mat file")
    # In unmarked UTF-16, every other byte of Latin text is zero.
    even, odd = start[0::2].count(0), start[1::2].count(0)
    if abs(even - odd) > len(start) / 4:
        return "utf-16-be" if even > odd else "utf-16-le"
    # Zeros alone are what a power cut leaves in a text file.
    if len(start.translate(None, _CONTROL_BYTES)) < (1 - _BINARY) * len(start):
        raise _not_text(path, "a binary file")
    return "utf-8-sig"


def _not_text(path: PathLike, kind: str) -> InputError:
    return InputError(
        f"{path}: this is {kind}, which is not read; unpack it or export it as plain text, such "
        "as CSV"
    )
