"""All that a log itself shows of why a problem has no certificate, the likeliest cause first."""

from collections.abc import Sequence
from dataclasses import replace

import numpy as np

from .. import capacity
from ..errors import Cause
from ..kinds.base.diagnosis import Edit, Finding
from ..model.excitation import moving_together
from ..model.log_settings import Column
from ..model.problem import Problem
from ..model.transitions import Transitions
from ..progress import report
from .checks.clocks import late_commands
from .checks.faults import Fault, covered, find_faults, placeholder
from .checks.fit import SOME_GAIN, Mask, Shape, Steps, spread_of, thinned, unexplained
from .checks.nonlinear import nonlinear_terms
from .checks.saturation import saturation
from .checks.structure import missing_dynamics
from .checks.units import far_outside, far_too_small

HISTORIES = (1, 2, 3, 4, 6, 8)  # enough to stand in for `history: auto`
_FEWEST_STEPS = 20
_LISTED = 6
_DIGITS = 9  # so that a zero is still one after scaling
_LAGS_AFTER_A_FAULT = 8
# What these findings name, a richer linear model on the sound steps would explain.
_LINEAR = (Cause.ROWS, Cause.DEAD_TIME, Cause.MISSING_STATE)
_MAY_BE_NONLINEAR = (Cause.MISSING_STATE, Cause.SAMPLE_TIME)
_FURTHER = 4  # samples that such a model looks back
_NEARLY_AS_LARGE = 0.7
_LARGE, _RARE = 3, 0.15  # errors over a third of the largest, in under this share of the steps
_OVERPOWERED = (
    "too large a disturbance. The log is mostly far outside the limits, and the commands explain "
    "little of its motion. Wrong units would look like this too."
)


def examine(problem: Problem, transitions: Transitions) -> list[Finding]:
    """Return the findings. It takes only least squares, and tries no remedy."""
    report("looking for the cause in the log")
    findings = [far_outside(problem, transitions)]
    if len(transitions) >= _FEWEST_STEPS:
        steps = Steps.of(problem, transitions)
        if findings[0] and _is_driven_by_disturbance(steps):
            findings = [
                Finding(Cause.DISTURBANCE, _OVERPOWERED),
                replace(findings[0], is_final=False),
            ]
        faults = find_faults(steps)
        sound = ~covered(steps, faults, _LAGS_AFTER_A_FAULT)
        misfits = _misfits(problem, steps, sound) if sound.sum() >= _FEWEST_STEPS else []
        # While commands are paired with the wrong steps, what they cause can pass for a fault.
        if any(finding and finding.edits for finding in misfits):
            faults = [fault for fault in faults if fault.certain]
        findings += [_faulty(problem, transitions, steps, faults), *misfits]
        if all(not misfit or misfit.cause in _MAY_BE_NONLINEAR for misfit in misfits):
            findings.insert(
                len(findings) - len(misfits), nonlinear_terms(problem, transitions[sound])
            )
    return [finding for finding in findings if finding]


def with_largest_errors(
    problem: Problem, transitions: Transitions, findings: Sequence[Finding]
) -> list[Finding]:
    """Put the errors that set an estimated bound first, unless the findings account for them.

    They do not if a richer model, without the faults, still misses by nearly as much.
    """
    if len(transitions) < _FEWEST_STEPS or any(f.cause not in _LINEAR for f in findings):
        return list(findings)
    steps = Steps.of(problem, transitions)
    everything, faults = np.ones(len(steps), dtype=bool), find_faults(steps)
    sound = ~covered(steps, faults, _LAGS_AFTER_A_FAULT)
    history = history_of(problem, steps, sound)
    delays = [edit.value for f in findings for edit in f.edits if edit.key == "input_delay"]
    depth = 1 + steps.reach(max([history + _FURTHER, *(delay + history for delay in delays)]))
    stated = np.nan_to_num(np.abs(steps.errors(Shape.looking_back(history), everything)))
    left = np.nan_to_num(np.abs(steps.errors(Shape.looking_back(depth), sound))) * sound[:, None]
    if findings and (left.max(axis=0) < _NEARLY_AS_LARGE * stated.max(axis=0)).any():
        return list(findings)
    errors = (left if findings else stated) * steps.state_unit
    lower, upper = problem.state_limits.bounding_box()
    state = int((errors.max(axis=0) / (upper - lower)).argmax())
    own = errors[errors[:, state] > 0, state]
    if not len(own):
        return list(findings)
    large = int((own > own.max() / _LARGE).sum())
    sort = "knocks, end stops, slip or gusts" if large < _RARE * len(own) else "noise or a load"
    model = "model with these terms" if problem.traits.has_terms else "linear model of the log"
    text = (
        f"errors that no {model} explains, as from {sort}. In "
        f"{steps.state_names[state]} they are typically {np.median(own):.2g}, and reach "
        f"{own.max():.3g} at {transitions.origin(int(errors[:, state].argmax()))}. The bound must "
        f"cover them all, and {large:,} of {len(own):,} steps have over a third of the largest."
    )
    return [Finding(Cause.DISTURBANCE, text), *findings]


def doubts(problem: Problem, transitions: Transitions) -> list[Finding]:
    """Return what can make a certificate one of another machine, although it fits the log."""
    findings = [far_outside(problem, transitions) or far_too_small(problem, transitions)]
    if len(transitions) >= _FEWEST_STEPS:
        steps = Steps.of(problem, transitions)
        findings.append(late_commands(problem, steps, np.ones(len(steps), dtype=bool)))
    return [finding for finding in findings if finding]


