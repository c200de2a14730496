"""Trying edits of a problem file, within a bound on the time.

Each candidate is written out as a problem file, read back, and learned from the user's own files
as `cmz learn` does it. So what is promised on the strength of a trial holds.
"""

import math
import time
from collections.abc import Sequence
from dataclasses import dataclass
from typing import Any

from ...cancellation import stoppable
from ...errors import CmzError, NoRoomError, StoppedError
from ...kinds.base.diagnosis import Edit
from ...kinds.registry import kind_of
from ...logs.log_file import Logs
from ...model.problem import Problem
from ...model.transitions import Transitions
from ...progress import listening, report
from ..causes import Request
from ..problem_text import ProblemText, flow

# Processor seconds for the whole verdict, on up to so many rows. Longer logs get more.
_LEAST_SECONDS = 7.5
_SECONDS_FOR_EACH_FURTHER_STATE = 4.0
_USUAL_ROWS = 4_000
MOST_SECONDS = 90.0
_GRACE_SECONDS = 1.0  # for a trial that is under way at the deadline


@dataclass(frozen=True)
class Trial:
    """`share` is a refused tube's constraint tightening, if that is what stopped it."""

    edits: tuple[Edit, ...]
    certifies: bool = False
    share: float = math.nan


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


def share_in(error: CmzError) -> float:
    """Return the constraint tightening that this refusal reports, or NaN."""
    share = error.share if isinstance(error, NoRoomError) else math.nan
    return share if math.isfinite(share) else math.nan


class Trials:
    """The trials of one verdict. `destination` is where a suggested file would be saved."""

    def __init__(
        self, file: ProblemText, logs: Logs, request: Request, destination: str, deadline: float
    ) -> None:
        self.file, self.request = file, request
        self._logs, self._destination, self._deadline = logs, destination, deadline
        self._made: dict[str, Trial] = {}
        self._last_seconds = 0.0
        self.is_cut_short = False

    @property
    def made(self) -> list[Trial]:
        """The trials so far, in order."""
        return list(self._made.values())

    def text(self, edits: Sequence[Edit]) -> ProblemText:
        """Return the user's file with these edits."""
        return self.file.edited(edits, self._destination)

    def read(self, edits: Sequence[Edit]) -> tuple[Problem, Transitions]:
        """Return the edited problem, and the logs as it reads them."""
        problem = self.text(edits).problem()
        with listening(None):
            return problem, self._logs.load(problem)

    def run(self, edits: Sequence[Edit]) -> Trial:
        """Try edits, once. With no edit, or no time left, the answer is that they fail."""
        name, trial = settings_of(edits), Trial(tuple(edits))
        if not edits or name in self._made:
            return self._made.get(name, trial)
        start = time.process_time()
        if start + self._last_seconds / 2 > self._deadline:
            self.is_cut_short = True
            return trial
        report(f"trying {name:.80}")
        try:
            problem, transitions = self.read(edits)
            if problem.traits.has_terms:  # compiling is done once, and is not held against a search
                before = time.process_time()
                kind_of(problem).load_filter()
                compiling = time.process_time() - before
                self._deadline, start = self._deadline + compiling, start + compiling
            with listening(None), stoppable(self._is_overdue):
                certificate = self.request.certify(problem, transitions)[0]
                review = kind_of(problem).diagnosis.review(certificate, transitions)
                trial = Trial(trial.edits, not review.failure)
        except StoppedError:
            self.is_cut_short = True
            return trial
        except CmzError as error:
            trial = Trial(trial.edits, share=share_in(error))
        self._made[name], self._last_seconds = trial, time.process_time() - start
        return trial

    def _is_overdue(self) -> bool:
        return time.process_time() > self._deadline + _GRACE_SECONDS
