"""From a problem with a `history`, and a log, to a tube."""

import math
from collections.abc import Callable, Iterator
from dataclasses import dataclass, replace
from itertools import chain
from typing import TYPE_CHECKING, NamedTuple

import numpy as np

from ... import capacity, progress
from ...arrays import Array
from ...errors import Cause, ContradictionError, InputError, NoCertificateError, NoRoomError
from ...model.problem import DisturbanceEstimate, Problem
from ...model.scaling import Scaling
from ...model.transitions import Transitions
from ...model.usable_steps import usable_steps
from .certificate import TubeCertificate
from .design import USUAL_TIGHTENING, Design
from .estimated import (
    activity,
    examine,
    fitted_steps,
    least_live_error,
    require_hold_out,
    steps_needed,
)
from .excitation import NoEffectError, fit_uncertainty, require_effect, require_excitation
from .guarantee import Coverage, Estimate, ModelBox
from .model import TubeModel, scaling_of
from .ramp import Ramp
from .ramp_search import RATE_LIMITER, SPEED_LOOP, find_ramp
from .regression import Windows, fit
from .stated import Lifting
from .timing import fit_bridge

if TYPE_CHECKING:
    from .nonlinear.columns import Columns

HISTORIES = (1, 2, 3, 4, 6, 8, 12, 16, 24, 32, 48)
_MOST_TRIED = {True: 104, False: 36}  # regressors under `auto`, for an estimated and a stated bound
_WORTH_A_LONGER_HISTORY = 0.9  # of the constraint tightening
_ENOUGH_WIDENING = 1.5  # a history that leaves room to widen the bound so much is long enough
_AUTO_WORK = capacity.MAX_PROOF_WORK / 2  # for each, as several histories are tried
_JUMPS = 0.5  # half-widths of an input, in one sample
_EXACT = 0.02  # of a state's largest change in a sample
_WIDE = 0.5  # a tube that takes so much of a limit is worth slower commands
_MOST_HALVINGS = 4
_TUBE_ROOM = 1.02  # the tuning's tubes are a little short of the check's


class Form(NamedTuple):
    """How a model's backup law is designed, and its nonlinear columns, if it has any."""

    design: type[Design] = Design
    columns: "Columns | None" = None


LINEAR = Form()


@dataclass(frozen=True)
class _Candidate:
    """A design that is still to be checked, and the tightening by which it is compared."""

    design: Design
    evidence: ModelBox | Estimate
    tightening: float


@dataclass(frozen=True)
class _FittedLog:
    """The `steps` of a log that a model is fitted to, under `TubeModel`'s fields of these names.

    `logged` counts the steps before any were left out.
    """

    scaling: Scaling
    steps: Transitions
    coverage: Coverage
    logged: int
    form: Form
    ramp: Ramp | None
    fitted_changes: Array | None = None

    @classmethod
    def of(
        cls, scaling: Scaling, logged: Transitions, form: Form, ramp: Ramp | None
    ) -> "_FittedLog":
        steps = fitted_steps(scaling, logged, ramp, None)
        return cls(scaling, steps, Coverage.of(scaling, steps), len(logged), form, ramp)

    def windows(self, history: int) -> Windows:
        return Windows.of(self.scaling, self.steps, history, self.form.columns)

    def slower(self, share: float) -> "_FittedLog":
        """Return those in which the inputs change by at most this share of the largest change."""
        most = share * self.coverage.changes[len(self.scaling.problem.states) :]
        steps = fitted_steps(self.scaling, self.steps, None, most)
        return replace(
            self, steps=steps, coverage=Coverage.of(self.scaling, steps), fitted_changes=most
        )


def learn(
    problem: Problem, transitions: Transitions, method: str, contraction: float | None
) -> TubeCertificate:
    """Return a tube. `history: auto` takes the shortest with little constraint tightening."""
    refuse_options(method, contraction)
    return learn_with(problem, transitions, histories(problem))


def refuse_options(method: str, contraction: float | None) -> None:
    """Refuse the options that are for a contractive set."""
    if method != "exact" or contraction is not None:
        raise InputError(
            "a problem with `history` gets a tube, which has no contraction and one method; "
            "leave out those options, or remove `history`"
        )


