"""Testing a localiser against a laser: how far away does a scan fit the map clearly better?

The answer is an estimate. It only ever widens margins and takes a certificate away.
"""

import cmath
from typing import Any, NamedTuple

import numpy as np
from scipy.spatial import cKDTree

from ....model.grid import Grid, Places

REACH = 8.0  # metres from the robot, within which hits are matched
_SPARE = 2.0  # metres that the robot may move before the map's edges are gathered again
_FEWEST_HITS = 12
_GOOD, _BETTER, _POOR = 0.9, 0.15, 0.3  # shares of the hits that lie on the map's edges
_SCALES = (0.4, 0.4, 0.2, 0.2, 0.1, 0.1, 0.05, 0.05)  # metres, of each step's robust weights
_PAST_A_WALL = 0.3  # metres that a beam must go on, so that grazing a corner does not count
_THROUGH = 0.1  # of the beams, which must pass through walls before a robot counts as lost
_DAMPING = 0.1  # keeps the pose where it is along a corridor

Pose = tuple[complex, complex]  # a place, and a heading as a unit vector


class _Fit(NamedTuple):
    frame: Pose
    ways: Places  # from each hit to the map's nearest edge
    share: float  # of the hits that lie on one


class Match(NamedTuple):
    """By how many metres and radians the pose is off. The scan `fits` the map there or not.

    Clutter can spoil the fit, but it only shortens beams. So a robot `is_lost` only if its beams
    also pass through the map's walls.
    """

    distance: float = 0.0
    turn: float = 0.0
    fits: bool = True
    is_lost: bool = False


class ScanMatcher:
    """Iterative closest points, by Gauss-Newton steps with Cauchy weights.

    It starts from the localiser's pose or from its own last match, whichever fits better.
    """

    def __init__(self, grid: Grid) -> None:
        self._grid, self._place = grid, complex(np.inf)
        self._last: Pose | None = None  # of the odometry's frame in the map

    def match(self, frame: Pose, robot: complex, beams: Places) -> Match | None:
        """Return how far from the localiser's pose a scan fits the map; None for too few hits.

        Args:
            frame: The localiser's pose of the odometry's frame in the map.
            robot: The robot's place in the odometry's frame, in metres.
            beams: Two rows, with the start of each beam and the point that it hit, in that frame.
        """
        hits = beams[1]
        if len(hits) < _FEWEST_HITS:
            return None
        if abs((place := _placed(frame, robot)) - self._place) > _SPARE:
            self._place, self._ends = place, self._grid.edges(place, REACH + 2 * _SPARE)
            middles = self._ends.mean(axis=0)
            self._tree = cKDTree(np.c_[middles.real, middles.imag], balanced_tree=False)
        if not self._ends.size:
            return self._misfit(frame, beams)
        given = found = self._fit(frame, hits)
        if given.share < _GOOD and self._last is not None:
            found = max(given, self._fit(self._last, hits), key=lambda fit: fit.share)
        for scale in _SCALES[-2:] if found.share >= _GOOD - _BETTER else _SCALES:
            if found.share < _GOOD:
                found = self._fit(_stepped(found, robot, hits, scale), hits)
        self._last = max(given, found, key=lambda fit: fit.share).frame
        if found.share < max(given.share + _BETTER, _POOR):
            return Match() if given.share >= _POOR else self._misfit(frame, beams)
        turn = abs(cmath.phase(found.frame[1] / frame[1]))
        return Match(abs(_placed(found.frame, robot) - place), turn)

    def _misfit(self, frame: Pose, beams: Places) -> Match:
        starts, ends = _placed(frame, beams)
        along, lengths = np.arange(0, REACH, self._grid.resolution)[:, None], abs(ends - starts)
        is_free = self._grid.are_free(starts + along * np.exp(1j * np.angle(ends - starts)))
        goes_through = (~is_free & (along < lengths - _PAST_A_WALL)).any(axis=0)
        return Match(fits=False, is_lost=bool(goes_through.mean() > _THROUGH))

    def _fit(self, frame: Pose, hits: Places) -> _Fit:
        points = _placed(frame, hits)
        starts, ends = self._ends[:, self._tree.query(points.view(float).reshape(-1, 2))[1]]
        along = ((points - starts) / (ends - starts)).real.clip(0, 1)
        ways = starts + along * (ends - starts) - points
        return _Fit(frame, ways, np.count_nonzero(abs(ways) < self._grid.resolution) / len(ways))


def _placed(frame: Pose, points: Any) -> Any:
    return frame[0] + frame[1] * points


def _stepped(fit: _Fit, robot: complex, hits: Places, scale: float) -> Pose:
    lengths = abs(fit.ways)
    normals, heading = fit.ways / (lengths + 1e-12), fit.frame[1]
    levers = (normals * (heading * (hits - robot)).conjugate()).imag
    rows = np.array([normals.real, normals.imag, levers])
    weighted = rows / (1 + (lengths / scale) ** 2)
    x, y, yaw = np.linalg.solve(weighted @ rows.T + _DAMPING * np.eye(3), weighted @ lengths)
    heading *= cmath.rect(1, yaw)
    return _placed(fit.frame, robot) + complex(x, y) - heading * robot, heading
