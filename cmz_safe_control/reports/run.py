"""The record of a closed-loop run, and what its pictures share."""

from dataclasses import dataclass, field
from typing import Any

import numpy as np
from numpy.typing import NDArray

from ..arrays import Array
from ..common.pictures import (
    CERTIFIED,
    FILTERED,
    UNCERTIFIED,
    legend_below,
)
from ..kinds.base.certificate import AnyCertificate
from ..kinds.registry import kind_of


@dataclass(frozen=True, eq=False)
class Run:
    """One row for each sample. `contractions` is NaN where none was certified.

    `nominal_commands` holds the pilot's for as long as there was one, and `set_point` what was
    asked for after that.
    """

    times: Array
    states: Array
    commands: Array
    modes: list[str]
    contractions: Array
    intervened: NDArray[np.bool_]
    nominal_commands: Array = field(default_factory=lambda: np.zeros((0, 0)))
    set_point: dict[str, float] = field(default_factory=dict)

    @property
    def certified(self) -> NDArray[np.bool_]:
        return np.array(self.modes) == "certified"


def draw_plane(
    axes: Any, run: Run, first: AnyCertificate, last: AnyCertificate, region: str
) -> None:
    """Draw the first two states with their limits and what is certified, which is a `region`."""
    problem = last.problem
    kind_of(problem).run_plot.draw_plane(axes, first, last, run.states, region)
    plane, size = run.states[:, :2], 4 if len(run.times) <= 500 else 2.5
    axes.plot(*plane.T, color="0.6", lw=0.4)
    for chosen, marker, colour, label in (
        (run.certified & ~run.intervened, "o", CERTIFIED, "certified"),
        (run.certified & run.intervened, "x", FILTERED, "certified, the guard intervening"),
        (~run.certified, "s", UNCERTIFIED, "not certified"),
    ):
        if chosen.any():
            axes.plot(*plane[chosen].T, marker, color=colour, ms=size, label=label)
    axes.set(xlabel=problem.states[0], ylabel=problem.states[1])
    axes.locator_params(nbins=6)
    handles, labels = axes.get_legend_handles_labels()
    legend_below(axes.figure, handles, labels, len(labels))


def shade_uncertified(axes: Any, times: Array, certified: NDArray[np.bool_]) -> None:
    """Shade a panel over time wherever the mode was not certified."""
    whole_height = axes.get_xaxis_transform()
    style = {"color": UNCERTIFIED, "alpha": 0.2, "lw": 0, "step": "post"}
    ends = ~certified | np.r_[False, ~certified[:-1]]  # or a lone step has no width
    axes.fill_between(times, 0, 1, ends, transform=whole_height, **style)
    axes.set_xlim(times[0], times[-1])
