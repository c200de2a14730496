"""The record of a closed-loop run, and its picture."""

from dataclasses import dataclass
from typing import Any

import numpy as np
from numpy.typing import NDArray

from ..arrays import Array
from ..files.disk import PathLike
from ..model.problem import Problem
from ..sets.outline import outline
from ..sets.polytope import Polytope
from ..synthesis.contractive.certificate import Certificate
from .pictures import BLUE, GREEN, ORANGE, RED, picture

_UNCERTIFIED, _CERTIFIED, _SET, _LIMIT, _FILTERED = ORANGE, BLUE, GREEN, "k", RED


@dataclass(frozen=True, eq=False)
class Run:
    """One row for each sample. `contractions` is NaN where no certificate was in use."""

    times: Array
    states: Array
    commands: Array
    modes: list[str]
    contractions: Array
    intervened: NDArray[np.bool_]

    @property
    def certified(self) -> NDArray[np.bool_]:
        return np.array(self.modes) == "certified"


def plot_run(run: Run, first: Certificate, last: Certificate, title: str, path: PathLike) -> None:
    """Draw the safe set with the trajectory, and the contraction, states and inputs over time."""
    problem = last.problem
    with picture(path, 13, 7.5) as figure:
        panels = figure.subplot_mosaic([["set", "rate"], ["set", "states"], ["set", "inputs"]])
        figure.suptitle(title, fontsize=14)
        _draw_plane(panels["set"], run, first, last)
        _draw_contraction(panels["rate"], run)
        _draw_states(panels["states"], run, problem)
        _draw_inputs(panels["inputs"], run, problem)
        for name in ("rate", "states", "inputs"):
            _shade_uncertified(panels[name], run)
        panels["inputs"].set_xlabel("time (s); shaded where not certified")


def _shadow(polytope: Polytope) -> Array:
    """Return the outline of a polytope's projection on its first two coordinates."""
    return outline(polytope.vertices()[:, :2])


def _draw_plane(axes: Any, run: Run, first: Certificate, last: Certificate) -> None:
    problem = last.problem
    axes.fill(*_shadow(problem.state_limits).T, fill=False, ec=_LIMIT, lw=2, label="state limits")
    for certificate, style in (
        (last, {"color": _SET, "alpha": 0.2, "label": "last invariant set"}),
        (first, {"fill": False, "ec": _SET, "ls": "--", "lw": 1.5, "label": "first invariant set"}),
    ):
        axes.fill(*(_shadow(certificate.invariant_set) + problem.operating_state[:2]).T, **style)
    plane = run.states[:, :2]
    axes.plot(*plane.T, color="0.6", lw=0.4)
    for chosen, marker, colour, label in (
        (run.certified & ~run.intervened, "o", _CERTIFIED, "certified"),
        (run.certified & run.intervened, "x", _FILTERED, "certified, the filter intervening"),
        (~run.certified, "s", _UNCERTIFIED, "not certified"),
    ):
        if chosen.any():
            axes.plot(*plane[chosen].T, marker, color=colour, ms=4, label=label)
    seen_along = f" (projected from {len(problem.states)} states)" * (len(problem.states) > 2)
    axes.set(title=f"Safe set and trajectory{seen_along}")
    axes.set(xlabel=problem.states[0], ylabel=problem.states[1])
    axes.legend(loc="upper center", bbox_to_anchor=(0.5, -0.09), ncols=2, frameon=False)


def _draw_contraction(axes: Any, run: Run) -> None:
    known = run.contractions[np.isfinite(run.contractions)]
    axes.step(run.times, run.contractions, where="post", color=_CERTIFIED, lw=2)
    room = max(0.15 * np.ptp(known), 0.002)
    axes.set_ylim(known.min() - room, known.max() + room)
    axes.ticklabel_format(axis="y", useOffset=False)
    axes.set(title=f"Contraction: {known[0]:.4f} at first, {known[-1]:.4f} at the end")


def _draw_states(axes: Any, run: Run, problem: Problem) -> None:
    limits, centre = problem.state_limits, problem.operating_state
    used = ((run.states - centre) @ limits.H.T / (limits.h - limits.H @ centre)).max(axis=1)
    axes.plot(run.times, 100 * used, color=_CERTIFIED, lw=1)
    axes.axhline(100, color=_LIMIT, lw=1.5)
    axes.set(title=f"Share of the state limits used: at most {used.max():.2%}", ylabel="%")
    axes.set_ylim(bottom=0)


def _draw_inputs(axes: Any, run: Run, problem: Problem) -> None:
    for name, values in zip(problem.inputs, run.commands.T, strict=True):
        axes.step(run.times, values, where="post", lw=0.8, label=name)
    if problem.input_limits is not None:
        for limit in np.unique(problem.input_limits.bounding_box()):
            axes.axhline(limit, color=_LIMIT, lw=1.5)
    axes.set(title="Commands")
    axes.legend(loc="center left", bbox_to_anchor=(1, 0.5), frameon=False, handlelength=1)


def _shade_uncertified(axes: Any, run: Run) -> None:
    whole_height = axes.get_xaxis_transform()
    axes.fill_between(
        run.times,
        0,
        1,
        ~run.certified,
        transform=whole_height,
        color=_UNCERTIFIED,
        alpha=0.15,
        lw=0,
    )
    axes.set_xlim(run.times[0], run.times[-1])
