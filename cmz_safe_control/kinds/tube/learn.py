"""From a problem with a `history`, and a log, to a tube."""

import math
from collections.abc import Callable, Iterator
from dataclasses import dataclass, replace
from itertools import chain

import numpy as np

from ... import capacity, progress
from ...errors import Cause, ContradictionError, InputError, NoCertificateError, NoRoomError
from ...model.problem import DisturbanceEstimate, Problem
from ...model.scaling import Scaling
from ...model.transitions import Transitions
from ...model.usable_steps import usable_steps
from .certificate import TubeCertificate
from .design import Design
from .estimated import activity, examine, least_error, require_hold_out, steps_needed
from .excitation import NoEffectError, fit_uncertainty, require_effect, require_excitation
from .guarantee import Coverage, Estimate, ModelBox
from .model import TubeModel, scaling_of
from .regression import Windows, fit
from .stated import central_model, identify_models

HISTORIES = (1, 2, 3, 4, 6, 8, 12, 16, 24, 32, 48)
_MOST_TRIED = {True: 104, False: 36}  # regressors under `auto`, for an estimated and a stated bound
_WORTH_A_LONGER_HISTORY = 0.9  # of the constraint tightening
# An estimated bound is widened until it tightens some limit by at least this share.
_USUAL_TIGHTENING = 0.15
_ENOUGH_WIDENING = 1.5  # a history that leaves room to widen the bound so much is long enough
_AUTO_WORK = capacity.MAX_PROOF_WORK / 2  # for each, as several histories are tried
_JUMPS = 0.5  # half-widths of an input, in one sample
_EXACT = 0.02  # of a state's largest change in a sample
_TUBE_ROOM = 1.02  # the tuning's tubes are a little short of the check's


@dataclass(frozen=True)
class _Candidate:
    """A design that is still to be checked, and the tightening by which it is compared."""

    design: Design
    evidence: ModelBox | Estimate
    tightening: float


def learn(
    problem: Problem, transitions: Transitions, method: str, contraction: float | None
) -> TubeCertificate:
    """Return a tube. `history: auto` takes the shortest with little constraint tightening."""
    if method != "exact" or contraction is not None:
        raise InputError(
            "a problem with `history` gets a tube, which has no contraction and one method; "
            "leave out those options, or remove `history`"
        )
    return learn_with(problem, transitions, _histories(problem))


