"""The search for the fewest changes with which a refused problem certifies.

Each candidate is written out as a problem file, read back, and learned from the user's own files
as `cmz learn` does it. So what this search promises holds.
"""

import time
from collections.abc import Iterable, Sequence
from contextlib import suppress
from dataclasses import dataclass, replace
from typing import Any

from ..errors import Cause, CmzError
from ..logs.log_file import Logs
from ..logs.losses import LogFacts
from ..model.problem import Problem
from ..progress import listening, report
from .candidates import Candidate, Change, Options
from .certify import Request, passes_held_back
from .examination import examine
from .finding import Edit, Finding
from .holding import commands_hold
from .problem_text import ProblemText, flow

# Processor seconds for the whole verdict, on up to so many rows. Longer logs get more.
_LEAST_SECONDS = 7.5
_SECONDS_FOR_EACH_FURTHER_STATE = 4.0
_USUAL_ROWS = 4_000
MOST_SECONDS = 120.0
_SILENT = 0.1  # the share of steps with no command from which they are worth regaining


@dataclass(frozen=True)
class Remedy:
    """Edits that were tried and certify, and the problem file that has them."""

    edits: tuple[Edit, ...]
    file: ProblemText


def settings_of(edits: Sequence[Edit]) -> str:
    """Return edits as a user types them, such as "sample_time: 1 and log: {clock: receipt}"."""
    log: dict[str, Any] = {}
    for edit in edits:
        if edit.key == "log.skip":
            log.setdefault("skip", []).append(edit.value)
        elif edit.key.startswith("log."):
            log[edit.key.removeprefix("log.")] = edit.value
    told = [f"{e.key}: {flow(e.value)}" for e in edits if not e.key.startswith("log.")]
    return " and ".join([*told, *([f"log: {flow(log)}"] if log else [])])


def allowance(problem: Problem, rows: int) -> float:
    """Return the processor seconds after which no further candidate is started."""
    seconds = _LEAST_SECONDS + _SECONDS_FOR_EACH_FURTHER_STATE * max(len(problem.states) - 2, 0)
    return min(seconds * max(rows / _USUAL_ROWS, 1.0), MOST_SECONDS)


class Search:
    """One search. `destination` is where a suggested file would be saved."""

    def __init__(
        self, file: ProblemText, logs: Logs, request: Request, destination: str, deadline: float
    ) -> None:
        self._file, self._logs, self._request = file, logs, request
        self._destination, self._deadline = destination, deadline
        self._outcomes: dict[str, Remedy | None] = {}
        self._last_seconds = 0.0
        self.is_cut_short = False

    @property
    def tried(self) -> int:
        """How many candidates have been tried."""
        return len(self._outcomes)

    def remedies(self, facts: Sequence[LogFacts], findings: Sequence[Finding]) -> list[Remedy]:
        """Return the best remedy, if any, and perhaps another that keeps the certificate's kind."""
        problem = self._file.problem()
        options = Options(problem, facts, findings, self._repairs(facts, findings))
        options = replace(options, may_add_history=self._request == Request())
        is_noisy = any(finding.cause is Cause.SAMPLE_TIME for finding in findings)
        best = self._first(options.at_own_rate())
        if best is None:
            best = self._first(options.slower(with_history=True))
        if problem.history is None and (best is None or (is_noisy and _adds_history(best))):
            same_kind = self._first(options.slower(with_history=False))
            return [remedy for remedy in (best, same_kind) if remedy]
        return [best] if best else []

    def _repairs(self, facts: Sequence[LogFacts], findings: Sequence[Finding]) -> Candidate:
        """Put the timing right first, and look for faults in the log as it is then read."""
        hold = self._hold(facts)
        findings = self._examined(hold, findings)
        timing = _edits_of(findings, Cause.CLOCK, Cause.DEAD_TIME)
        skips = _edits_of(
            self._examined(hold + timing, findings) if timing else findings, Cause.ROWS
        )
        return tuple(change for change in (hold, timing, skips) if change)

    def _hold(self, facts: Sequence[LogFacts]) -> Change:
        """Return the edit that holds commands, only if the machine is seen to have held them."""
        silent = sum(log.lost_to_silence for log in facts)
        problem = self._file.problem()
        if problem.log.commands_hold or silent <= _SILENT * sum(
            log.possible_steps for log in facts
        ):
            return ()
        why = (
            f"{silent:,} steps have no recent command, and in them the machine goes on as if the "
            "last one held. Check that the driver has no timeout"
        )
        hold = (Edit("log.commands_hold", True, why),)
        with suppress(CmzError):
            held = self._logs.load(self._file.edited(hold, self._destination).problem())
            return hold if commands_hold(problem, self._logs.load(problem), held) else ()
        return ()

    def _examined(self, edits: Change, earlier: Sequence[Finding]) -> Sequence[Finding]:
        # A delay past the limit cannot be read, but may still serve at a longer sample time.
        with suppress(CmzError):
            if edits:
                problem = self._file.edited(edits, self._destination).problem()
                return examine(problem, self._logs.load(problem))
        return earlier

    def _first(self, candidates: Iterable[Candidate]) -> Remedy | None:
        for candidate in candidates:
            if remedy := self._try(candidate):
                for change in candidate:
                    fewer = tuple(other for other in candidate if other is not change)
                    if simpler := self._try(fewer):
                        candidate, remedy = fewer, simpler
                return remedy
        return None

    def _try(self, candidate: Candidate) -> Remedy | None:
        edits = tuple(edit for change in candidate for edit in change)
        name = settings_of(edits)
        if not edits or name in self._outcomes:
            return self._outcomes.get(name)
        start = time.process_time()
        if start + self._last_seconds / 2 > self._deadline:
            self.is_cut_short = True
            return None
        report(f"trying {name:.80}")
        self._outcomes[name] = None
        try:
            file = self._file.edited(edits, self._destination)
            problem = file.problem()
            with listening(None):
                transitions = self._logs.load(problem)
                if passes_held_back(self._request.certify(problem, transitions)[0], transitions):
                    self._outcomes[name] = Remedy(edits, file)
        except CmzError:
            pass
        self._last_seconds = time.process_time() - start
        return self._outcomes[name]


def _edits_of(findings: Sequence[Finding], *causes: Cause) -> Change:
    return tuple(edit for finding in findings if finding.cause in causes for edit in finding.edits)


def _adds_history(remedy: Remedy) -> bool:
    return any(edit.key == "history" for edit in remedy.edits)
