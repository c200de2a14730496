"""The search for the fewest changes with which a refused problem certifies."""

import math
from collections.abc import Iterable, Iterator, Sequence
from contextlib import suppress

import numpy as np

from ...errors import Cause, CmzError
from ...kinds.base.diagnosis import Edit, Finding, tidy
from ...model.problem import DisturbanceEstimate
from ...sets.polytope import Polytope
from ...signals.losses import LogFacts
from ..causes import Request
from ..checks.fit import Shape, Steps, thinned
from .between_samples import BetweenSamples
from .candidates import Candidate, Change, Options, other_clock
from .repairs import repairs_for
from .trials import Trial, Trials

# The constraint tightening is taken to fall no faster than this power of the sample
# time. That only spares trials which are all but sure to fail.
_FASTEST_FALL = 1.5
_MOST_UNFORESEEN = 0.2  # of a state's motion
_WIDER = (1.2, 1.5, 2, 3, 5, 10)
_ABOUT_THE_LIMITS = (Cause.ACTUATOR, Cause.DISTURBANCE, Cause.SAMPLE_TIME, Cause.MISSING_STATE)


def search(
    trials: Trials,
    facts: Sequence[LogFacts],
    findings: Sequence[Finding],
    between: BetweenSamples,
    refused_for: Cause,
) -> list[Change]:
    """Return the best edits, if any certify, and perhaps others that keep the certificate's kind.

    The user's own rate comes first, and then the shortest sample time.
    """
    problem = trials.file.problem()
    readings, best = [], None
    for clock in dict.fromkeys([(), other_clock(problem, facts)]):
        repairs = repairs_for(trials, facts, findings, clock)
        readings.append(
            Options(problem, facts, findings, between, repairs, trials.request == Request())
        )
        if best := _first(trials, readings[-1].at_own_rate()):
            break
    for options in readings:
        best = best or _first(trials, _slower(trials, options, refused_for))
    is_noisy = any(finding.cause is Cause.SAMPLE_TIME for finding in findings)
    adds_history = any(edit.key == "history" for edit in best or ())
    same_kind = None
    may_slow = not problem.traits.has_history and refused_for is not Cause.EXCITATION
    if may_slow and (best is None or (is_noisy and adds_history)):
        same_kind = _first(trials, readings[0].slower_of_the_same_kind())
    return [edits for edits in (best, same_kind) if edits]


def _slower(trials: Trials, options: Options, refused_for: Cause) -> Iterator[Candidate]:
    hopeless_below = 0.0
    for factor, candidate in options.slower():
        if refused_for is Cause.EXCITATION and _is_mostly_noise(trials, candidate):
            return
        if factor >= hopeless_below:
            yield candidate
            if not math.isnan(share := trials.run(_edits(candidate)).share):
                hopeless_below = min(factor * share ** (1 / _FASTEST_FALL), options.slowest)


def _is_mostly_noise(trials: Trials, candidate: Candidate) -> bool:
    """Averaging hides that commands only answer noise, and the controller passes for the machine.

    So a log that was refused for its excitation must, at a longer sample time, show a machine
    whose motion is nearly all foreseen.
    """
    with suppress(CmzError):
        problem, transitions = trials.read(_edits(candidate))
        if len(transitions):
            steps, shape = Steps.of(problem, transitions), Shape.looking_back(2)
            errors = steps.spread(shape, thinned(steps.seen_by(shape)))
            return bool((errors > _MOST_UNFORESEEN * steps.following.std(axis=0)).any())
    return True


def _first(trials: Trials, candidates: Iterable[Candidate]) -> Change | None:
    """Return the first candidate that certifies, less the changes that it can do without."""
    for candidate in candidates:
        if trials.run(_edits(candidate)).certifies:
            for change in candidate:
                fewer = tuple(other for other in candidate if other is not change)
                if not _is_timing(change) and trials.run(_edits(fewer)).certifies:
                    candidate = fewer
            return _edits(candidate)
    return None


def _is_timing(change: Change) -> bool:
    """A model of commands that act before they are sent may fit, but is not of the machine."""
    return any(edit.key == "log.commands_late" for edit in change)


def _edits(candidate: Candidate) -> Change:
    return tuple(edit for change in candidate for edit in change)


def relaxation(trials: Trials, cause: Cause, share: float) -> Change | None:
    """Return edits of the limits or the disturbance that were tried and certify, if there are any.

    Only the user can grant them, so they are never written. They build on the setting that came
    nearest. `share` is that of the user's own problem.
    """
    problem = trials.file.problem()
    candidates: Iterator[Change]
    if cause is Cause.CONTRADICTION and not isinstance(problem.disturbance, DisturbanceEstimate):
        estimate = {"estimate": {"margin": DisturbanceEstimate().margin}}
        candidates = iter([(Edit("disturbance", estimate, ""),)])
    elif problem.enforced_limits is not None:
        known = [t for t in (Trial((), share=share), *trials.made) if not math.isnan(t.share)]
        nearest = (
            min(known, key=lambda trial: trial.share)
            if problem.traits.has_history and known
            else None
        )
        if nearest is None and cause not in _ABOUT_THE_LIMITS:
            return None
        candidates = _wider(trials, nearest or Trial((), share=1.0), cause)
    else:
        return None
    return next((edits for edits in candidates if trials.run(edits).certifies), None)


def _wider(trials: Trials, nearest: Trial, cause: Cause) -> Iterator[Change]:
    problem = trials.file.problem()
    key, limits = "state_limits", problem.state_limits
    if cause is Cause.ACTUATOR and problem.input_limits is not None:
        key, limits = "input_limits", problem.input_limits
    if _is_box(limits):
        lower, upper = limits.bounding_box()
        for factor in [factor for factor in _WIDER if factor > nearest.share]:
            more = (factor - 1) * (upper - lower) / 2
            sides = {"lower": lower - more, "upper": upper + more}
            box = {side: [tidy(value) for value in values] for side, values in sides.items()}
            yield (*nearest.edits, Edit(key, box, ""))


def _is_box(limits: Polytope) -> bool:
    return bool((np.count_nonzero(limits.H, axis=1) == 1).all())
