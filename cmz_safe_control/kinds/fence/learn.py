"""From a problem with a fence, and a log of driving, to a certificate."""

from dataclasses import replace

from ... import capacity
from ...errors import Cause, InputError, NoCertificateError
from ...model.fence import CAR
from ...model.problem import DisturbanceEstimate, Problem
from ...model.transitions import Transitions
from ...model.usable_steps import usable_steps
from ..base.diagnosis import Diagnosis, Review
from .bounds import MOST_FAILING, estimate_bounds, hold_out_test, worst_step
from .certificate import FenceCertificate
from .check import LEAST_WINDOWS
from .coverage import (
    ADVICE,
    covered_commands,
    covered_effort,
    motion_in,
    require_whole_stops,
    top_rates,
)
from .fitting import fit_responses
from .holonomic import AHEAD, PREFIXES, SIDEWAYS, axis_problem, steps_by_axis
from .motion import Motion
from .stopping import Stopping
from .stops import follow_stops


def learn(
    problem: Problem, transitions: Transitions, method: str, contraction: float | None
) -> FenceCertificate:
    """Return how this robot stops, with bounds on the errors that passed a hold-out test."""
    if method != "exact" or contraction is not None:
        raise InputError("a fence has no method or contraction to choose; leave them out")
    assert problem.fence is not None
    if (corners := sum(map(len, problem.fence.rings()))) > capacity.MAX_BORDER_CORNERS:
        raise InputError(
            f"fence.keep_out: the zones cross so often that the ground they leave has {corners:,} "
            f"corners, and the limit is {capacity.MAX_BORDER_CORNERS:,}; merge or simplify them"
        )
    fence, by_axis = problem.fence, steps_by_axis(problem, transitions)
    if len(by_axis) == 1:
        return _learn_axis(problem, by_axis[0], fence.drive)
    axes = []
    for axis, steps in enumerate(by_axis):
        try:
            axes.append(_learn_axis(axis_problem(problem, axis), steps, fence.drive))
        except NoCertificateError as error:
            error.args = (PREFIXES[axis].capitalize() + str(error),)
            raise
    certificate = replace(axes[AHEAD], fenced=problem, sideways=axes[SIDEWAYS])
    commands = usable_steps(problem, transitions).inputs.T
    together = covered_effort(commands, certificate.covered, problem.sample_time)
    if not fence.fits(fence.inner_radius + certificate.standoff):
        raise NoCertificateError(_too_small(certificate), Cause.DISTURBANCE)
    return replace(certificate, all_together=together)


def _learn_axis(problem: Problem, transitions: Transitions, drive: str) -> FenceCertificate:
    assert isinstance(problem.disturbance, DisturbanceEstimate)
    margin, steers = problem.disturbance.margin, drive == CAR
    motion = motion_in(problem, transitions, drive)
    responses, saturation = fit_responses(problem, motion, steers)
    covered = tuple(covered_commands(problem, motion, responses, saturation, steers).tolist())
    stopping = Stopping(
        problem.sample_time,
        problem.input_delay,
        responses,
        covered,
        tuple(top_rates(motion).tolist()),
        covered_effort(motion.commands, covered, problem.sample_time),
        motion.pivot,
        saturation,
        drive,
    )
    require_whole_stops(stopping, motion)
    bounds, tail = follow_stops(stopping, estimate_bounds(stopping, motion, margin), motion, margin)
    certificate = FenceCertificate(
        problem,
        stopping,
        bounds,
        motion.jump_thresholds(margin),
        hold_out_test(stopping, motion, margin),
        len(motion),
        tail,
    )
    _require_use(certificate, motion)
    return certificate


def _too_small(certificate: FenceCertificate) -> str:
    return (
        f"The fence is too small for this robot: its errors need {certificate.standoff:.2g} m "
        "between its rim and the fence, on every side. Draw the fence larger, or measure the pose "
        "better."
    )


def _require_use(certificate: FenceCertificate, motion: Motion) -> None:
    """Refuse bounds that failed their test, or that leave the robot no room."""
    failed, tried = certificate.held_back
    if tried < LEAST_WINDOWS:
        raise NoCertificateError(
            f"The log has too little driving to test the error bounds on. {ADVICE}",
            Cause.EXCITATION,
        )
    if failed > MOST_FAILING * tried:
        cause = Cause.ESTIMATE
        trouble = (
            f"The estimated bounds failed their own test: set on the first three quarters of the "
            f"driving, they were exceeded on {failed} of the {tried} prediction windows after it. "
            "Record longer, with the same load and floor throughout, or raise "
            "disturbance.estimate.margin."
        )
    elif not certificate.fence.fits(certificate.fence.inner_radius + certificate.standoff):
        cause, trouble = Cause.DISTURBANCE, _too_small(certificate)
    else:
        return
    origin = motion.steps.origin(worst_step(certificate.stopping, motion))
    raise NoCertificateError(
        f"{trouble} The largest error starts at {origin}; if the robot was pushed or carried "
        "there, leave that out with `log: {skip: ...}`.",
        cause,
    )


class FenceDiagnosis(Diagnosis[FenceCertificate]):
    """Says what became of the steps that the log's rates do not explain."""

    def review(self, certificate: FenceCertificate, transitions: Transitions) -> Review:
        steps = steps_by_axis(certificate.problem, transitions)[AHEAD]
        motion = Motion.of(certificate.axes[AHEAD].problem, steps, certificate.stopping.pivot)
        sorts = {
            "are skids, and count as motion": motion.outliers & ~motion.jumps,
            "were taken for jumps of the localisation, and left out": motion.jumps,
        }
        return Review(
            [
                f"Note: {which.sum():,} step(s) in which the pose does not move as the rates say "
                f"{what}; the first ends at {steps.origin(int(which.argmax()))}."
                for what, which in sorts.items()
                if which.any()
            ]
        )
