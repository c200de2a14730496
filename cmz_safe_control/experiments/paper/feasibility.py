"""How often each method finds a gain, against α and λ, and how often its claim is false.

Every method here works on the safe set itself. A direct method's claim is Theorem 2's own bound,
and its program is feasible at a λ exactly when its least λ is no greater.
"""

from pathlib import Path
from typing import Any

import numpy as np

from ...arrays import Array
from ...common.pictures import BLUE, GREEN, ORANGE, RED, legend_below, picture
from ...kinds.contractive.exact import Design, least_contraction
from ...kinds.contractive.loop import Loop
from ...model.identification import identify
from .example import (
    LEVEL,
    Trial,
    design_for_one_model,
    floor,
    is_false,
    theorem_2,
    true_contraction,
)
from .records import Experiment, Row, column, distinct, where

_SAMPLES = (5, 10, 15)
_ALPHAS = (0.5, 1.0, 2.0, 3.0, 4.0, 6.0, 8.0, 10.0)
_QUICK_ALPHAS = (1.0, 4.0)
_LEVELS = np.linspace(0.7, 0.99, 59)
_STYLES = {
    "direct, unconstrained": {"color": ORANGE},
    "direct, data and prior": {"color": GREEN},
    "exact": {"color": BLUE},
    "least squares": {"color": RED, "ls": "--"},
}


def _designs(trial: Trial) -> list[Design]:
    """Return each method's gain and claim, in the order of `_STYLES`."""
    data = trial.offline
    loop = Loop.around_trim(identify(trial.problem, data))
    direct = [theorem_2(loop.model_set, data, constrained) for constrained in (False, True)]
    fit = np.linalg.lstsq(np.c_[data.states, data.inputs], data.next_states, rcond=None)[0].T
    return [*direct, least_contraction(loop, loop.limits()), design_for_one_model(trial, fit)]


def _run(seed: int, number: int, quick: bool) -> list[Row]:
    return [
        {
            "samples": samples,
            "alpha": alpha,
            "method": method,
            "claim": design.contraction,
            "truth": true_contraction(design),
        }
        for samples in _SAMPLES
        for alpha in (_QUICK_ALPHAS if quick else _ALPHAS)
        for method, design in zip(
            _STYLES, _designs(Trial(seed, number, samples, alpha)), strict=True
        )
    ]


def _percent_feasible(rows: list[Row], levels: Array | float) -> Array:
    return 100 * np.less_equal.outer(column(rows, "claim"), levels).mean(axis=0)


def _report(rows: list[Row], path: Path) -> dict[str, Any]:
    alphas = distinct(rows, "alpha")
    summary: dict[str, Any] = {
        "trials": len(distinct(rows, "trial")),
        "alphas": alphas,
        "floor_at_each_alpha": [floor(alpha) for alpha in alphas],
    }
    for method in _STYLES:
        claims = [row for row in where(rows, method=method) if row["claim"] <= LEVEL]
        summary[method] = {
            "claims": len(claims),
            "false_claims": sum(is_false(row["claim"], row["truth"]) for row in claims),
            "unsafe_gains": sum(row["truth"] > 1 for row in claims),
        }
        for samples in _SAMPLES:
            own = where(rows, method=method, samples=samples)
            usual = where(own, alpha=1.0)
            summary[method][f"{samples} samples"] = {
                "percent_feasible_at_each_alpha": [
                    _percent_feasible(where(own, alpha=alpha), LEVEL) for alpha in alphas
                ],
                "percent_feasible_at_lambda": {
                    str(level): _percent_feasible(usual, level) for level in (0.7, 0.8, 0.9, LEVEL)
                },
                "median_claim": np.median(column(usual, "claim")),
            }
    _draw(rows, summary, path)
    return summary


def _draw(rows: list[Row], summary: dict[str, Any], path: Path) -> None:
    with picture(path, 14, 8.4) as figure:
        figure.suptitle(f"How often a method claims a gain, in {summary['trials']} trials", size=14)
        panels = figure.subplots(2, len(_SAMPLES), sharey=True)
        for samples, (above, below) in zip(_SAMPLES, panels.T, strict=True):
            for method, style in _STYLES.items():
                tally = summary[method]
                shares = tally[f"{samples} samples"]["percent_feasible_at_each_alpha"]
                above.plot(summary["alphas"], shares, marker="o", ms=4, **style)
                usual = where(rows, method=method, samples=samples, alpha=1.0)
                label = f"{method}: {tally['false_claims']:,} of {tally['claims']:,} claims false"
                below.plot(_LEVELS, _percent_feasible(usual, _LEVELS), label=label, **style)
            below.axvline(floor(), color="k", ls=":", label="no true claim lies left of this line")
            above.set(title=f"T = {samples}, λ = {LEVEL}", xlabel="noise scale α", ylim=(-3, 103))
            below.set(title=f"T = {samples}, α = 1", xlabel="contraction λ")
        for axes in panels[:, 0]:
            axes.set_ylabel("feasible (%)")
        for axes in panels.flat:
            axes.grid(alpha=0.3)
        handles, labels = below.get_legend_handles_labels()
        legend_below(figure, handles, labels, 3)


EXPERIMENT = Experiment("feasibility", 100, 4, _run, _report)
