"""The whole answer to a refusal of logs in files: the causes, and the remedies that were tried."""

import time
from collections.abc import Sequence
from dataclasses import dataclass

from ..errors import Cause, NoCertificateError
from ..logs.log_file import Logs
from .causes import explained, findings_for
from .certify import Request
from .finding import Finding
from .problem_text import ProblemText
from .search import Remedy, Search, allowance, settings_of

_MOST_STRETCHES_TOLD = 12


@dataclass(frozen=True)
class Verdict:
    """`error` says all of it in words. `remedies` has the best first."""

    error: NoCertificateError
    remedies: list[Remedy]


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
    search = Search(file, logs, request, destination, started + allowance(problem, rows))
    # No setting makes up for inputs that cannot be told apart; one that seems to is luck.
    is_hopeless = error.cause is Cause.METHOD or any(f.cause is Cause.EXCITATION for f in findings)
    remedies = [] if is_hopeless else search.remedies(facts, findings)
    if not remedies and not search.is_cut_short:
        findings = _without_noise(findings)
    told = explained(error, problem, transitions, findings, request.contraction)
    lines = [str(told), *_promises(remedies)]
    if (search.tried or search.is_cut_short) and not remedies:
        end = ", in the time allowed" if search.is_cut_short else ""
        lines.append(f"{search.tried} other setting(s) were tried{end}, and none certifies.")
    return Verdict(NoCertificateError("\n".join(lines), told.cause), remedies)


def _without_noise(findings: Sequence[Finding]) -> list[Finding]:
    """Noise is not the cause where neither history nor a longer sample time helped."""
    return [finding for finding in findings if finding.cause is not Cause.SAMPLE_TIME]


def _promises(remedies: Sequence[Remedy]) -> list[str]:
    lines: list[str] = []
    for remedy in remedies:
        stretches = [edit for edit in remedy.edits if edit.key == "log.skip"]
        settings = settings_of(remedy.edits)
        if len(stretches) > _MOST_STRETCHES_TOLD:
            others = settings_of([edit for edit in remedy.edits if edit.key != "log.skip"])
            settings = f"{others}{others and ' and '}skipping {len(stretches)} faults"
        lines.append(f"{'Or try' if lines else 'Try'} {settings}, with which these logs certify.")
    return lines
