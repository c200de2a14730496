"""What Nav2's parameter file says about the robot's body, its frames and its map."""

import os
from collections.abc import Iterator
from typing import Any

from .. import capacity
from ..arrays import Array
from ..common.disk import read_text
from ..common.entries import Entry
from ..common.yaml_text import parse_yaml
from ..errors import InputError
from ..files.fence_entries import read_footprint

_COSTMAPS = ("local_costmap", "global_costmap")
_DEFAULT_RADIUS = 0.1  # Nav2's, where a costmap states no size


class Nav2Parameters:
    """`footprint` has no corners where the robot is round. Nav2's padding is not added."""

    def __init__(self, path: str) -> None:
        self.path, text = path, read_text(path, capacity.MAX_PROBLEM_BYTES)
        try:
            self._nodes = dict(_nodes(parse_yaml(text), ""))
            if not any(name in self._nodes for name in _COSTMAPS):
                raise InputError(
                    "it has no local_costmap or global_costmap; name Nav2's parameters"
                )
            footprint, radius = (
                self._first(key, *_COSTMAPS) for key in ("footprint", "robot_radius")
            )
            is_round = not footprint.given or "".join(str(footprint.value).split()) in ("", "[]")
            self.footprint: Array = read_footprint(Entry(None) if is_round else footprint)
            self.radius = radius.number() if radius.given else _DEFAULT_RADIUS
            self.base_frame = self._text("robot_base_frame", *_COSTMAPS)
            self.global_frame = self._text("global_frame_id", "amcl") or self._text(
                "global_frame", "global_costmap"
            )
            self.map = self._file(self._text("yaml_filename", "map_server"))
            stamped = self._first("enable_stamped_cmd_vel", *self._nodes).value
            self.sends_stamped = str(stamped).casefold() == "true"
        except InputError as error:
            raise InputError(f"{path}: {error}") from None

    def _first(self, key: str, *nodes: str) -> Entry:
        found = (self._nodes[node][key] for node in nodes if node in self._nodes)
        return next((entry for entry in found if entry.given), Entry(None))

    def _text(self, key: str, *nodes: str) -> str:
        entry = self._first(key, *nodes)
        return entry.text() if entry.value else ""

    def _file(self, name: str) -> str:
        """Launch files usually replace the map's name, so only one that exists counts."""
        path = os.path.join(os.path.dirname(self.path), os.path.expanduser(name))
        return path if os.path.isfile(path) else ""


def _nodes(section: Any, name: str) -> Iterator[tuple[str, Entry]]:
    """Yield each node's parameters by its last name, in any namespace."""
    for key, value in section.items() if isinstance(section, dict) else ():
        if key == "ros__parameters" and isinstance(value, dict):
            yield name.rpartition("/")[2], Entry(value, name)
        else:
            yield from _nodes(value, key)
