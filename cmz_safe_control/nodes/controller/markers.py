"""The invariant set and the state as markers for RViz, drawn on one or two of the states."""

from collections.abc import Sequence

import numpy as np
from geometry_msgs.msg import Point, Vector3
from std_msgs.msg import ColorRGBA, Header
from visualization_msgs.msg import Marker, MarkerArray

from ...arrays import Array
from ...errors import InputError
from ...guard.steps import Mode
from ...model.problem import Problem
from ..messages import stamp_of

_GREEN = ColorRGBA(r=0.1, g=0.7, b=0.3, a=1.0)
_AMBER = ColorRGBA(r=1.0, g=0.6, b=0.0, a=1.0)
_RED = ColorRGBA(r=0.9, g=0.1, b=0.1, a=1.0)
_COLOURS = {Mode.CERTIFIED: _GREEN, Mode.OUTSIDE: _RED, Mode.FALLBACK: _RED}


class MarkerView:
    """Draws the named states along x and y of a frame, in their own units."""

    def __init__(self, problem: Problem, names: Sequence[str], frame: str) -> None:
        names = names or problem.states[:2]
        if len(names) > 2 or len(set(names) & set(problem.states)) != len(names):
            raise InputError(f"marker_states must name one or two of {', '.join(problem.states)}")
        self.axes = tuple(problem.states.index(name) for name in names)
        self._frame = frame
        lower, upper = problem.state_limits.bounding_box()
        self._size = float((upper - lower)[list(self.axes)].min())

    def draw(self, outline: Array | None, state: Array | None, mode: Mode, now: int) -> MarkerArray:
        """Return both markers. One with nothing to show deletes what it showed before."""
        header = Header(stamp=stamp_of(now), frame_id=self._frame)
        line = Marker(header=header, ns="invariant_set", type=Marker.LINE_STRIP, color=_GREEN)
        line.scale.x = self._size / 100
        if outline is None:
            line.action = Marker.DELETE
        else:
            line.points = [_point(corner) for corner in np.vstack([outline, outline[:1]])]
        ball = Marker(header=header, ns="state", type=Marker.SPHERE)
        ball.color = _COLOURS.get(mode, _AMBER)
        ball.scale = Vector3(x=self._size / 25, y=self._size / 25, z=self._size / 25)
        if state is None:
            ball.action = Marker.DELETE
        else:
            ball.pose.position = _point(state[list(self.axes)])
        return MarkerArray(markers=[line, ball])


def _point(values: Array) -> Point:
    return Point(**dict(zip("xy", values.tolist(), strict=False)))