def histories(problem: Problem) -> list[int]:
    """Return the histories to try."""
    if problem.history != "auto" or problem.prior is not None:
        return [problem.history if isinstance(problem.history, int | np.integer) else 1]
    estimated = isinstance(problem.disturbance, DisturbanceEstimate)
    most = max(_MOST_TRIED[estimated] // problem.layout().regressors, 1 + estimated)
    return [history for history in HISTORIES if history <= most]


def learn_with(
    problem: Problem, transitions: Transitions, tried: list[int], form: Form = LINEAR
) -> TubeCertificate:
    """Return the best tube among those of some histories, which are in rising order."""
    scaling, steps = scaling_of(problem), usable_steps(problem, transitions)
    if not isinstance(problem.disturbance, DisturbanceEstimate):
        return _stated_tube(_FittedLog.of(scaling, steps, form, None), tried)
    require_excitation(scaling, steps)
    found, refusals = list[TubeCertificate](), list[NoCertificateError]()

    def attempt(ramp: Ramp | None) -> None:
        try:
            found.append(_tube_with_room(_FittedLog.of(scaling, steps, form, ramp), tried))
        except NoCertificateError as error:
            refusals.append(error)

    may_ramp = tried[-1] > 1 and form.columns is None
    if may_ramp and (ramp := find_ramp(scaling, steps, RATE_LIMITER)):
        attempt(ramp)
    if not found:
        attempt(None)
    # A speed loop takes long to be known after a gap, so it is only for a machine that needs it.
    is_wide = all(_tightening(tube) >= _WIDE for tube in found)
    if is_wide and may_ramp and (ramp := find_ramp(scaling, steps, SPEED_LOOP)):
        attempt(ramp)
    if not found:
        raise min(refusals, key=_refusal_rank)
    return min(found, key=_tightening)


def _tightening(tube: TubeCertificate) -> float:
    return float(tube.error_shares.max())


def _tube_with_room(whole: _FittedLog, tried: list[int]) -> TubeCertificate:
    """Halve the largest change of the inputs, while the tube is wide and the problem has latency.

    What a late command adds to the errors is in proportion to its change, and so is much of what
    a fit cannot know of when a logged command began to act.
    """
    found, refusals = list[TubeCertificate](), list[NoCertificateError]()
    can_halve = whole.scaling.problem.max_latency and tried[-1] > 1
    for halvings in range(1 + _MOST_HALVINGS * bool(can_halve)):
        try:
            found.append(_estimated_tube(whole.slower(0.5**halvings) if halvings else whole, tried))
        except NoCertificateError as error:
            refusals.append(error)
        if found and _tightening(found[-1]) < _WIDE:
            break
    if not found:
        raise min(refusals, key=_refusal_rank)
    return min(found, key=_tightening)


def _estimated_tube(log: _FittedLog, tried: list[int]) -> TubeCertificate:
    refusals: list[NoCertificateError] = []
    # A history of 1 cannot cap how fast things change, so it comes last, if at all.
    longer = tried[1:] if tried[0] == 1 else []
    longer = longer[:1] + [p for p in longer[1:] if _has_data(log.windows(p))]
    last = [] if longer and not _needs_no_caps(log) else tried[:1]
    found = chain.from_iterable(
        _ranked(_each(group, lambda p: _estimated(log, p), refusals)) for group in (longer, last)
    )
    return _first_issued(found, log, refusals)


def _stated_tube(log: _FittedLog, tried: list[int]) -> TubeCertificate:
    steps, refusals = log.steps, list[NoCertificateError]()
    tried = [tried[0], *(p for p in tried[1:] if _work(log, p) <= _AUTO_WORK)]
    if (work := _work(log, tried[0])) > capacity.MAX_PROOF_WORK:
        raise InputError(
            f"a stated disturbance with a history of {tried[0]} and {len(steps):,} steps is "
            f"{work / capacity.MAX_PROOF_WORK:.2g} times the limit on the work of a proof; "
            "lower history, use a part of the log, or estimate the disturbance"
        )
    found = _each(tried, lambda p: _stated(log, p), refusals)
    return _first_issued(found, log, refusals)


def _first_issued(
    found: Iterator[_Candidate],
    log: _FittedLog,
    refusals: list[NoCertificateError],
) -> TubeCertificate:
    for candidate in found:
        progress.report("checking the tube")
        try:
            certificate = candidate.design.issue(candidate.evidence, log.coverage, log.logged)
            if certificate.estimated:
                require_effect(log.scaling, log.steps, certificate.history)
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
        if best.tightening < USUAL_TIGHTENING / _ENOUGH_WIDENING:
            break
    return iter(sorted(seen, key=lambda candidate: (candidate is not best, candidate.tightening)))


def _refusal_rank(refusal: NoCertificateError) -> tuple[int, float]:
    """Order refusals, so that the user hears of the attempt that came nearest."""
    if isinstance(refusal, NoEffectError):
        return -2, 0.0
    if refusal.cause is Cause.KEEP_OUT:
        return -1, 0.0
    if isinstance(refusal, NoRoomError) and np.isfinite(refusal.share):
        return 2, refusal.share
    if isinstance(refusal, ContradictionError):
        return 4, -refusal.sample
    return {Cause.SIZE: 0, Cause.ESTIMATE: 1}.get(refusal.cause, 3), 0.0


def _work(log: _FittedLog, history: int) -> float:
    unknowns = log.windows(history).unknowns
    return len(log.scaling.problem.states) * unknowns**4 * math.sqrt(len(log.steps))


def _needs_no_caps(log: _FittedLog) -> bool:
    """Say whether the log's commands jump, or one sample predicts the next all but exactly."""
    if log.ramp is not None or log.fitted_changes is not None:
        return False
    scaling, coverage = log.scaling, log.coverage
    windows = log.windows(1)
    if (coverage.changes[len(scaling.problem.states) :] >= _JUMPS).all():
        return True
    if len(windows) < steps_needed(windows):
        return False
    errors = np.abs(windows.errors(fit(windows).theta)).max(axis=0)
    return bool((errors <= _EXACT * coverage.changes[: len(errors)]).all())


def _has_data(windows: Windows) -> bool:
    return len(windows) > 0 and int(activity(windows)[1].sum()) >= steps_needed(windows)


def _stated(log: _FittedLog, history: int) -> _Candidate:
    lifting = Lifting(log.scaling, history, log.form.columns)
    box = ModelBox(*lifting.identify(log.steps).scaled_box)
    design = log.form.design.of(lifting.central_model(box))
    return _Candidate(design, box, design.size(design.model.error))


def _estimated(log: _FittedLog, history: int) -> _Candidate:
    scaling, coverage = log.scaling, log.coverage
    windows = log.windows(history)
    examined = examine(scaling, windows)
    theta, largest = examined.fit.theta, examined.estimate.largest
    bridge = fit_bridge(windows, theta) if scaling.problem.bridge_lost_states else None
    model = TubeModel(scaling, history, theta, largest, None, log.ramp, log.fitted_changes, bridge)
    model = replace(model, columns=log.form.columns)
    error = least_live_error(model, windows, coverage)
    model = replace(model, error=error)
    model = model.within(coverage.changes) if history > 1 else model
    design = log.form.design.of(log.form.design.refined(model, examined, windows))
    error = error + fit_uncertainty(design.model, design.tuning.gain, design.rest, examined)
    if design.tightening(error).max() < 1:  # otherwise the lack of room is the first thing to mend
        require_hold_out(examined.estimate)
    tightening = design.size(np.maximum(error, examined.hold_out_error))
    widened = _widened(design, error)
    if (bias := design.model.bias) is not None:  # all that was added to the bound may last
        bias = (bias + error - design.model.error) * widened / error
    error = widened
    changes = design.model.changes
    if changes is not None:  # what was logged is left for plans, beside what errors may cause
        tubes = (design.tuning.spread @ error)[design.model.limits.hard :]
        changes = np.minimum(changes + _TUBE_ROOM * tubes, model.hard_changes)
    model = replace(design.model, error=error, changes=changes, bias=bias)
    return _Candidate(replace(design, model=model), examined.estimate, tightening)


def _widened(design: Design, error: Array) -> Array:
    """Return a bound that is no less, and tightens some limit by about the usual share."""
    factor = max(1.0, USUAL_TIGHTENING / design.tightening(error).max())
    # What a linearisation misses grows faster than the bound.
    while factor > 1 and design.tightening(factor * error).max() > _TUBE_ROOM * USUAL_TIGHTENING:
        factor = max(1.0, factor / _TUBE_ROOM**2)
    return error * factor
