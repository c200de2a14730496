"""The `keep_out` key of a problem file."""

from collections.abc import Mapping, Sequence
from typing import Any

from ..common.entries import Entry
from ..model.keep_out import box_zone, ranges_of
from ..sets.polytope import Polytope


def read_zones(entry: Entry, states: Sequence[str]) -> tuple[Polytope, ...]:
    """Return the zones of a list. A lone zone serves for a list of one."""
    if isinstance(entry.value, Mapping):
        entry = Entry([entry.value], entry.key)
    wanted = f"a list of zones, such as [{{{states[0]}: [1, 2]}}]"
    return tuple(_zone(item, states) for item in entry.items(wanted))


def zone_to_dict(zone: Polytope, states: Sequence[str]) -> dict[str, Any]:
    """Return plain data from which `read_zones` rebuilds exactly the same zone."""
    return ranges_of(zone, states) or {"H": zone.H.tolist(), "h": zone.h.tolist()}


def _zone(entry: Entry, states: Sequence[str]) -> Polytope:
    if not isinstance(entry.value, Mapping):
        raise entry.wrong(f"ranges of states, such as {{{states[0]}: [1, 2]}}, or {{H, h}}")
    rows = entry["H"].value
    has_rows = isinstance(rows, list) and any(isinstance(row, list) for row in rows)
    if has_rows or (entry["H"].given and "H" not in states):  # a state may be called H
        entry.check_keys(("H", "h"))
        normals = entry["H"].matrix(None if has_rows else 1, len(states))
        return Polytope(normals, entry["h"].vector(len(normals)))
    ranges = {
        str(name): Entry(ends, f"{entry.key}.{name!s:.60}").vector(2)
        for name, ends in entry.value.items()
    }
    return box_zone(ranges, states, entry.key)
