"""Findings about a log, and what a kind of certificate adds to the verdicts on one."""

from collections.abc import Callable, Sequence
from dataclasses import dataclass
from typing import Any, Generic, NamedTuple

from ...arrays import Indices
from ...errors import Cause, NoCertificateError
from ...model.problem import Problem
from ...model.scaling import Scaling
from ...model.transitions import Transitions
from .certificate import CertificateT

HOLDS = "The certificate holds."


@dataclass(frozen=True)
class Edit:
    """A new value for a key of the problem file, such as `history` or `log.clock`, and why.

    An edit of `log.skip` adds one segment. No edit is advice until it has been tried.
    """

    key: str
    value: Any
    why: str


@dataclass(frozen=True)
class Finding:
    """A cause, with the log's evidence for it in `text`.

    It `is_final` if no setting makes up for it: one that seems to is luck, or misleads.
    Its `edits` are then for the user alone to decide on.
    """

    cause: Cause
    text: str
    edits: tuple[Edit, ...] = ()
    is_final: bool = False


class Explanation(NamedTuple):
    """The opening `lines` of a refusal, and its findings. A `cause` says that the lines are all."""

    lines: list[str]
    findings: Sequence[Finding]
    cause: Cause | None = None


class Review(NamedTuple):
    """Remarks on a new certificate, and the heading to give it if it failed its hold-out test."""

    remarks: Sequence[str] = ()
    failure: str = ""


#: Returns the steps that a fit misses by far more than the rest, worst first, and the factor to
#: which leaving them out brings a bound.
OutlierSearch = Callable[[Scaling, Transitions], tuple[Indices, float]]


class Diagnosis(Generic[CertificateT]):
    """A kind's own part of what `learn` and `verify` say. By default it adds nothing."""

    def size_warning(self, problem: Problem) -> str:
        """Return a warning if the problem is so large that learning it will be slow."""
        return ""

    def explain(
        self,
        error: NoCertificateError,
        problem: Problem,
        transitions: Transitions,
        findings: Sequence[Finding],
        contraction: float | None,
        outliers: OutlierSearch,
    ) -> Explanation:
        """Add to a refusal what the log's own `findings` do not show."""
        return Explanation([str(error)], findings)

    def review(self, certificate: CertificateT, transitions: Transitions) -> Review:
        """Review a new certificate, unless learning has refused all that fail their test."""
        return Review()

    def audit(self, certificate: CertificateT, transitions: Transitions | None) -> list[str]:
        """Check a sound certificate against any logs, and return the verdict and its guarantee."""
        if transitions is None:
            return [HOLDS, *certificate.describe(logs_checked=False)]
        certificate.check(transitions)
        return [
            HOLDS,
            *certificate.describe(len(transitions) == certificate.samples),
            f"The {len(transitions)} logged steps confirm its model and its bounds.",
        ]


def fallen(gain: float) -> str:
    """Return what is left of an error that has become so many times smaller."""
    return f"{1 / gain:.0%}" if gain < 100 else "under 1%"


def tidy(number: float, digits: int = 6) -> float:
    """Return a number as a person would write it in a problem file."""
    return float(f"{number:.{digits}g}")
