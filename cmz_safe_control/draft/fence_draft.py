"""The text of a first fence: the drive, the body, the map and the lasers that a robot has."""

import cmath
import math
import os
from collections.abc import Sequence
from dataclasses import dataclass
from typing import Any, NamedTuple

import numpy as np

from ..diagnosis.problem_text import comment, flow
from ..errors import InputError
from ..kinds.base.diagnosis import tidy
from ..logs.survey import Topic
from ..model.fence import CAR, DIFFERENTIAL
from ..signals.laser_scans import PlanarScan, planar_scan
from ..signals.transforms import Transform, TransformTree
from .contents import LogContents
from .nav2_parameters import Nav2Parameters

_RADIUS, _FENCE_MARGIN = 0.3, 1.0  # metres, both placeholders
_LOCALIZATION = {"position": 0.1, "yaw": 0.03, "drift": 0.02, "timeout": 5}
_LASER_ERROR, _BLIND_SPEED = 0.02, 0.05
_SECTORS = 72  # of a turn; one with no usable beam is blind


@dataclass(frozen=True)
class Nav2Options:
    """The flags of `cmz init` that bear on a fence."""

    parameters: Nav2Parameters | None = None
    map: str = ""
    masks: Sequence[str] = ()
    wheelbase: float = 0.0

    @property
    def map_file(self) -> str:
        """The map that was named, or else the one in Nav2's parameters."""
        return self.map or (self.parameters.map if self.parameters else "")


class DraftedLaser(NamedTuple):
    """A laser's name and topic, its first message, and that scan on the robot if tf has a mount."""

    name: str
    topic: str
    message: Any
    mount: Transform | None
    scan: PlanarScan | None


