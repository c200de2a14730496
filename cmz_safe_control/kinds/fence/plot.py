"""The picture of a fence: the ground, the stopping distances, and the log against the bound."""

from typing import Any

import numpy as np
import shapely

from ...arrays import Array
from ...common.disk import PathLike
from ...common.pictures import (
    BLUE,
    CERTIFIED,
    GREEN,
    LIMIT,
    ORANGE,
    RED,
    REGION,
    draw_curves,
    legend_below,
    picture,
)
from ...model.fence import YAW, Fence, X, Y
from ...model.problem import Problem
from ...model.transitions import Transitions
from ..base.certificate import AnyCertificate
from ..base.plot import RunPlot
from .bounds import prediction_windows
from .certificate import FenceCertificate
from .holonomic import AHEAD, steps_by_axis
from .motion import Motion
from .response import BACKWARD, DIRECTIONS, FORWARD, LEFT

_FORBIDDEN = "0.88"
_MOST_POINTS = 5000
_NEAR = 0.3  # metres
_CELL_COLOURS = np.array([[0, 0, 0, 0], [40, 40, 40, 255], [205, 205, 205, 255]], dtype=np.uint8)
_MASK_COLOURS = np.array([[0, 0, 0, 0], [213, 94, 0, 90]], dtype=np.uint8)
_MOST_PIXELS = 2000  # along a side


def draw(certificate: FenceCertificate, transitions: Transitions, path: PathLike) -> None:
    """Draw the fence in its own frame, and beside it how the robot stops."""
    with picture(path, 12.0, 7.0) as figure:
        panels = figure.subplot_mosaic("ab;ac", width_ratios=(3, 2))
        _draw_ground(panels["a"], certificate, transitions)
        _draw_distances(panels["b"], certificate)
        _draw_errors(panels["c"], certificate, transitions)


class FenceRunPlot(RunPlot):
    """Shows a run by the gap between the robot's rim and the fence."""

    def draw_plane(
        self, axes: Any, first: AnyCertificate, last: AnyCertificate, states: Array, region: str
    ) -> None:
        """Draw the fence, and the robot's body at its nearest approaches, which do not overlap."""
        fence = _fence_of(last.problem)
        axes.set(title="Fence and trajectory", aspect="equal")
        if len(fence.inside):
            axes.set_facecolor(_FORBIDDEN)
            axes.fill(*np.transpose(fence.inside), color="w", zorder=0)
        _draw_grids(axes, fence)
        for zone in fence.keep_out:
            axes.fill(*np.transpose(zone), color=_FORBIDDEN)
        draw_curves(axes, fence.rings(), "fence", color=LIMIT, lw=2)
        body = fence.footprint @ [1, 1j]
        body = body if len(body) else fence.radius * np.exp(1j * np.linspace(0, 2 * np.pi, 60))
        gaps, size, places = fence.gaps(states), np.abs(body).max(), states[:, :2] @ [1, 1j]
        nearest: list[int] = []
        for row in np.argsort(gaps)[: np.count_nonzero(gaps < min(size, _NEAR))]:
            if (np.abs(places[nearest] - places[row]) > 2 * size).all():
                nearest.append(row)
        outlines = places[nearest, None] + np.exp(1j * states[nearest, YAW, None]) * body
        corners = list(np.stack([outlines.real, outlines.imag], axis=-1))
        draw_curves(axes, corners, "the robot's body", color=REGION, lw=1.2)

    def panels(self, problem: Problem) -> int:
        return 1

    def draw_panel(
        self, axes: Any, problem: Problem, times: Array, states: Array, index: int
    ) -> None:
        gaps = _fence_of(problem).gaps(states)
        axes.plot(times, gaps, color=CERTIFIED, lw=1.2)
        axes.axhline(0, color=LIMIT, lw=1.5)
        axes.set(ylabel="gap (m)", title=f"The robot came within {gaps.min():.3f} m of the fence")

    def nearest_approach(self, problem: Problem, states: Array) -> str:
        return f"least gap to the fence: {_fence_of(problem).gaps(states).min():.3f} m"


def _fence_of(problem: Problem) -> Fence:
    assert problem.fence is not None
    return problem.fence


