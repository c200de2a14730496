"""The picture of a guard at work: what the pilot asked for, and what the machine did."""

from typing import Any

from ..common.disk import PathLike
from ..common.pictures import CERTIFIED, REGION, picture
from ..kinds.base.certificate import AnyCertificate
from ..kinds.registry import kind_of
from ..model.problem import Problem
from .run import Run, draw_plane, shade_uncertified

_NOMINAL = "0.72"


def plot_guard(run: Run, certificate: AnyCertificate, title: str, path: PathLike) -> None:
    """Draw the trajectory, and over time the limited quantities and the commands."""
    problem = certificate.problem
    plot = kind_of(problem).run_plot
    shown = plot.panels(problem)
    rows = shown + len(problem.inputs)
    with picture(path, 13, max(6.5, 1.7 * rows)) as figure:
        panels = figure.subplot_mosaic([["plane", row] for row in range(rows)], width_ratios=[5, 6])
        figure.suptitle(title, fontsize=14)
        draw_plane(panels["plane"], run, certificate, certificate, "certified from a standstill")
        for row in range(rows):
            if row >= shown:
                _draw_command(panels[row], run, problem, row - shown)
            else:
                plot.draw_panel(panels[row], problem, run.times, run.states, row)
                _draw_set_point(panels[row], run, problem.states[row])
            shade_uncertified(panels[row], run.times, run.certified)
        panels[rows - 1].set_xlabel("time (s); shaded where not certified")


def _draw_set_point(axes: Any, run: Run, name: str) -> None:
    if name in run.set_point:
        during, aim = run.times[len(run.nominal_commands) :], run.set_point[name]
        axes.hlines(aim, during[0], during[-1], color=REGION, ls="--", lw=1.5, label="set-point")
        _legend_above(axes)


def _draw_command(axes: Any, run: Run, problem: Problem, index: int) -> None:
    if len(run.nominal_commands):
        asked = run.times[: len(run.nominal_commands)], run.nominal_commands[:, index]
        axes.step(*asked, where="post", color=_NOMINAL, lw=2.5, label="the pilot asked")
    sent = run.times, run.commands[:, index]
    axes.step(*sent, where="post", color=CERTIFIED, lw=1, label="the guard sent")
    axes.set_ylabel(problem.inputs[index])
    if not index:
        _legend_above(axes)


def _legend_above(axes: Any) -> None:
    axes.legend(loc="lower right", bbox_to_anchor=(1, 1), ncols=2, frameon=False, borderpad=0)
