"""Variations of a problem that has no certificate. They explain, and never certify."""

from dataclasses import replace

import numpy as np

from ...arrays import Indices
from ...diagnosis.checks.faults import follow_edges
from ...diagnosis.checks.fit import Steps
from ...errors import NoCertificateError
from ...model.identification import identify
from ...model.least_bound import least_bound
from ...model.model_set import ModelSet
from ...model.problem import Problem
from ...model.scaling import Frame
from ...model.transitions import Transitions
from ...sets.polytope import Polytope
from ...sets.zonotope import Zonotope
from .invariant_set import promises_a_set
from .loop import Loop
from .methods import exact_design, on_limits

_MOST_OUTLIERS = 40
_WORTH_NAMING = 0.7  # the factor to which leaving outliers out must bring a bound
_LISTED = 5


def certifies(problem: Problem, transitions: Transitions, contraction: float | None) -> bool:
    """Say whether this problem and these data have a certificate."""
    try:
        return exact_design(identify(problem, transitions), contraction) is not None
    except NoCertificateError:
        return False


def would_work_if_known(
    model_set: ModelSet, contraction: float | None, noise: float = 1.0, actuator: float = 1.0
) -> bool:
    """Guess whether the central model has a certificate, with the noise and actuator scaled."""
    frame, problem = model_set.frame, model_set.frame.problem
    limits = problem.input_limits
    if limits is not None and actuator != 1:
        middle = limits.H @ np.mean(limits.bounding_box(), axis=0)
        limits = Polytope(limits.H, middle + actuator * (limits.h - middle))
    known = replace(
        problem, prior=None, input_limits=limits, estimation_error=noise * problem.estimation_error
    )
    disturbance = model_set.disturbance
    lower, upper = model_set.scaled_box
    # An entry that the data pin near zero must not pass for a faint but usable coupling.
    absent = (lower <= 0) & (upper >= 0) & (upper - lower < 0.01)
    model = np.where(absent, 0.0, model_set.centre)
    point = ModelSet.from_box(
        Frame(known, frame.input_origin, frame.input_scale),
        Zonotope(noise * disturbance.generators, noise * disturbance.center),
        noise * model_set.error_spread,
        model,
        model,
    )
    loop = Loop.around_trim(point)
    try:
        return on_limits(loop, contraction) is not None or promises_a_set(loop, contraction)
    except NoCertificateError:
        return False


def outliers(frame: Frame, transitions: Transitions) -> tuple[Indices, float]:
    """Return a few steps that the fit misses by far more than the rest, worst first.

    Also return the least factor to which leaving them out brings a state's disturbance bound.
    Steps that follow the input's edges are the machine's own, and so no outliers.
    """
    regressors, targets = frame.data(transitions)
    most = min(len(transitions) // 25 + 1, _MOST_OUTLIERS)
    if len(transitions) < 4 * frame.shape[1]:
        return np.arange(0), 1.0
    kept = np.ones(len(targets), dtype=bool)
    for _ in range(4):
        model = np.linalg.lstsq(regressors[kept], targets[kept], rcond=None)[0]
        errors = np.abs(targets - regressors @ model)
        usual = np.sort(errors, axis=0)[-most - 1] + 1e-12
        excess = (errors / usual).max(axis=1)
        kept = excess <= 1.0
    found = np.argsort(-excess, kind="stable")[: min(int((excess > 1.5).sum()), most)]
    if not len(found) or follow_edges(Steps.of(frame.problem, transitions), found.tolist()):
        return np.arange(0), 1.0
    rest = np.delete(np.arange(len(targets)), found)
    before = least_bound(frame, regressors, targets)[0]
    after = least_bound(frame, regressors[rest], targets[rest])[0]
    factor = float(((after + 1e-12) / (before + 1e-12)).min())
    return (found, factor) if factor < _WORTH_NAMING else (np.arange(0), 1.0)


def listed(transitions: Transitions, steps: Indices) -> str:
    """Name the first few steps, by their times too where they have any."""
    times = transitions.times
    told = [
        transitions.origin(step)
        + ("" if times is None or np.isnan(times[step]) else f" ({times[step]:.6g} s)")
        for step in steps[:_LISTED]
    ]
    return ", ".join(told) + (f" and {len(steps) - _LISTED} more" if len(steps) > _LISTED else "")
