"""How the picture of a run shows the limits, and how near the machine came to them."""

from typing import Any

import numpy as np

from ...arrays import Array
from ...common.pictures import CERTIFIED, LIMIT, RED, REGION, draw_curves
from ...model.keep_out import zone_outlines
from ...model.problem import Problem
from ...sets.outline import outline
from .certificate import AnyCertificate


def draw_zones(panel: Any, problem: Problem, axes: tuple[int, ...]) -> None:
    """Draw the keep-out zones on two states, or on one that runs up the panel."""
    outlines = zone_outlines(problem.keep_out, problem.state_limits, axes)
    for place, corners in enumerate(outlines.values()):
        style = {"fc": "#ebb9be", "ec": RED, "zorder": 3, "label": None if place else "keep out"}
        if len(axes) == 1:
            panel.axhspan(*corners[:, 0], **style)
        else:
            panel.fill(*corners.T, **style)


class RunPlot:
    """For limits that are a polytope of the states. `states` has a row for each sample."""

    def draw_plane(
        self, axes: Any, first: AnyCertificate, last: AnyCertificate, states: Array, region: str
    ) -> None:
        """Draw the limits on the first two states, and what is certified, which is a `region`."""
        limits = outline(last.problem.state_limits.vertices()[:, :2])
        draw_curves(axes, [limits], "state limits", color=LIMIT, lw=2)
        if first is not last:
            draw_curves(
                axes, first.outline((0, 1)), f"first {region}", color=REGION, ls="--", lw=1.5
            )
            region = f"last {region}"
        draw_curves(axes, last.outline((0, 1)), region, color=REGION, lw=1.5)
        draw_zones(axes, last.problem, (0, 1))
        n = len(last.problem.states)
        axes.set_title("Limits and trajectory" + f" (projected from {n} states)" * (n > 2))

    def panels(self, problem: Problem) -> int:
        """Return how many limited quantities are drawn over time."""
        return len(problem.states)

    def draw_panel(
        self, axes: Any, problem: Problem, times: Array, states: Array, index: int
    ) -> None:
        """Draw one of them between its limits."""
        axes.plot(times, states[:, index], color=CERTIFIED, lw=1.2)
        for limits in problem.state_limits.bounding_box():
            axes.axhline(limits[index], color=LIMIT, lw=1.5)
        axes.set_ylabel(problem.states[index])

    def nearest_approach(self, problem: Problem, states: Array) -> str:
        """Say how near the run came to a limit."""
        limits, middle = problem.state_limits, problem.operating_state
        used = (states - middle) @ limits.H.T / (limits.h - limits.H @ middle)
        text = f"nearest to a limit: {used.max():.1%} of the way"
        if not problem.keep_out:
            return text
        gap = min(
            ((states @ zone.H.T - zone.h) / np.linalg.norm(zone.H, axis=1)).max(axis=1).min()
            for zone in problem.keep_out
        )
        return f"{text}; nearest to a keep-out zone: {gap:.3g}"