def _histories(problem: Problem) -> list[int]:
    """Return the histories to try."""
    if problem.history != "auto" or problem.prior is not None:
        return [problem.history if isinstance(problem.history, int | np.integer) else 1]
    estimated = isinstance(problem.disturbance, DisturbanceEstimate)
    most = max(_MOST_TRIED[estimated] // problem.layout().regressors, 1 + estimated)
    return [history for history in HISTORIES if history <= most]


def learn_with(problem: Problem, transitions: Transitions, tried: list[int]) -> TubeCertificate:
    """Return the best tube among those of some histories, which are in rising order."""
    scaling, steps = scaling_of(problem), usable_steps(problem, transitions)
    coverage = Coverage.of(scaling, steps)
    refusals: list[NoCertificateError] = []
    if isinstance(problem.disturbance, DisturbanceEstimate):
        require_excitation(scaling, steps)
        # A history of 1 cannot cap how fast things change, so it comes last, if at all.
        longer = tried[1:] if tried[0] == 1 else []
        longer = longer[:1] + [p for p in longer[1:] if _has_data(scaling, steps, p)]
        last = [] if longer and not _needs_no_caps(scaling, steps, coverage) else tried[:1]
        found: Iterator[_Candidate] = chain.from_iterable(
            _ranked(_each(group, lambda p: _estimated(scaling, steps, coverage, p), refusals))
            for group in (longer, last)
        )
    else:
        tried = [tried[0], *(p for p in tried[1:] if _work(problem, steps, p) <= _AUTO_WORK)]
        if (work := _work(problem, steps, tried[0])) > capacity.MAX_PROOF_WORK:
            raise InputError(
                f"a stated disturbance with a history of {tried[0]} and {len(steps):,} steps is "
                f"{work / capacity.MAX_PROOF_WORK:.2g} times the limit on the work of a proof; "
                "lower history, use a part of the log, or estimate the disturbance"
            )
        found = _each(tried, lambda p: _stated(scaling, steps, p), refusals)
    for candidate in found:
        progress.report("checking the tube")
        try:
            certificate = candidate.design.issue(candidate.evidence, coverage, len(steps))
            if certificate.estimated:
                require_effect(scaling, steps, certificate.history)
            return certificate
        except NoCertificateError as error:
            refusals.append(error)
    raise min(refusals, key=_refusal_rank)


def _each(
    tried: list[int], build: Callable[[int], _Candidate], refusals: list[NoCertificateError]
) -> Iterator[_Candidate]:
    for done, history in enumerate(tried):
        progress.report(f"fitting a history of {history}", done, len(tried))
        try:
            yield build(history)
        except NoCertificateError as error:
            refusals.append(error)


def _ranked(candidates: Iterator[_Candidate]) -> Iterator[_Candidate]:
    """Put the best first. A longer history is slower and estimates more, so must be much better."""
    seen: list[_Candidate] = []
    best = None
    for candidate in candidates:
        seen.append(candidate)
        if best is None or candidate.tightening < _WORTH_A_LONGER_HISTORY * best.tightening:
            best = candidate
        if best.tightening < _USUAL_TIGHTENING / _ENOUGH_WIDENING:
            break
    return iter(sorted(seen, key=lambda candidate: (candidate is not best, candidate.tightening)))


def _refusal_rank(refusal: NoCertificateError) -> tuple[int, float]:
    """Order refusals, so that the user hears of the attempt that came nearest."""
    if isinstance(refusal, NoEffectError):
        return -1, 0.0
    if isinstance(refusal, NoRoomError) and np.isfinite(refusal.share):
        return 2, refusal.share
    if isinstance(refusal, ContradictionError):
        return 4, -refusal.sample
    return {Cause.SIZE: 0, Cause.ESTIMATE: 1}.get(refusal.cause, 3), 0.0


def _work(problem: Problem, steps: Transitions, history: int) -> float:
    unknowns = problem.layout(history).regressors + 1
    return len(problem.states) * unknowns**4 * math.sqrt(len(steps))


def _needs_no_caps(scaling: Scaling, steps: Transitions, coverage: Coverage) -> bool:
    """Say whether the log's commands jump, or one sample predicts the next all but exactly."""
    windows = Windows.of(scaling, steps, 1)
    if (coverage.changes[len(scaling.problem.states) :] >= _JUMPS).all():
        return True
    if len(windows) < steps_needed(windows):
        return False
    errors = np.abs(windows.errors(fit(windows).theta)).max(axis=0)
    return bool((errors <= _EXACT * coverage.changes[: len(errors)]).all())


def _has_data(scaling: Scaling, steps: Transitions, history: int) -> bool:
    windows = Windows.of(scaling, steps, history)
    return len(windows) > 0 and int(activity(windows)[1].sum()) >= steps_needed(windows)


def _stated(scaling: Scaling, steps: Transitions, history: int) -> _Candidate:
    box = ModelBox(*identify_models(scaling, steps, history).scaled_box)
    design = Design.of(central_model(scaling, history, box))
    return _Candidate(design, box, design.tightening(design.model.error).max())


def _estimated(
    scaling: Scaling, steps: Transitions, coverage: Coverage, history: int
) -> _Candidate:
    examined = examine(scaling, Windows.of(scaling, steps, history))
    error = least_error(scaling, examined.estimate.largest)
    model = TubeModel(scaling, history, examined.fit.theta, error)
    design = Design.of(model.within(coverage.changes) if history > 1 else model)
    error = error + fit_uncertainty(design.model, design.tuning.gain, design.rest, examined)
    if design.tightening(error).max() < 1:  # otherwise the lack of room is the first thing to mend
        require_hold_out(examined.estimate)
    tightening = design.tightening(np.maximum(error, examined.hold_out_error)).max()
    error = error * max(1.0, _USUAL_TIGHTENING / design.tightening(error).max())
    changes = design.model.changes
    if changes is not None:  # what was logged is left for plans, beside what errors may cause
        tubes = (design.tuning.spread @ error)[design.model.limits.hard :]
        changes = changes + _TUBE_ROOM * tubes
    model = replace(design.model, error=error, changes=changes)
    return _Candidate(replace(design, model=model), examined.estimate, tightening)
