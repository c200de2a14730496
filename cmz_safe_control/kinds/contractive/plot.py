"""The picture of a certificate: limits, invariant set, data and parameter intervals."""

import math
from typing import Any

import numpy as np

from ...arrays import Array
from ...common.disk import PathLike
from ...common.pictures import BLUE, GREEN, ORANGE, legend_below, picture, short_name
from ...model.transitions import Transitions
from ...sets.outline import outline
from ...sets.polytope import Polytope
from .certificate import Certificate

_COLUMNS = 3
_MOST_POINTS = 5000


def draw(certificate: Certificate, transitions: Transitions, path: PathLike) -> None:
    """Draw the states two at a time, and below them the interval of each entry of `[A B]`."""
    n = len(certificate.problem.states)
    columns = min(n, _COLUMNS)
    lower, upper = certificate.model_set.bounding_box()
    heights = (
        1.0 + 3.8 * math.ceil(n / 2 / _COLUMNS),
        0.7 + (0.9 + 0.27 * lower.shape[1]) * math.ceil(n / columns),
    )
    with picture(path, max(9.0, 5.2 * columns), sum(heights) + 0.5) as figure:
        figure.suptitle(
            f"Contraction {certificate.contraction:.4f} on {certificate.share_of_limits:.0%} of "
            f"the limits ({certificate.method} method, {certificate.samples:,} samples)",
            fontsize=14,
        )
        figure.get_layout_engine().set(w_pad=0.14)
        above, below = figure.subfigures(2, height_ratios=heights)
        _draw_sets(above, certificate, transitions)
        _draw_intervals(below, certificate, lower, upper)


def _panels(figure: Any, count: int) -> list[Any]:
    columns = min(count, _COLUMNS)
    return [figure.add_subplot(math.ceil(count / columns), columns, k + 1) for k in range(count)]


def _draw_sets(figure: Any, certificate: Certificate, transitions: Transitions) -> None:
    problem, found = certificate.problem, certificate.invariant_set
    n, centre = len(problem.states), certificate.operating_state
    limits, corners = problem.state_limits.vertices(), found.vertices() + centre
    shown = np.arange(len(transitions))[:: len(transitions) // _MOST_POINTS + 1]
    data = transitions.states[shown]
    dots = {"color": BLUE, "ms": 6 if len(data) < 200 else 2.5, "label": "logged states"}
    shade = {"color": GREEN, "alpha": 0.2, "lw": 0, "label": "invariant set"}
    if found.dimension > min(n, 2):
        shade["label"] = "invariant set, for some value of the other states"
    panels = _panels(figure, math.ceil(n / 2))
    for index, axes in enumerate(panels):
        if n == 1:
            axes.axhspan(corners[:, 0].min(), corners[:, 0].max(), **shade)
            axes.axhline(limits.min(), color="k", lw=2, label="state limits")
            axes.axhline(limits.max(), color="k", lw=2)
            axes.plot(shown, data, ".", **dots)
            axes.axhline(centre[0], color=ORANGE, ls=":", label="operating point")
            axes.set(xlabel="sample", ylabel=short_name(problem.states[0]))
            continue
        pair = [min(2 * index, n - 2), min(2 * index + 1, n - 1)]
        axes.fill(*outline(limits[:, pair]).T, fill=False, ec="k", lw=2, label="state limits")
        axes.fill(*outline(corners[:, pair]).T, **shade)
        if found.dimension > 2:
            cut = Polytope(found.H[:, pair], found.h).vertices() + centre[pair]
            label = "invariant set, the other states at the operating point"
            axes.fill(*outline(cut).T, **shade | {"alpha": 0.45, "label": label})
        axes.plot(*data[:, pair].T, ".", **dots)
        axes.locator_params(nbins=5)
        axes.plot(*centre[pair], "P", color=ORANGE, ms=9, label="operating point")
        axes.set(
            xlabel=short_name(problem.states[pair[0]]), ylabel=short_name(problem.states[pair[1]])
        )
    handles, labels = panels[0].get_legend_handles_labels()
    columns = 2 if found.dimension > min(n, 2) else 4
    legend_below(figure, handles, labels, columns)


def _draw_intervals(figure: Any, certificate: Certificate, lower: Array, upper: Array) -> None:
    """Entries have unlike units, so each bar shows what its uncertainty does to the next state."""
    problem, scaling = certificate.problem, certificate.model_set.scaling
    names = [*map(short_name, (*problem.states, *problem.inputs)), "constant"][: lower.shape[1]]
    middles, radii = (upper + lower) / 2, (upper - lower) / 2
    effects = 100 * radii * scaling.regressor_scale / scaling.state_scale[:, None]
    reach = 1.1 * effects.max() or 1.0
    figure.suptitle("The models that fit: the interval of each entry of [A B]", fontsize=13)
    figure.supxlabel(
        "bars: the uncertainty that an entry adds to the next state, in % of half its range",
        fontsize=11,
    )
    places = np.arange(len(names))
    for row, axes in enumerate(_panels(figure, len(problem.states))):
        axes.errorbar(0 * places, places, xerr=effects[row], fmt="o", color=BLUE, ms=3, capsize=4)
        axes.set(xlim=(-reach, reach), ylim=(len(names) - 0.4, -0.6))
        axes.set_title(f"next {names[row]}", fontsize=11)
        axes.set_yticks(places, names)
        values = axes.secondary_yaxis("right")
        values.set_yticks(places, list(map(_interval, middles[row], radii[row])), fontsize=10)


def _interval(middle: float, radius: float) -> str:
    """Write the middle down to the second digit of the radius."""
    digits = 2 + math.log10(abs(middle) / radius) if middle and radius > 0 else 6
    return f"{middle:.{min(max(math.ceil(digits), 2), 7)}g} ± {abs(radius):.2g}"