def history_of(problem: Problem, steps: Steps, sound: Mask) -> int:
    """Return how far the problem's model looks back, or is likely to."""
    if problem.history == "auto":
        return steps.best_history(HISTORIES, sound)
    return int(problem.history or 1)


def _is_driven_by_disturbance(steps: Steps) -> bool:
    """Say whether commands and history explain little of the least foreseen state."""
    which = thinned(steps.earlier >= 1)
    if not steps.can_fit(Shape.looking_back(2), len(which)):
        return False
    past = np.c_[steps.states[which], np.ones(len(which))]
    uncommanded = spread_of(unexplained(steps.following[which], past))
    is_little = uncommanded < SOME_GAIN * steps.spread(Shape.looking_back(2), which)
    return bool(is_little[uncommanded.argmax()])


def _misfits(problem: Problem, steps: Steps, sound: Mask) -> list[Finding | None]:
    which = thinned(sound)
    if together := moving_together(problem.inputs, steps.inputs[which]):
        return [Finding(Cause.EXCITATION, f"too little excitation: {together}.", is_final=True)]
    if late := late_commands(problem, steps, sound):
        return [late]
    if problem.traits.covers_timing:
        return []
    history = history_of(problem, steps, sound)
    lacking = missing_dynamics(problem, steps, sound, history)
    delayed = lacking is not None and lacking.cause is Cause.DEAD_TIME
    delay = max(lacking.edits[0].value - problem.input_delay, 0) if lacking and delayed else 0
    depth = 1 + steps.reach(max(history - 1, 1))
    shapes = (Shape.looking_back(history), Shape(depth, range(max(delay - 1, 0), delay + depth)))
    # Clipping looks like a lag to a model that cannot clip, so a lag counts only without it.
    clipped = saturation(steps, sound, shapes[1]) or (
        None if lacking else saturation(steps, sound, shapes[0])
    )
    # These fits are linear, and would take what the terms explain for a missing state.
    if (problem.history == "auto" or problem.traits.has_terms) and not delayed:
        return [clipped]
    return [clipped, lacking if delayed or not clipped else None]


def _faulty(
    problem: Problem, transitions: Transitions, steps: Steps, faults: list[Fault]
) -> Finding | None:
    if not faults:
        return None
    told = [_described(problem, transitions, steps, fault) for fault in faults]
    edits: tuple[Edit, ...] = ()
    times, logs = transitions.times, transitions.logs
    if times is not None and logs is not None and len(faults) <= capacity.MAX_SKIPS:
        several = len(set(logs)) > 1
        edits = tuple(
            Edit(
                "log.skip", {"log": logs[f.steps.start], "seconds": span} if several else span, why
            )
            for f, why in zip(faults, told, strict=True)
            if np.isfinite(span := skipped_seconds(problem, transitions, f)).all()
        )
    more = f"\n  and {len(told) - _LISTED} more" if len(told) > _LISTED else ""
    listing = "".join(f"\n  {line}" for line in told[:_LISTED])
    return Finding(
        Cause.ROWS,
        f"parts of the log do not fit the running machine:{listing}{more}\n"
        "`log: {skip: ...}` leaves them out. If the machine really did this, the refusal stands.",
        edits,
    )


def skipped_seconds(problem: Problem, transitions: Transitions, fault: Fault) -> list[float]:
    """Return the segment of `log.skip` that holds a fault's values and no others."""
    assert transitions.times is not None
    first, last = transitions.times[[fault.steps[0], fault.steps[-1]]]
    half = problem.sample_time / 2
    if fault.kind != "spike" and fault.steps.start == 0:
        first -= problem.sample_time
    digits = 2 - int(np.floor(np.log10(half)))
    return [max(round(float(first - half), digits), 0.0), round(float(last + half), digits)]


def _described(problem: Problem, transitions: Transitions, steps: Steps, fault: Fault) -> str:
    name, first, last = steps.state_names[fault.state], fault.steps[0], fault.steps[-1]
    column = problem.states.index(name)
    values = transitions.next_states[fault.steps, column]
    source = Column.of(name, problem.columns).source
    if source != name:
        name += f" (column {source})" if isinstance(source, int) else f" ({source})"
    times = np.full(len(transitions), np.nan) if transitions.times is None else transitions.times
    where = transitions.origin(first) if np.isnan(times[first]) else ""
    if fault.kind == "spike":
        value = values[np.abs(values - transitions.states[first, column]).argmax()]
        when = where or f"{times[first]:.6g} s ({transitions.origin(first)})"
        return f"a spike: {name} is {value:.5g} at {when}, and then comes back"
    when = f"from {where} to {transitions.rows[last]}"
    if not where:
        log = "" if transitions.logs is None else f" of {transitions.logs[first]}"
        start = times[first] - (problem.sample_time if first == 0 else 0)
        since = "at" if start == times[last] else f"from {max(round(start, 6), 0):.6g} to"
        when = f"{since} {times[last]:.6g} s{log}"
    if fault.kind == "dropout":
        value = placeholder(steps, fault) * steps.state_unit[fault.state]
        value = round(value + steps.state_middle[fault.state], _DIGITS) + 0.0
        return f"{when} the sensor seems to drop out: {name} is exactly {value:.6g}"
    if fault.kind == "off":
        return f"{when} the machine seems off: {name} stays near {values.mean():.3g} under commands"
    return (
        f"{when} the machine seems to be handled: {name} swings between {values.min():.3g} and "
        f"{values.max():.3g} with no command"
    )