def _draw_grids(axes: Any, fence: Fence) -> None:
    for grid in filter(None, (fence.map, *fence.masks)):
        every = max(grid.cells.shape) // _MOST_PIXELS + 1
        picture = (_MASK_COLOURS if grid.is_mask else _CELL_COLOURS)[grid.cells[::every, ::every]]
        extent = grid.origin.real, grid.corner.real, grid.origin.imag, grid.corner.imag
        axes.imshow(picture, origin="lower", extent=extent, zorder=0.5)


def _draw_ground(axes: Any, certificate: FenceCertificate, transitions: Transitions) -> None:
    fence, names = certificate.fence, certificate.problem.states
    _draw_grids(axes, fence)
    if len(fence.inside):
        axes.fill(*fence.inside.T, fc=GREEN + "22", ec="black", lw=2, label="fence")
    for index, zone in enumerate(fence.keep_out):
        axes.fill(*zone.T, fc=RED + "55", ec=RED, label=None if index else "keep out")
    ground = fence.region.buffer(-fence.inner_radius - certificate.standoff)
    for index, ring in enumerate(shapely.get_rings(shapely.get_parts(ground))):
        label = None if index else "where the centre may go"
        axes.plot(*shapely.get_coordinates(ring).T, "--", color=GREEN, label=label)
    # The log may be from a car park far away, so the fence alone sets the view.
    axes.autoscale_view()
    axes.autoscale(not (len(fence.inside) or fence.map))
    places = transitions.states[:: len(transitions) // _MOST_POINTS + 1]
    if fence.localization_error:  # odometry says nothing of where in the map the log was
        places = places[:0]
    axes.plot(places[:, X], places[:, Y], ".", ms=2, color=BLUE, label="log")
    frame = f" in frame {fence.ground_frame}" if fence.ground_frame else ""
    axes.set(xlabel=f"{names[X]} (m)", ylabel=f"{names[Y]} (m)", aspect="equal")
    axes.set_title(
        f"The fence{frame}" + f", for a radius of {fence.radius:g} m" * bool(fence.radius)
    )
    handles, labels = axes.get_legend_handles_labels()
    legend_below(axes.figure, handles, labels, len(labels))


def _draw_distances(axes: Any, certificate: FenceCertificate) -> None:
    for direction, colour in ((FORWARD, BLUE), (BACKWARD, ORANGE)):
        if top := certificate.stopping.top_rates[direction]:
            speeds = np.linspace(0, top, 40)
            distances = [certificate.stopping_distance(direction, speed) for speed in speeds]
            axes.plot(speeds, distances, color=colour, label=DIRECTIONS[direction])
    axes.set(xlabel="speed (m/s)", ylabel="m", title="Worst stopping distance (estimated)")
    axes.set(xlim=0, ylim=0)
    axes.legend()


def _draw_errors(axes: Any, certificate: FenceCertificate, transitions: Transitions) -> None:
    """Draw, for each start in the log, the window that came nearest to the bound on travel."""
    bound = certificate.bounds.travel
    steps = steps_by_axis(certificate.problem, transitions)[AHEAD]
    motion = Motion.of(certificate.axes[AHEAD].problem, steps, certificate.stopping.pivot)
    nearest = np.full((LEFT, len(motion)), -np.inf)
    predicted, error = np.full((2, *nearest.shape), np.nan)
    for whole, sizes, errors in prediction_windows(certificate.stopping, motion):
        used = errors[:LEFT] / (bound.slack + bound.share * sizes[:LEFT])
        nearer = whole & (used > nearest)
        nearest[nearer] = used[nearer]
        predicted[nearer], error[nearer] = sizes[:LEFT][nearer], errors[:LEFT][nearer]
    shown = np.argsort(-nearest, axis=None)[:_MOST_POINTS]
    axes.plot(predicted.flat[shown], error.flat[shown], ".", ms=2, color=BLUE, label="log")
    ends = np.array([0.0, np.nanmax(predicted.flat[shown])])
    axes.plot(ends, bound.slack + bound.share * ends, color=RED, label="bound")
    axes.set(
        xlabel="predicted travel, with turning (m)",
        ylabel="m",
        title="Travel beyond the prediction",
    )
    axes.legend()
