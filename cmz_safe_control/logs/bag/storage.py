"""The files of a ROS 2 bag, as topics and undecoded messages.

rosbags refuses a whole bag over one damaged file, or one topic that it does not understand. So
each file is opened by itself.
"""

import re
import sqlite3
from collections.abc import Callable, Iterable
from contextlib import ExitStack, suppress
from functools import partial
from pathlib import Path
from tempfile import TemporaryDirectory

import yaml

from ... import progress
from ...errors import InputError
from .mcap import open_mcap
from .records import Loss, Storage, zstd
from .sqlite import open_sqlite

# `ros2 bag info` is no test: it reads only the metadata, and so passes a folder of ruined files.
IF_DAMAGED = "copy it from the robot again, or record another"
_COMPRESSED = (".zstd", ".zst")
_STORED = re.compile(r".*\.(mcap|db3)(\.zstd?)?", re.IGNORECASE)
_PIECE = 2**16  # bytes


def open_storages(bag: Path, stack: ExitStack, notes: dict[str, None]) -> list[Storage]:
    """Open one file, or those of a folder in the order of their recording.

    Each loss is added to `notes` with its file's name, now or when its messages are read.
    """

    def note(name: str, loss: str) -> None:
        notes[f"{name}: {loss}"] = None

    storages = []
    for file in _files_in(bag, note) if bag.is_dir() else [bag]:
        lost = partial(note, file.name)
        try:
            if file.suffix.lower() in _COMPRESSED:
                file = _unpacked(file, Path(stack.enter_context(TemporaryDirectory())), lost)
            opener = open_sqlite if file.suffix.lower() == ".db3" else open_mcap
            storages.append(opener(file, stack, lost))
        except (InputError, sqlite3.DatabaseError) as error:
            lost(f"none of it can be read ({error})")
    if not any(storage.connections for storage in storages) and notes:
        raise InputError(f"cmz cannot read it as a ROS 2 bag; {IF_DAMAGED}")
    return storages


def _files_in(folder: Path, note: Callable[[str, str], None]) -> list[Path]:
    """Return the files that the metadata lists, and any later ones of the same recording."""
    found = {
        _plain_name(file.name): file
        for file in sorted(folder.iterdir(), reverse=True)
        if _STORED.fullmatch(file.name)
    }
    listed: list[str] = []
    # A recorder that was killed leaves no metadata, and renaming a bag's files outdates it.
    with suppress(OSError, ValueError, LookupError, TypeError, yaml.YAMLError):
        metadata = yaml.load((folder / "metadata.yaml").read_bytes(), yaml.BaseLoader)
        paths = metadata["rosbag2_bagfile_information"]["relative_file_paths"]
        listed = [Path(path).name for path in paths]
    if present := [name for name in listed if (folder / name).is_file()]:
        for name in set(listed) - set(present):
            note(name, "metadata.yaml lists it, but it is not there")
        runs, known = set(map(_run_of, present)), set(map(_plain_name, present))
        later = [name for name in _in_order(found) if _run_of(name) in runs and name not in known]
        return [*(folder / name for name in present), *map(found.__getitem__, later)]
    if not found:
        raise InputError(
            "this folder has no metadata.yaml with its .mcap or .db3 files, so it is not a bag; "
            "name a bag's folder, or a CSV file"
        )
    if len(runs := set(map(_run_of, found))) > 1:
        raise InputError(
            f"this folder holds several bags ({', '.join(sorted(runs)[:5])}); name their files"
        )
    return [found[name] for name in _in_order(found)]


def _plain_name(name: str) -> str:
    return re.sub(r"\.zstd?$", "", name)


def _run_of(name: str) -> str:
    return re.sub(r"(_\d+)?\.\w+$", "", _plain_name(name))


def _in_order(names: Iterable[str]) -> list[str]:
    return sorted(names, key=lambda name: (len(name), name))


def _unpacked(file: Path, folder: Path, lost: Loss) -> Path:
    progress.report("unpacking the bag")
    with zstd().open(file, "rb") as packed, open(folder / file.stem, "wb") as plain:
        try:
            while piece := packed.read1(_PIECE):
                plain.write(piece)
        except (EOFError, zstd().ZstdError):
            lost("the archive is cut short or damaged, and only its start was unpacked")
    return folder / file.stem
