"""The record of a closed-loop run, and what its pictures share."""

from dataclasses import dataclass, field
from typing import Any

import numpy as np
from numpy.typing import NDArray

from ..arrays import Array
from ..common.pictures import BLUE, GREEN, ORANGE, RED, legend_below
from ..kinds.base.certificate import AnyCertificate
from ..model.fence import Fence
from ..sets.outline import outline

UNCERTIFIED, CERTIFIED, REGION, LIMIT, FILTERED = ORANGE, BLUE, GREEN, "k", RED
_FORBIDDEN = "0.88"


@dataclass(frozen=True, eq=False)
class Run:
    """One row for each sample. `contractions` is NaN where none was claimed.

    `wishes` holds the pilot's commands for as long as there was one, and `set_point` what was
    asked for after that.
    """

    times: Array
    states: Array
    commands: Array
    modes: list[str]
    contractions: Array
    intervened: NDArray[np.bool_]
    wishes: Array = field(default_factory=lambda: np.zeros((0, 0)))
    set_point: dict[str, float] = field(default_factory=dict)

    @property
    def certified(self) -> NDArray[np.bool_]:
        return np.array(self.modes) == "certified"


def draw_plane(
    axes: Any, run: Run, first: AnyCertificate, last: AnyCertificate, region: str
) -> None:
    """Draw the first two states with their limits and what is certified, which is a `region`."""
    problem = last.problem
    if problem.fence is None:
        _draw_limits(axes, first, last, region)
    else:
        _draw_fence(axes, problem.fence, run.states[:, :2])
    plane, size = run.states[:, :2], 4 if len(run.times) <= 500 else 2.5
    axes.plot(*plane.T, color="0.6", lw=0.4)
    for chosen, marker, colour, label in (
        (run.certified & ~run.intervened, "o", CERTIFIED, "certified"),
        (run.certified & run.intervened, "x", FILTERED, "certified, the guard intervening"),
        (~run.certified, "s", UNCERTIFIED, "not certified"),
    ):
        if chosen.any():
            axes.plot(*plane[chosen].T, marker, color=colour, ms=size, label=label)
    projected = len(problem.states) > 2 and problem.fence is None
    seen_along = f" (projected from {len(problem.states)} states)" * projected
    axes.set(title=f"{'Fence' if problem.fence else 'Limits'} and trajectory{seen_along}")
    axes.set(xlabel=problem.states[0], ylabel=problem.states[1])
    axes.locator_params(nbins=6)
    handles, labels = axes.get_legend_handles_labels()
    legend_below(axes.figure, handles, labels, len(labels))


def shade_uncertified(axes: Any, run: Run) -> None:
    """Shade a panel over time wherever the mode was not certified."""
    whole_height = axes.get_xaxis_transform()
    style = {"color": UNCERTIFIED, "alpha": 0.2, "lw": 0, "step": "post"}
    ends = ~run.certified | np.r_[False, ~run.certified[:-1]]  # or a lone step has no width
    axes.fill_between(run.times, 0, 1, ends, transform=whole_height, **style)
    axes.set_xlim(run.times[0], run.times[-1])


def _draw_limits(axes: Any, first: AnyCertificate, last: AnyCertificate, region: str) -> None:
    limits = outline(last.problem.state_limits.vertices()[:, :2])
    _draw_curves(axes, [limits], "state limits", color=LIMIT, lw=2)
    if first is not last:
        _draw_curves(axes, first.outline((0, 1)), f"first {region}", color=REGION, ls="--", lw=1.5)
        region = f"last {region}"
    _draw_curves(axes, last.outline((0, 1)), region, color=REGION, lw=1.5)


def _draw_fence(axes: Any, fence: Fence, places: Array) -> None:
    """Draw the fence, and the robot's rim at its nearest approaches, which do not overlap."""
    axes.set(aspect="equal", facecolor=_FORBIDDEN)
    axes.fill(*np.transpose(fence.inside), color="w")
    for zone in fence.keep_out:
        axes.fill(*np.transpose(zone), color=_FORBIDDEN)
    _draw_curves(axes, fence.rings(), "fence", color=LIMIT, lw=2)
    gaps, nearest = fence.gaps(places), np.zeros((0, 2))
    for place in places[np.argsort(gaps)[: np.count_nonzero(gaps < fence.radius)]]:
        if (np.linalg.norm(nearest - place, axis=1) > 2 * fence.radius).all():
            nearest = np.vstack([nearest, place])
    turn = np.linspace(0, 2 * np.pi, 60)
    rim = fence.radius * np.c_[np.cos(turn), np.sin(turn)]
    _draw_curves(axes, [place + rim for place in nearest], "the robot's rim", color=REGION, lw=1.2)


def _draw_curves(axes: Any, curves: list[Array], label: str, **style: Any) -> None:
    for index, curve in enumerate(curves):
        axes.plot(*np.vstack([curve, curve[:1]]).T, label=None if index else label, **style)
