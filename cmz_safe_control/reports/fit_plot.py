"""A log against its limits, and the errors of a model fitted to it. It needs no certificate."""

from dataclasses import dataclass
from typing import Any

import numpy as np

from ..arrays import Array, Indices
from ..common.disk import PathLike
from ..common.pictures import BLUE, GREEN, ORANGE, RED, legend_below, picture
from ..diagnosis.checks.faults import covered, find_faults
from ..diagnosis.checks.fit import Shape, Steps
from ..diagnosis.examination import history_of
from ..errors import InputError
from ..model.problem import DisturbanceEstimate, Problem
from ..model.transitions import Transitions
from ..signals.run_sampler import is_called

_MOST_STATES = 6  # those whose errors are the largest share of their limits
_MOST_POINTS = 6_000  # of a line; of more, the extremes of each segment are drawn
_GREY = "0.55"


@dataclass(frozen=True)
class _Timeline:
    """Each step's place with the logs laid end to end, and the segments to shade."""

    times: Array
    breaks: Indices
    skipped: list[tuple[float, float]]
    faulty: list[tuple[float, float]]


def plot_fit(problem: Problem, transitions: Transitions, path: PathLike) -> None:
    """Draw each signal with its limits, and each state's one-step errors with their bound."""
    shown = transitions if len(transitions) else transitions.left_out
    if not shown:
        raise InputError("the logs have no step to draw")
    steps = Steps.of(problem, shown)
    faults = find_faults(steps)
    sound = ~covered(steps, faults)
    history = history_of(problem, steps, sound)
    errors = steps.errors(Shape.looking_back(history), sound) * steps.state_unit
    times, skipped = _times(problem, shown)
    half = problem.sample_time / 2
    faulty = [(times[f.steps[0]] - half, times[f.steps[-1]] + half) for f in faults]
    line = _Timeline(times, np.flatnonzero(steps.earlier == 0)[1:], skipped, faulty)
    columns = [problem.states.index(name) for name in steps.state_names]
    lower, upper = (side[columns] for side in problem.state_limits.bounding_box())
    largest = np.abs(np.nan_to_num(errors)).max(axis=0)
    chosen = np.sort(np.argsort(-largest / (upper - lower))[:_MOST_STATES])
    bounds, kind = _bounds(problem, largest)
    input_rows = (len(problem.inputs) + 1) // 2
    with picture(path, 13, 1.2 + 2 * (len(chosen) + input_rows)) as figure:
        axes = figure.subplots(len(chosen) + input_rows, 2, sharex=True, squeeze=False)
        for (left, right), state in zip(axes, chosen, strict=False):
            name, values = steps.state_names[state], shown.next_states[:, columns[state]]
            limits = () if problem.enforced_limits is None else (lower[state], upper[state])
            _draw(left, line, name, values, limits, "limits")
            bound = (-bounds[state], bounds[state]) if largest[state] else ()
            _draw(right, line, f"error in {name}", errors[:, state], bound, kind, ORANGE)
        _draw_inputs(list(axes[len(chosen) :].flat), line, problem, shown)
        for axis in axes[-1]:
            axis.set_xlabel("seconds")
        of_all = f"; the {len(chosen)} worst of {len(columns)} states"
        figure.suptitle(
            f"The log, and the errors of a least-squares model with a history of {history}"
            + (of_all if len(chosen) < len(columns) else "")
        )
        labelled = {
            label: handle
            for axis in axes.flat
            for handle, label in zip(*axis.get_legend_handles_labels(), strict=True)
        }
        if labelled:
            legend_below(figure, list(labelled.values()), list(labelled), len(labelled))


def _bounds(problem: Problem, largest: Array) -> tuple[Array, str]:
    if isinstance(problem.disturbance, DisturbanceEstimate):
        return problem.disturbance.margin * largest, "margin times the largest error"
    lower, upper = problem.disturbance.bounding_box()
    return (upper - lower) / 2, "stated bound"


def _times(problem: Problem, steps: Transitions) -> tuple[Array, list[tuple[float, float]]]:
    if steps.times is None or steps.logs is None or np.isnan(steps.times).any():
        return problem.sample_time * np.arange(1, len(steps) + 1), []
    times, skipped, start = steps.times.copy(), [], 0.0
    for log in dict.fromkeys(steps.logs):
        own = steps.logs == log
        end = steps.times[own].max()
        for name, (first, last) in problem.log.skip:
            if not name or is_called(log, name):  # One that runs on to the end may say 1e9.
                skipped.append((start + min(first, 2 * end), start + min(last, 2 * end)))
        times[own] += start
        start = max(start + end, max((last for _, last in skipped), default=0.0))
    return times, skipped


def _draw_inputs(axes: list[Any], line: _Timeline, problem: Problem, steps: Transitions) -> None:
    box = None if problem.input_limits is None else np.array(problem.input_limits.bounding_box())
    for index, name in enumerate(problem.inputs):
        limits = () if box is None else tuple(box[:, index])
        _draw(axes[index], line, name, steps.inputs[:, index], limits, "limits", GREEN)
    for spare in axes[len(problem.inputs) :]:
        spare.set_visible(False)


def _draw(
    axis: Any,
    line: _Timeline,
    title: str,
    values: Array,
    levels: tuple[float, ...],
    meaning: str,
    colour: str = BLUE,
) -> None:
    points = np.insert(np.c_[line.times, values], line.breaks, np.nan, axis=0)
    axis.plot(*_thinned(points).T, color=colour, linewidth=0.8)
    for level in levels:
        style = "-" if meaning == "limits" else "--"
        axis.axhline(level, color=RED, linewidth=1, linestyle=style, label=meaning)
    for segments, shade, label in ((line.skipped, _GREY, "skipped"), (line.faulty, RED, "fault")):
        for first, last in segments:
            axis.axvspan(first, last, color=shade, alpha=0.25, label=label)
    known = values[~np.isnan(values)]
    reach = f"{known.min():.4g} to {known.max():.4g}" if len(known) else "too few steps"
    axis.set_title(f"{title:.60}: {reach}", fontsize=10, loc="left")


def _thinned(points: Array) -> Array:
    size = 2 * len(points) // _MOST_POINTS
    if size < 3:
        return points
    padded = np.pad(points[:, 1], (0, -len(points) % size), mode="edge").reshape(-1, size)
    extremes = np.c_[
        np.nan_to_num(padded, nan=np.inf).argmin(axis=1),
        np.nan_to_num(padded, nan=-np.inf).argmax(axis=1),
    ]
    places = np.sort(extremes, axis=1) + size * np.arange(len(padded))[:, None]
    return points[np.minimum(places.ravel(), len(points) - 1)]
