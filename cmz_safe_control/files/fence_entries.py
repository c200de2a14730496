"""The key `fence` of a problem file."""

import os
from dataclasses import asdict
from typing import Any

import numpy as np

from .. import capacity
from ..arrays import Array
from ..common.entries import Entry
from ..common.yaml_text import parse_yaml
from ..errors import InputError
from ..model.fence import DIFFERENTIAL, DRIVES, Fence, check_corner_count
from ..model.grid import Grid, check_grid_size
from ..model.sensors import SCAN_TIMEOUT, Laser, LocalizationError
from .map_file import load_map

_SPEEDS = ("obstacle_speed", "blind_speed", "wheelbase")
_KEYS = (
    *("inside", "keep_out", "radius", "frame", "drive", "footprint", "map", "masks"),
    *("localization_error", "scans", *_SPEEDS),
)
_POLYGON = "a list of corners, such as [[0, 0], [4, 0], [4, 3]]"
_ZONES = "a list of polygons, such as [[[1, 1], [2, 1], [2, 2]]]"


def read_drive(entry: Entry) -> str:
    """Return the drive of the fence under this key."""
    entry.check_keys(_KEYS)
    drive = entry["drive"].text().casefold() if entry["drive"].given else DIFFERENTIAL
    if drive not in DRIVES:
        raise entry["drive"].wrong(f"one of {', '.join(DRIVES)}")
    return drive


def read_fence(entry: Entry, folder: str) -> Fence:
    """Return the fence under this key. The paths of its maps start at `folder`."""
    drive = read_drive(entry)
    if not (entry["radius"].given or entry["footprint"].given):
        raise InputError(
            f"{entry.key}.radius is missing; give the metres from the point about which the robot "
            "turns to its furthest part, or else its footprint"
        )
    if not (entry["inside"].given or entry["map"].given or entry["scans"].given):
        raise entry["inside"].wrong(f"{_POLYGON}, unless the fence has a map or scans")
    inside = entry["inside"].items(_POLYGON) if entry["inside"].given else []
    zones = [zone.items(_POLYGON) for zone in _zones(entry["keep_out"])]
    # Each polygon may repeat its first corner. Counting first keeps a huge one's refusal quick.
    check_corner_count(sum(max(len(corners) - 1, 1) for corners in (inside, *zones)))
    masks = _masks(entry["masks"])
    grids = [_grid(entry["map"], folder, False), *(_grid(mask, folder, True) for mask in masks)]
    if sum(len(grid.runs) for grid in grids if grid) > capacity.MAX_MAP_RUNS:
        raise InputError(
            f"{entry.key}.map and masks change between free and blocked over "
            f"{capacity.MAX_MAP_RUNS:,} times, which is the limit; clean or crop them"
        )
    return Fence(
        _corners(inside),
        tuple(map(_corners, zones)),
        entry["radius"].number() if entry["radius"].given else 0.0,
        entry["frame"].text() if entry["frame"].given else "",
        drive,
        read_footprint(entry["footprint"]),
        grids[0],
        tuple(filter(None, grids[1:])),
        _localization_error(entry["localization_error"]),
        _lasers(entry["scans"]),
        *(entry[key].number() if entry[key].given else 0.0 for key in _SPEEDS),
    )


def fence_to_dict(fence: Fence) -> dict[str, Any]:
    """Return what `read_fence` reads, with the cells of each map in place of its path."""
    document: dict[str, Any] = {"inside": fence.inside.tolist()} if len(fence.inside) else {}
    document["keep_out"] = [zone.tolist() for zone in fence.keep_out]
    if not len(fence.footprint):
        document["radius"] = float(fence.radius)
    optional = {
        "frame": fence.frame,
        "drive": fence.drive != DIFFERENTIAL and fence.drive,
        "footprint": fence.footprint.tolist(),
        "localization_error": fence.localization_error and asdict(fence.localization_error),
        "scans": {laser.name: _laser_to_dict(laser) for laser in fence.scans},
        **{key: float(getattr(fence, key)) for key in _SPEEDS},
        "map": fence.map and _grid_to_dict(fence.map),
        "masks": list(map(_grid_to_dict, fence.masks)),
    }
    return document | {key: value for key, value in optional.items() if value}


