"""The picture of a tube: where it has plans, its constraint tightening, and the log's errors."""

import math
from typing import Any

import numpy as np

from ...common.disk import PathLike
from ...common.pictures import BLUE, GREEN, ORANGE, RED, legend_below, picture, short_name
from ...model.keep_out import involved_states
from ...model.transitions import Transitions
from ...model.usable_steps import usable_steps
from ..base.plot import draw_zones
from .certificate import TubeCertificate
from .description import tightenings
from .estimated import windows_of

_COLUMNS = 3
_MOST_POINTS = 5000
_MOST_BARS = 32


def draw(certificate: TubeCertificate, transitions: Transitions, path: PathLike) -> None:
    """Draw the states two at a time, and below them the tightening and the errors."""
    n = len(certificate.problem.states)
    pairs = [tuple(range(k, k + 2)) if k + 1 < n else (k - 1, k) for k in range(0, n, 2)]
    pairs = pairs if n > 1 else [(0,)]
    zones = certificate.problem.keep_out
    planes = [tuple(involved_states([zone])[:2].tolist()) for zone in zones]
    planes = [plane for plane in dict.fromkeys(planes) if len(plane) == 2][:_COLUMNS]
    pairs = list(dict.fromkeys([*planes, *pairs]))
    columns, shares = min(len(pairs), _COLUMNS), tightenings(certificate)[:_MOST_BARS]
    heights = 0.8 + 3.4 * math.ceil(len(pairs) / columns), max(3.0, 1.0 + 0.25 * len(shares))
    with picture(path, max(10.0, 4.6 * columns), sum(heights) + 0.5) as figure:
        figure.suptitle(
            f"A {certificate.kind.replace('_', ' ')} with a history of {certificate.history}, "
            f"from {certificate.samples:,} steps; "
            f"its error bound is {'estimated' if certificate.estimated else 'proved'}",
            fontsize=14,
        )
        above, below = figure.subfigures(2, height_ratios=heights)
        legend: dict[str, Any] = {}
        for place, axes in enumerate(pairs):
            panel = above.add_subplot(math.ceil(len(pairs) / columns), columns, place + 1)
            _draw_region(panel, certificate, transitions, axes)
            handles, labels = panel.get_legend_handles_labels()
            legend |= dict(zip(labels, handles, strict=True))
        legend_below(above, list(legend.values()), list(legend), 3 if len(legend) == 3 else 2)
        left, right = below.subplots(1, 2, width_ratios=(2, 3))
        _draw_tightening(left, shares)
        _draw_errors(right, certificate, usable_steps(certificate.problem, transitions))


def _draw_region(
    panel: Any, certificate: TubeCertificate, steps: Transitions, axes: tuple[int, ...]
) -> None:
    problem, stride = certificate.problem, len(steps) // _MOST_POINTS + 1
    logged, region = steps.states[::stride, axes], certificate.outline(axes)[0]
    lower, upper = (corner[list(axes)] for corner in problem.state_limits.bounding_box())
    whole = certificate.model.layout.size == len(problem.states)
    shade = {"color": GREEN, "alpha": 0.3, "lw": 0, "zorder": 3}
    others = " for some values of the other states" * (len(problem.states) > len(axes))
    if others and problem.traits.has_terms:
        others = " with the other states in the middle"
    shade["label"] = "has a safe plan" + others + ("" if whole else ", from rest")
    edge = {"color": "black", "lw": 1.2}
    if len(axes) == 1:
        if len(region):
            panel.axhspan(*region[:, 0], **shade)
        panel.axhline(lower[0], **edge, label="limits")
        panel.axhline(upper[0], **edge)
        logged = np.c_[np.arange(len(steps))[::stride], logged]
    else:
        panel.fill(*region.T, **shade)
        xs = lower[0], upper[0], upper[0], lower[0], lower[0]
        ys = lower[1], lower[1], upper[1], upper[1], lower[1]
        panel.plot(xs, ys, **edge, label="limits, or the box around them")
    draw_zones(panel, problem, axes)
    panel.plot(*logged.T, ".", color=BLUE, ms=2.5, label="logged states")
    names = ["step", *(short_name(problem.states[axis]) for axis in axes)]
    panel.set(xlabel=names[-2], ylabel=names[-1])


def _draw_tightening(panel: Any, shares: list[tuple[str, float]]) -> None:
    panel.barh(range(len(shares)), [100 * share for _, share in shares], color=ORANGE)
    panel.set_yticks(range(len(shares)), [short_name(name) for name, _ in shares])
    panel.set(xlim=(0, 100), xlabel="constraint tightening, in % of the limit")
    panel.invert_yaxis()


def _draw_errors(panel: Any, certificate: TubeCertificate, steps: Transitions) -> None:
    model = certificate.model
    windows = windows_of(model, steps)
    worst = (np.abs(windows.errors(model.theta)) / model.error).max(axis=1, initial=0.0)
    shown = np.argsort(-worst)[: 4 * _MOST_POINTS]
    panel.plot(windows.ends[shown], 100 * worst[shown], ".", color=BLUE, ms=2.5)
    panel.axhline(100, color=RED, lw=1.2)
    panel.set(xlabel="step", ylabel="largest error, in % of its bound", ylim=(0, None))