class FenceDraft:
    """What the logs and the flags show of a wheeled robot. `notes` are for the user."""

    def __init__(
        self, odometry: Topic, drive: str, contents: LogContents, options: Nav2Options
    ) -> None:
        self._odometry, self._drive, self._options = odometry, drive, options
        trees = (found.transforms for found in contents.surveys if found.transforms)
        self._tf = next(trees, TransformTree())
        nav2, self.notes = options.parameters, list[str]()
        self.base_frame = odometry.child_frame_id or (nav2 and nav2.base_frame) or "base_link"
        self.nominal_type = ("twist_stamped" if nav2.sends_stamped else "twist") if nav2 else ""
        self._has_grids = bool(options.map_file or options.masks)
        above = self._tf.parent_of(odometry.frame_id)
        self._frame = (nav2 and nav2.global_frame) or above or "map"
        self.lasers = [
            laser
            for topic in contents.topics.values()
            if topic.scan and (laser := self._laser(topic))
        ]
        # Lasers alone need no frame, so a localiser is used only where something lies in its own.
        wants = self._has_grids or (above and not self.lasers)
        self._is_localized = bool(wants) and self._frame != odometry.frame_id
        if above and not self._has_grids:
            self.notes.append(
                f"the bag has a localiser's transform from {above}, but no map was named. Give "
                "`--map FILE` to keep the robot on its free cells"
            )

    @property
    def is_placeholder(self) -> bool:
        """Whether nothing is known of the robot's walls."""
        return not (self.lasers or self._options.map_file)

    def lines(self, folder: str, path: Sequence[tuple[float, float]]) -> list[str]:
        """Return the key `fence`, for a file in `folder`. `path` has the ranges of x and y."""
        lines = ["fence:", *[f"  drive: {self._drive}"] * (self._drive != DIFFERENTIAL)]
        if self._drive == CAR:
            lines += comment("Metres between the axles, by which a Twist becomes steering.", "  ")
            lines.append(f"  wheelbase: {flow(self._options.wheelbase)}")
        return [
            *lines,
            *self._ground_lines(folder, path),
            *self._body_lines(),
            *self._localization_lines(),
            *self._laser_lines(),
        ]

    def _ground_lines(self, folder: str, path: Sequence[tuple[float, float]]) -> list[str]:
        options, lines = self._options, []
        if self._is_localized or self._has_grids:
            lines += [
                "  # The frame of the map and of any corners.",
                f"  frame: {flow(self._frame)}",
            ]
        else:
            frame = self._odometry.frame_id
            lines += comment("The frame of the pose and of the corners. Odometry drifts.", "  ")
            lines.append(f"  frame: {flow(frame)}" if frame else "  # frame: odom")
        if options.map_file:
            lines.append(f"  map: {flow(_relative(options.map_file, folder))}")
        if options.masks:
            lines.append(f"  masks: {flow([_relative(one, folder) for one in options.masks])}")
        if self.is_placeholder:
            (left, right), (near, far) = (
                (math.floor(lower - _FENCE_MARGIN), math.ceil(upper + _FENCE_MARGIN))
                for lower, upper in path
            )
            lines += comment(
                "EDIT: a PLACEHOLDER, a rectangle around the logged path that knows nothing of "
                "your walls. Draw the real fence: its corners as [x, y] in metres, in order.",
                "  ",
            )
            corners = [[left, near], [right, near], [right, far], [left, far]]
            lines.append(f"  inside: {flow(corners)}")
        return [*lines, "  # Polygons that the robot must stay out of.", "  keep_out: []"]

    def _body_lines(self) -> list[str]:
        nav2 = self._options.parameters
        if nav2 is None:
            mounts = (math.hypot(*one.mount.planar[:2]) for one in self.lasers if one.mount)
            radius = max([_RADIUS, *(math.ceil(100 * reach + 5) / 100 for reach in mounts)])
            return [
                "  # EDIT: a placeholder. Metres from the robot's centre to its farthest point, or",
                "  # its outline, as in `footprint: [[0.4, 0.3], [-0.2, 0.3], ...]`.",
                f"  radius: {flow(radius)}",
            ]
        found = self._tf.lookup(self.base_frame, nav2.base_frame or self.base_frame)
        x, y, yaw = found.planar if found else (0.0, 0.0, 0.0)
        told = "  # EDIT: from Nav2's parameters, without padding. It must hold the whole robot."
        if not len(nav2.footprint):
            return [told, f"  radius: {flow(round(nav2.radius + math.hypot(x, y), 6))}"]
        corners = complex(x, y) + cmath.rect(1, yaw) * (nav2.footprint @ [1, 1j])
        return [told, f"  footprint: {flow(np.c_[corners.real, corners.imag].round(6).tolist())}"]

    def _localization_lines(self) -> list[str]:
        if not self._is_localized:
            return []
        return [
            *comment(
                "EDIT: guesses. The most that the localiser is off at a correction, in metres and "
                "radians; the share by which odometry drifts; and seconds of silence that stop the "
                "robot. These suit a tuned AMCL. With Nav2's defaults it can be 0.4 m off.",
                "  ",
            ),
            f"  localization_error: {flow(_LOCALIZATION)}",
        ]

    def _laser_lines(self) -> list[str]:
        if not self.lasers:
            return []
        lines = [
            "  # EDIT: each error is a guess, in metres. See the laser's data sheet.",
            "  scans:",
        ]
        seen = np.zeros(_SECTORS, dtype=bool)
        for name, _, message, mount, scan in self.lasers:
            ends = [tidy(message.range_min, 3), math.floor(100 * message.range_max + 1e-3) / 100]
            entry = {"mount": [round(value, 4) + 0.0 for value in mount.planar]} if mount else {}
            lines.append(
                f"    {flow(name)}: {flow(entry | {'range': ends, 'error': _LASER_ERROR})}"
            )
            if scan is not None:
                sectors = (scan.angles / math.tau % 1 * _SECTORS).astype(int) % _SECTORS
                seen[sectors[scan.ranges > 0]] = True
        if not seen.all():
            lines += comment(
                f"EDIT: about {360 * (1 - seen.mean()):.0f}° around the robot are not known to be "
                "seen. It may enter unseen space at this speed in m/s, uncertified; 0 forbids it.",
                "  ",
            )
            lines.append(f"  blind_speed: {_BLIND_SPEED}")
        return lines

    def _laser(self, topic: Topic) -> DraftedLaser | None:
        mount = self._tf.lookup(self.base_frame, topic.scan.header.frame_id)
        try:
            if not 0 <= topic.scan.range_min < topic.scan.range_max - 0.1 < math.inf:
                raise InputError("its range_min and range_max are not usable")
            scan = planar_scan(topic.scan, mount) if mount else None
        except InputError as error:
            self.notes.append(f"the laser on {topic.name} is left out: {error}")
            return None
        if mount is None:
            self.notes.append(
                f"the bag has no mount for the laser on {topic.name}; record /tf_static too. The "
                "controller will take it from tf"
            )
        return DraftedLaser(
            topic.name.strip("/").replace("/", "_"), topic.name, topic.scan, mount, scan
        )


def _relative(path: str, folder: str) -> str:
    """A map's own file may be a link, and its image then lies beside the link."""
    above, name = os.path.split(path)
    return os.path.relpath(os.path.join(os.path.realpath(above), name), os.path.realpath(folder))
