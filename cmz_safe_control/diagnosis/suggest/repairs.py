"""The edits that follow from a log's own evidence: its commands' timing, and its faults."""

from collections.abc import Sequence
from contextlib import suppress
from dataclasses import replace

import numpy as np

from ...errors import Cause, CmzError
from ...kinds.base.diagnosis import Edit, Finding
from ...model.problem import Problem
from ...model.transitions import Transitions
from ...signals.losses import LogFacts
from ..checks.fit import Shape, Steps, thinned
from ..examination import examine
from .candidates import Candidate, Change
from .trials import Trials

_SILENT = 0.1  # the share of steps with no command from which they are worth regaining
_TIMEOUTS = (0.2, 0.5, 1.0, 2.0, 5.0)  # seconds after which a driver might stop instead
_BETTER = 1.02  # by which a timeout must fit better to count against holding


def repairs_for(
    trials: Trials, facts: Sequence[LogFacts], findings: Sequence[Finding], first: Change = ()
) -> Candidate:
    """Put the timing right, after the `first` edits, and look for faults in what is then read."""
    hold = _hold(trials, facts, first)
    findings = _examined(trials, first + hold, findings)
    timing = _edits_of(findings, Cause.CLOCK, Cause.DEAD_TIME)
    if timing:
        findings = _examined(trials, first + hold + timing, findings)
    changes = (first, hold, timing, _edits_of(findings, Cause.ROWS))
    return tuple(change for change in changes if change)


def _hold(trials: Trials, facts: Sequence[LogFacts], first: Change) -> Change:
    """Return the edit that holds commands, only if the machine is seen to have held them."""
    silent = sum(log.lost_to_silence for log in facts)
    steps = sum(log.possible_steps for log in facts)
    if trials.file.problem().log.commands_hold or silent <= _SILENT * steps:
        return ()
    why = (
        f"{silent:,} steps have no recent command, and in them the machine goes on as if the "
        "last one held. Check that the driver has no timeout"
    )
    hold = (Edit("log.commands_hold", True, why),)
    with suppress(CmzError):
        if commands_hold(*trials.read(first), trials.read(first + hold)[1]):
            return hold
    return ()


def _examined(trials: Trials, edits: Change, earlier: Sequence[Finding]) -> Sequence[Finding]:
    # A delay past the limit cannot be read, but may still serve at a longer sample time.
    with suppress(CmzError):
        if edits:
            return examine(*trials.read(edits))
    return earlier


def _edits_of(findings: Sequence[Finding], *causes: Cause) -> Change:
    return tuple(edit for finding in findings if finding.cause in causes for edit in finding.edits)


def commands_hold(problem: Problem, heard: Transitions, held: Transitions) -> bool:
    """Say whether the steps in `held` that `heard` lacks fit no better with a timeout to zero."""
    if held.times is None or held.logs is None or len(held) <= len(heard):
        return False
    known = (
        set()
        if heard.times is None or heard.logs is None
        else {*zip(heard.logs, heard.times, strict=True)}
    )
    silent = np.array([step not in known for step in zip(held.logs, held.times, strict=True)])
    silent[1:] &= (held.inputs[1:] == held.inputs[:-1]).all(axis=1)
    count = np.arange(len(held))
    silence = (count - np.maximum.accumulate(np.where(silent, 0, count))) * problem.sample_time
    steps = Steps.of(problem, held)
    shape = Shape(1 + steps.reach(1), range(1 + steps.reach(3)))
    which = thinned(steps.seen_by(shape))
    holding, zero = steps.spread(shape, which), -steps.input_middle / steps.input_unit
    for timeout in _TIMEOUTS:
        stopped = np.where((silence >= timeout)[:, None], zero, steps.inputs)
        if not (_BETTER * replace(steps, inputs=stopped).spread(shape, which) > holding).all():
            return False
    return True
