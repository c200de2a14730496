"""The picture of a replay: the logged run, and what a guard would have said to it."""

import numpy as np

from ..common.disk import PathLike
from ..common.pictures import CERTIFIED, FILTERED, legend_below, picture, short_name
from ..diagnosis.replay import Replay
from ..kinds.registry import kind_of
from ..model.problem import Problem
from .run import shade_uncertified

_PANEL_HEIGHT = 1.25  # inches


def plot_replay(found: Replay, problem: Problem, path: PathLike) -> None:
    """Draw the limited quantities and the commands. Gaps and further logs follow on directly."""
    plot, certified = kind_of(problem).run_plot, found.certified
    shown, times = plot.panels(problem), problem.sample_time * np.arange(len(certified))
    answered = np.array([answer.command for answer in found.answers])
    rows, changed = shown + len(problem.inputs), certified & ~found.passed
    with picture(path, 13, 1.5 + _PANEL_HEIGHT * rows) as figure:
        panels = figure.subplots(rows, sharex=True)
        figure.suptitle(f"{certified.mean():.1%} certified, {found.passed.mean():.1%} passed")
        for row, axes in enumerate(panels):
            if row < shown:
                plot.draw_panel(axes, problem, times, found.steps.states, row)
            else:
                place = row - shown
                axes.plot(times, found.sent[:, place], color=CERTIFIED, lw=1, label="logged")
                points = times[changed], answered[changed, place]
                axes.plot(*points, ".", color=FILTERED, ms=3, label="the guard would have sent")
                axes.set_ylabel(problem.inputs[place])
            axes.set_ylabel(short_name(axes.get_ylabel()), rotation=0, ha="right", va="center")
            starts = times[[episode.first for episode in found.episodes]]
            style = {"color": "k", "ls": ":", "lw": 1, "label": "an error exceeds its bound"}
            axes.vlines(starts, 0, 1, transform=axes.get_xaxis_transform(), **style)
            shade_uncertified(axes, times, certified)
        panels[-1].set_xlabel("replayed time (s); shaded where not certified")
        handles, labels = panels[-1].get_legend_handles_labels()
        legend_below(figure, handles, labels, len(labels))
