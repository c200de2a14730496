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
from ...model.fence import Fence, X, Y
from ...model.problem import Problem
from ...model.transitions import Transitions
from ...model.usable_steps import usable_steps
from ..base.certificate import AnyCertificate
from ..base.plot import RunPlot
from .bounds import prediction_windows
from .certificate import FenceCertificate
from .motion import Motion
from .response import BACKWARD, DIRECTIONS, FORWARD, LEFT

_FORBIDDEN = "0.88"
_MOST_POINTS = 5000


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
        """Draw the fence, and the robot's rim at its nearest approaches, which do not overlap."""
        fence, places = _fence_of(last.problem), states[:, :2]
        axes.set(title="Fence and trajectory", aspect="equal", facecolor=_FORBIDDEN)
        axes.fill(*np.transpose(fence.inside), color="w")
        for zone in fence.keep_out:
            axes.fill(*np.transpose(zone), color=_FORBIDDEN)
        draw_curves(axes, fence.rings(), "fence", color=LIMIT, lw=2)
        gaps, nearest = fence.gaps(places), np.zeros((0, 2))
        for place in places[np.argsort(gaps)[: np.count_nonzero(gaps < fence.radius)]]:
            if (np.linalg.norm(nearest - place, axis=1) > 2 * fence.radius).all():
                nearest = np.vstack([nearest, place])
        turn = np.linspace(0, 2 * np.pi, 60)
        rim = fence.radius * np.c_[np.cos(turn), np.sin(turn)]
        draw_curves(
            axes, [place + rim for place in nearest], "the robot's rim", color=REGION, lw=1.2
        )

    def panels(self, problem: Problem) -> int:
        return 1

    def draw_panel(
        self, axes: Any, problem: Problem, times: Array, states: Array, index: int
    ) -> None:
        gaps = _fence_of(problem).gaps(states[:, :2])
        axes.plot(times, gaps, color=CERTIFIED, lw=1.2)
        axes.axhline(0, color=LIMIT, lw=1.5)
        axes.set(ylabel="gap (m)", title=f"The rim came within {gaps.min():.3f} m of the fence")

    def nearest_approach(self, problem: Problem, states: Array) -> str:
        return f"least gap to the fence: {_fence_of(problem).gaps(states[:, :2]).min():.3f} m"


def _fence_of(problem: Problem) -> Fence:
    assert problem.fence is not None
    return problem.fence


def _draw_ground(axes: Any, certificate: FenceCertificate, transitions: Transitions) -> None:
    fence, names = certificate.fence, certificate.problem.states
    axes.fill(*fence.inside.T, fc=GREEN + "22", ec="black", lw=2, label="fence")
    for index, zone in enumerate(fence.keep_out):
        axes.fill(*zone.T, fc=RED + "55", ec=RED, label=None if index else "keep out")
    ground = fence.region.buffer(-fence.radius - certificate.standoff)
    for index, ring in enumerate(shapely.get_rings(shapely.get_parts(ground))):
        label = None if index else "where the centre may go"
        axes.plot(*shapely.get_coordinates(ring).T, "--", color=GREEN, label=label)
    # The log may be from a car park far away, so the fence alone sets the view.
    axes.autoscale_view()
    axes.autoscale(False)
    places = transitions.states[:: len(transitions) // _MOST_POINTS + 1]
    axes.plot(places[:, X], places[:, Y], ".", ms=2, color=BLUE, label="log")
    frame = f" in frame {fence.frame}" if fence.frame else ""
    axes.set(xlabel=f"{names[X]} (m)", ylabel=f"{names[Y]} (m)", aspect="equal")
    axes.set_title(f"The fence{frame}, for a radius of {fence.radius:g} m")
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
    steps = usable_steps(certificate.problem, transitions)
    motion = Motion.of(certificate.problem, steps, certificate.stopping.pivot)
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
