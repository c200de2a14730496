"""The certified region and the state as markers for RViz, drawn on one or two of the states."""

import cmath
from collections.abc import Sequence
from typing import Any

from geometry_msgs.msg import Point, Vector3
from std_msgs.msg import ColorRGBA, Header
from visualization_msgs.msg import Marker, MarkerArray

from ...arrays import Array
from ...errors import InputError
from ...model.keep_out import zone_outlines
from ...model.problem import Problem
from ...supervisor.steps import Mode
from ..messages import stamp_of

_GREEN = ColorRGBA(r=0.1, g=0.7, b=0.3, a=1.0)
_AMBER = ColorRGBA(r=1.0, g=0.6, b=0.0, a=1.0)
_RED = ColorRGBA(r=0.9, g=0.1, b=0.1, a=1.0)
_COLOURS = {Mode.CERTIFIED: _GREEN, Mode.OUTSIDE: _RED, Mode.FALLBACK: _RED}
# The line's width and the ball's diameter, as shares of the picture's shorter side.
_LINE_SHARE, _BALL_SHARE = 0.01, 0.04
_POSITION = (0, 1)
_BLUE = ColorRGBA(r=0.1, g=0.4, b=0.9, a=1.0)
_OUTLINE, _SPOT, _TEXT = 0.015, 0.08, 0.15  # metres


class MarkerView:
    """Draws the named states along x and y of a frame, in their own units."""

    def __init__(self, problem: Problem, names: Sequence[str], frame: str) -> None:
        names = names or problem.states[:2]
        if len(names) > 2 or len(set(names) & set(problem.states)) != len(names):
            raise InputError(f"marker_states must name one or two of {', '.join(problem.states)}")
        self.axes = tuple(problem.states.index(name) for name in names)
        self._frame, self._limits_frame = frame, problem.limits_frame
        #: Whether its limits are drawn in whichever frame the pose turns out to be in.
        self.needs_frame = not (problem.limits_frame or problem.lasers)
        lower, upper = problem.state_limits.bounding_box()
        size = float((upper - lower)[list(self.axes)].min())
        self._width, diameter = _LINE_SHARE * size, _BALL_SHARE * size
        self._ball = Vector3(x=diameter, y=diameter, z=diameter)
        if problem.traits.has_pose:
            if self.axes != _POSITION:
                raise InputError("a fence is drawn on the robot's x and y; remove marker_states")
            diameter = 2 * problem.radius or _SPOT
            self._ball = Vector3(x=diameter, y=diameter, z=self._width)
        self._outlines: list[Array] | None = None
        self._lines: list[Marker] = []
        zones = zone_outlines(problem.keep_out, problem.state_limits, self.axes)
        self._zones = [self._line("keep_out", k, _RED, corners) for k, corners in zones.items()]

    def draw(
        self, outlines: list[Array], state: Array | None, mode: Mode, now: int, frame: str
    ) -> MarkerArray:
        """Return the first curve, the state, then other curves and zones. Old ones are deleted."""
        header = Header(stamp=stamp_of(now), frame_id=frame or self._frame)
        if outlines is not self._outlines:
            self._outlines, self._lines = outlines, self._lines_for(outlines)
        for line in (*self._lines, *self._zones):
            line.header = Header(stamp=header.stamp, frame_id=self._limits_frame or header.frame_id)
        ball = Marker(header=header, ns="state", type=Marker.SPHERE)
        ball.color = _COLOURS.get(mode, _AMBER)
        ball.scale = self._ball
        if state is None:
            ball.action = Marker.DELETE
        else:
            ball.pose.position = _point(state[list(self.axes)])
        return MarkerArray(markers=[self._lines[0], ball, *self._lines[1:], *self._zones])

    def add_robot(
        self, drawing: MarkerArray, curves: dict[str, list[Any]], state: Array, limit: str
    ) -> None:
        """Add what `Guard.drawing` gives, at the pose in a state, and the name of the limit."""
        if not curves:
            return
        ball, place, turn = drawing.markers[1], complex(*state[:2]), cmath.rect(1, state[2])

        def point(corner: complex) -> Point:
            moved = place + turn * corner
            return Point(x=moved.real, y=moved.imag)

        for name, colour in (("footprint", _BLUE), ("swept_stop", ball.color)):
            for index, curve in enumerate(curves[name]):
                line = Marker(header=ball.header, ns=name, id=index, type=Marker.LINE_STRIP)
                line.points = [point(corner) for corner in (*curve.tolist(), curve.item(0))]
                line.color, line.scale.x = colour, _OUTLINE
                drawing.markers.append(line)
        for index, (kind, size) in enumerate(
            ((Marker.SPHERE, _SPOT), (Marker.TEXT_VIEW_FACING, _TEXT))
        ):
            mark = Marker(header=ball.header, ns="limit", id=index, type=kind, color=_RED)
            mark.scale, mark.text = Vector3(x=size, y=size, z=size), limit * index
            mark.pose.position = point(curves["limit"][0].item() if curves["limit"] else 0j)
            mark.action = Marker.ADD if limit else Marker.DELETE
            drawing.markers.append(mark)

    def _lines_for(self, outlines: list[Array]) -> list[Marker]:
        count = max(len(outlines), len(self._lines), 1)
        curves = [*outlines, *[None] * (count - len(outlines))]
        return [self._line("invariant_set", k, _GREEN, curve) for k, curve in enumerate(curves)]

    def _line(self, name: str, index: int, colour: ColorRGBA, corners: Array | None) -> Marker:
        line = Marker(ns=name, id=index, type=Marker.LINE_STRIP, color=colour)
        line.scale.x = self._width
        if corners is None or not len(corners):
            line.action = Marker.DELETE
        else:
            line.points = [_point(corner) for corner in (*corners, corners[0])]
        return line


def _point(values: Array) -> Point:
    return Point(**dict(zip("xy", values.tolist(), strict=False)))
