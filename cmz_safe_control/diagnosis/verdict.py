"""The whole answer to a refusal of logs in files: the causes, and the remedies that were tried."""

import time
from collections.abc import Sequence
from dataclasses import dataclass, replace

import numpy as np

from ..errors import Cause, NoCertificateError
from ..kinds.base.diagnosis import Finding
from ..logs.log_file import Logs
from .causes import Request, explained, findings_for
from .problem_text import ProblemText, flow
from .suggest.between_samples import BetweenSamples
from .suggest.candidates import Change
from .suggest.search import relaxation, search
from .suggest.trials import Trial, Trials, allowance, settings_of, share_in

_MOST_SEGMENTS_TOLD = 12
_NEED_A_REASON = ("log.commands_hold", "log.commands_late", "log.clock")


@dataclass(frozen=True)
class Verdict:
    """`error` says all of it in words. `remedies` are problems that certify, the best first."""

    error: NoCertificateError
    remedies: list[ProblemText]


def verdict_on(
    error: NoCertificateError,
    file: ProblemText,
    logs: Logs,
    request: Request,
    destination: str,
    seconds_spent: float,
) -> Verdict:
    """Explain why `file` was refused, and search for changes, to be saved at `destination`."""
    started = time.process_time() - seconds_spent
    problem = file.problem()
    transitions, facts = logs.read(problem)
    findings = findings_for(error, problem, transitions)
    rows = sum(int(log.seconds / log.spacing) for log in facts if log.spacing)
    trials = Trials(file, logs, request, destination, started + allowance(problem, rows))
    every_input_varies = len(transitions) > 0 and np.ptp(transitions.inputs, axis=0).all()
    is_open = error.cause is not Cause.METHOD and not error.is_final
    is_open &= not any(finding.is_final for finding in findings)
    # A log with next to no steps may get them from `commands_hold`.
    is_open &= every_input_varies or any(log.lost_to_silence for log in facts)
    between = BetweenSamples(problem, transitions)
    remedies = search(trials, facts, findings, between, error.cause) if is_open else []
    if not remedies and not trials.is_cut_short:
        # Noise is not the cause where neither history nor a longer sample time helped.
        findings = [finding for finding in findings if finding.cause is not Cause.SAMPLE_TIME]
    elif remedies and not findings:
        findings = _shown_by(remedies[0])
    told = explained(error, problem, transitions, findings, request.contraction)
    lines = [str(told)]
    for rank, edits in enumerate(remedies):
        remedies[rank], caution = _with_caution(edits, between)
        lines.append(
            f"{'Or try' if rank else 'Try'} {_told(edits)}, with which these logs certify."
        )
        unsaid = (e.why for e in edits if e.key in _NEED_A_REASON and e.why not in lines[0])
        lines += [f"  Note: {why}." for why in (*unsaid, caution) if why]
    granted: Change | None = tuple(edit for f in findings if f.is_final for edit in f.edits)
    if is_open and not remedies:
        lines += _failures(trials.made, trials.is_cut_short)
        granted = relaxation(trials, told.cause, share_in(error))
    if granted and trials.run(granted).certifies:
        lines.append(
            f"They would certify with {_told(granted)}. That changes the guarantee, and only you "
            "can say whether it suits the machine."
        )
    refusal = NoCertificateError("\n".join(lines), told.cause)
    return Verdict(refusal, [trials.text(edits) for edits in remedies])


def _with_caution(edits: Change, between: BetweenSamples) -> tuple[Change, str]:
    """Return what a longer sample time would overlook, and the edits with that in their comment."""
    for place, edit in enumerate(edits):
        if edit.key == "sample_time" and (caution := between.caution(edit.value)):
            told = replace(edit, why=f"{edit.why}; {caution}")
            return (*edits[:place], told, *edits[place + 1 :]), caution
    return edits, ""


def _shown_by(edits: Change) -> list[Finding]:
    """Return the cause that a remedy shows, where the log's own evidence named none."""
    if all(edit.key != "sample_time" for edit in edits):
        return []
    why = "the errors of many short steps add up to more than those of a few long ones"
    return [Finding(Cause.SAMPLE_TIME, f"too short a sample time for this log: {why}.")]


def _failures(made: Sequence[Trial], is_cut_short: bool) -> list[str]:
    if not made and not is_cut_short:
        return []
    edits = [edit for trial in made for edit in trial.edits]
    keys = list(dict.fromkeys(edit.key for edit in edits))
    if periods := [edit.value for edit in edits if edit.key == "sample_time"]:
        keys[keys.index("sample_time")] += f" up to {flow(max(periods))}"
    which = f" ({', '.join(keys)})" if keys else ""
    end = ", in the time allowed" if is_cut_short else ""
    return [f"{len(made)} other setting(s) were tried{which}{end}, and none certifies."]


def _told(edits: Change) -> str:
    others = [edit for edit in edits if edit.key != "log.skip"]
    if len(edits) - len(others) <= _MOST_SEGMENTS_TOLD:
        return settings_of(edits)
    skipping = f"skipping {len(edits) - len(others)} faults"
    return " and ".join(filter(None, [settings_of(others), skipping]))