def read_footprint(entry: Entry) -> Array:
    """Return the corners in a list, or in a text as Nav2 has them; with no entry, none."""
    if not entry.given:
        return _corners([])
    if isinstance(entry.value, str):
        try:
            entry = Entry(parse_yaml(entry.value) or entry.value, entry.key)
        except InputError:
            raise entry.wrong(_POLYGON) from None
    if len(corners := entry.items(_POLYGON)) < 3:
        raise entry.wrong(_POLYGON)
    return _corners(corners)


def _zones(entry: Entry) -> list[Entry]:
    zones = entry.items(_ZONES) if entry.given else []
    for zone in zones:
        if not all(isinstance(corner.value, list | tuple) for corner in zone.items(_POLYGON)):
            raise entry.wrong(f"{_ZONES}, with three brackets even for one")
    return zones


def _corners(corners: list[Entry]) -> Array:
    return np.array([corner.vector(2) for corner in corners]).reshape(-1, 2)


def _masks(entry: Entry) -> list[Entry]:
    if not isinstance(entry.value, list | tuple):
        return [entry] * entry.given
    if len(entry.value) > capacity.MAX_MASKS:
        raise entry.wrong(f"a list of at most {capacity.MAX_MASKS} files (the limit)")
    return entry.items("a list of files")


def _grid(entry: Entry, folder: str, is_mask: bool) -> Grid | None:
    if not entry.given:
        return None
    try:
        if isinstance(entry.value, dict):
            return _stored_grid(Entry(entry.value), is_mask)
        if not folder:  # a certificate must stand alone, and never opens a file
            raise InputError("a path can stand only in a problem file")
        above, name = os.path.split(os.path.join(folder, os.path.expanduser(entry.text())))
        return load_map(os.path.join(os.path.realpath(above), name), is_mask)
    except InputError as error:
        raise InputError(f"{entry.key}: {error}") from None


def _stored_grid(entry: Entry, is_mask: bool) -> Grid:
    entry.check_keys(("resolution", "origin", "width", "height", "runs"))
    rows, columns = entry["height"].integer(), entry["width"].integer()
    check_grid_size(rows, columns)
    try:
        runs = np.array(entry["runs"].value, dtype=float, ndmin=1)
    except (TypeError, ValueError):
        runs = np.zeros(1)
    lengths, values = np.divmod(np.nan_to_num(runs), 3)
    if (
        runs.ndim > 1
        or (lengths < 1).any()
        or (values % 1).any()
        or lengths.sum() != rows * columns
    ):
        raise entry["runs"].wrong("whole numbers that fill the grid, as `learn` writes them")
    cells = np.repeat(values.astype(np.uint8), lengths.astype(np.intp)).reshape(rows, columns)
    return Grid(cells, entry["resolution"].number(), complex(*entry["origin"].vector(2)), is_mask)


def _grid_to_dict(grid: Grid) -> dict[str, Any]:
    return {
        "resolution": float(grid.resolution),
        "origin": [grid.origin.real, grid.origin.imag],
        "width": grid.cells.shape[1],
        "height": grid.cells.shape[0],
        "runs": grid.runs,
    }


def _localization_error(entry: Entry) -> LocalizationError | None:
    if not entry.given:
        return None
    entry.check_keys(("position", "yaw", "drift", "timeout"))
    timeout = entry["timeout"].number() if entry["timeout"].given else 0.0
    return LocalizationError(
        entry["position"].number(), entry["yaw"].number(), entry["drift"].number(), timeout
    )


def _lasers(entry: Entry) -> tuple[Laser, ...]:
    if not entry.given:
        return ()
    if not isinstance(entry.value, dict) or not entry.value:
        raise entry.wrong("each laser by its name, as in {laser: {range: [0.1, 8], error: 0.02}}")
    lasers = []
    for name in sorted(entry.value):
        own = entry[name]
        own.check_keys(("mount", "range", "error", "timeout"))
        lasers.append(
            Laser(
                Entry(name, own.key).text(),
                tuple(own["range"].vector(2).tolist()),
                own["error"].number(),
                tuple(own["mount"].vector(3).tolist()) if own["mount"].given else (),
                own["timeout"].number() if own["timeout"].given else SCAN_TIMEOUT,
            )
        )
    return tuple(lasers)


def _laser_to_dict(laser: Laser) -> dict[str, Any]:
    mount = {"mount": list(laser.mount)} if laser.mount else {}
    return {**mount, "range": list(laser.range), "error": laser.error, "timeout": laser.timeout}
