"""The edits that follow from a log's own evidence: its commands' timing, and its faults."""

from collections.abc import Sequence
from contextlib import suppress

from ...errors import Cause, CmzError
from ...kinds.base.finding import Edit, Finding
from ...signals.losses import LogFacts
from ..examination import examine
from .candidates import Candidate, Change
from .holding import commands_hold
from .trials import Trials

_SILENT = 0.1  # the share of steps with no command from which they are worth regaining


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
