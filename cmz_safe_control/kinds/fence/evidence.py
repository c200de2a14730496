"""What a log must hold before a fence is learned from it, or checked against it."""

from ...errors import Cause, NoCertificateError
from ...model.problem import Problem
from ...model.transitions import Transitions
from ...model.usable_steps import usable_steps
from .bounds import usable_starts
from .coverage import ADVICE, require_driving, require_stops
from .motion import Motion, find_pivot, require_agreement
from .response import LONGEST_STOP
from .stopping import Stopping

_LEAST_STEPS = 200
_LEAST_SECONDS = 15.0
_LEAST_WHOLE = 0.25  # of the steps: those that start an unbroken stretch as long as a stop


def motion_in(problem: Problem, transitions: Transitions) -> Motion:
    """Return the motion in a log that shows a robot driving, turning and stopping."""
    transitions = usable_steps(problem, transitions)
    count, seconds = len(transitions), len(transitions) * problem.sample_time
    if count < _LEAST_STEPS or seconds < _LEAST_SECONDS:
        raise NoCertificateError(
            f"The log has {count} usable steps ({seconds:.3g} s), and a fence needs at least "
            f"{_LEAST_STEPS} and {_LEAST_SECONDS:g} s. {ADVICE}",
            Cause.EXCITATION,
        )
    motion = Motion.of(problem, transitions, 0j)
    require_driving(problem, motion)
    require_agreement(problem, motion)
    require_stops(problem, motion)
    return Motion.of(problem, transitions, find_pivot(motion))


def require_whole_stops(stopping: Stopping, motion: Motion) -> None:
    """Refuse a log whose errors could only be seen over parts of a stop."""
    seconds = stopping.horizon * stopping.sample_time
    if stopping.horizon > LONGEST_STOP:
        raise NoCertificateError(
            f"The robot takes more than {LONGEST_STOP} samples to stop, which is the limit. Use a "
            "longer sample_time, or record harder stops.",
            Cause.SAMPLE_TIME,
        )
    if motion.whole_windows(stopping.horizon, usable_starts(stopping, motion)) < (
        _LEAST_WHOLE * len(motion)
    ):
        raise NoCertificateError(
            f"The log is too broken to show whole stops, which take {seconds:.2g} s: it has "
            f"{(motion.age == 0).sum()} separate runs and {motion.jumps.sum()} jumps of the pose. "
            "If commands were sent only now and then, set `log: {commands_hold: true}`; otherwise "
            "record again with steadier odometry.",
            Cause.ROWS,
        )
