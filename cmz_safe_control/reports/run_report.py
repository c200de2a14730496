"""The picture of a run in which a contraction is learned."""

from typing import Any

import numpy as np

from ..common.disk import PathLike
from ..common.pictures import CERTIFIED, LIMIT, picture
from ..kinds.base.certificate import AnyCertificate
from ..model.problem import Problem
from .run import Run, draw_plane, shade_uncertified


def plot_run(
    run: Run, first: AnyCertificate, last: AnyCertificate, title: str, path: PathLike
) -> None:
    """Draw the safe set with the trajectory, and the contraction, states and inputs over time."""
    problem = last.problem
    with picture(path, 13, 7.5) as figure:
        panels = figure.subplot_mosaic([["set", "rate"], ["set", "states"], ["set", "inputs"]])
        figure.suptitle(title, fontsize=14)
        draw_plane(panels["set"], run, first, last, "invariant set")
        _draw_contraction(panels["rate"], run)
        _draw_states(panels["states"], run, problem)
        _draw_inputs(panels["inputs"], run, problem)
        for name in ("rate", "states", "inputs"):
            shade_uncertified(panels[name], run.times, run.certified)
        panels["inputs"].set_xlabel("time (s); shaded where not certified")


def _draw_contraction(axes: Any, run: Run) -> None:
    known = run.contractions[np.isfinite(run.contractions)]
    axes.step(run.times, run.contractions, where="post", color=CERTIFIED, lw=2)
    room = max(0.15 * np.ptp(known), 0.002)
    axes.set_ylim(known.min() - room, known.max() + room)
    axes.ticklabel_format(axis="y", useOffset=False)
    axes.set(title=f"Contraction: {known[0]:.4f} at first, {known[-1]:.4f} at the end")


def _draw_states(axes: Any, run: Run, problem: Problem) -> None:
    limits, centre = problem.state_limits, problem.operating_state
    used = ((run.states - centre) @ limits.H.T / (limits.h - limits.H @ centre)).max(axis=1)
    axes.plot(run.times, 100 * used, color=CERTIFIED, lw=1)
    axes.axhline(100, color=LIMIT, lw=1.5)
    axes.set(title=f"Share of the state limits used: at most {used.max():.2%}", ylabel="%")
    axes.set_ylim(bottom=0)


def _draw_inputs(axes: Any, run: Run, problem: Problem) -> None:
    for name, values in zip(problem.inputs, run.commands.T, strict=True):
        axes.step(run.times, values, where="post", lw=0.8, label=name)
    if problem.input_limits is not None:
        for limit in np.unique(problem.input_limits.bounding_box()):
            axes.axhline(limit, color=LIMIT, lw=1.5)
    axes.set(title="Commands")
    axes.legend(loc="center left", bbox_to_anchor=(1, 0.5), frameon=False, handlelength=1)
