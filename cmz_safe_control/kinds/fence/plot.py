"""The picture of a fence: the ground, the stopping distances, and the log against the bound."""

from typing import Any

import numpy as np
import shapely

from ...common.disk import PathLike
from ...common.pictures import BLUE, GREEN, ORANGE, RED, legend_below, picture
from ...model.fence import X, Y
from ...model.transitions import Transitions
from ...model.usable_steps import usable_steps
from .bounds import stretches
from .certificate import FenceCertificate
from .motion import Motion
from .response import BACKWARD, FORWARD, LEFT, WAYS

_MOST_POINTS = 5000


def draw(certificate: FenceCertificate, transitions: Transitions, path: PathLike) -> None:
    """Draw the fence in its own frame, and beside it how the robot stops."""
    with picture(path, 12.0, 7.0) as figure:
        panels = figure.subplot_mosaic("ab;ac", width_ratios=(3, 2))
        _draw_ground(panels["a"], certificate, transitions)
        _draw_distances(panels["b"], certificate)
        _draw_errors(panels["c"], certificate, transitions)


def _draw_ground(axes: Any, certificate: FenceCertificate, transitions: Transitions) -> None:
    fence, names = certificate.fence, certificate.problem.states
    axes.fill(*fence.inside.T, fc=GREEN + "22", ec="black", lw=2, label="fence")
    for index, zone in enumerate(fence.keep_out):
        axes.fill(*zone.T, fc=RED + "55", ec=RED, label=None if index else "keep out")
    ground = fence.region.buffer(-fence.radius - certificate.planner().standoff)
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
    for way, colour in ((FORWARD, BLUE), (BACKWARD, ORANGE)):
        if top := certificate.stopping.top_rates[way]:
            speeds = np.linspace(0, top, 40)
            distances = [certificate.stopping_distance(way, speed) for speed in speeds]
            axes.plot(speeds, distances, color=colour, label=WAYS[way])
    axes.set(xlabel="speed (m/s)", ylabel="m", title="Worst stopping distance (estimated)")
    axes.set(xlim=0, ylim=0)
    axes.legend()


def _draw_errors(axes: Any, certificate: FenceCertificate, transitions: Transitions) -> None:
    """Draw, for each start in the log, the stretch that came nearest to the bound on travel."""
    bound = certificate.bounds.travel
    steps = usable_steps(certificate.problem, transitions)
    motion = Motion.of(certificate.problem, steps, certificate.stopping.pivot)
    nearest = np.full((LEFT, len(motion)), -np.inf)
    predicted, error = np.full((2, *nearest.shape), np.nan)
    for whole, sizes, errors in stretches(certificate.stopping, motion):
        used = errors[:LEFT] / (bound.slack + bound.share * sizes[:LEFT])
        nearer = whole & (used > nearest)
        nearest[nearer] = used[nearer]
        predicted[nearer], error[nearer] = sizes[:LEFT][nearer], errors[:LEFT][nearer]
    shown = np.argsort(-nearest, axis=None)[:_MOST_POINTS]
    axes.plot(predicted.flat[shown], error.flat[shown], ".", ms=2, color=BLUE, label="log")
    ends = np.array([0.0, np.nanmax(predicted.flat[shown])])
    axes.plot(ends, bound.slack + bound.share * ends, color=RED, label="bound")
    axes.set(
        xlabel="predicted travel, with turning (m)", ylabel="m", title="Travel past the prediction"
    )
    axes.legend()
