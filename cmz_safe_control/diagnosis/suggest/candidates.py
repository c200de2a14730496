"""The edits that are worth trying on a refused problem. None touches limits or the disturbance."""

from collections.abc import Iterator, Sequence
from dataclasses import dataclass
from itertools import takewhile

from ...errors import Cause
from ...kinds.base.diagnosis import Edit, Finding, tidy
from ...kinds.registry import kind_of
from ...model.problem import DisturbanceEstimate, Problem
from ...signals.losses import LogFacts
from .between_samples import BetweenSamples

# Multiples of the sample time. A try of the contractive kind takes longer, so it gets fewer.
_SLOWER = (2, 3, 5, 7, 10, 15, 20, 30, 50, 70, 100, 150, 200, 300, 500, 1000)
_SLOWER_CONTRACTIVE = (2, 5, 10, 20, 50, 100, 200)
_FEWEST_STEPS = 51  # that a longer sample time must leave, for a tube to be estimated at all
_STAMPS_APART = 0.25  # of a sample, between stamps and receipts

Change = tuple[Edit, ...]  # edits that go together
Candidate = tuple[Change, ...]


def other_clock(problem: Problem, facts: Sequence[LogFacts]) -> Change:
    """Return the edit that times a bag by its receipts, if that would make a difference."""
    leads = [abs(log.stamp_lead) for log in facts if log.stamp_lead is not None]
    if not leads or problem.log.clock == "receipt":
        return ()
    why = "the times of receipt fit the machine better than the messages' stamps"
    if max(leads) > _STAMPS_APART * problem.sample_time:
        why += f", which differ from them by {max(leads):.3g} s"
    return (Edit("log.clock", "receipt", why),)


@dataclass(frozen=True)
class Options:
    """`repairs` follow from the log's own evidence. The other changes are known only by trial."""

    problem: Problem
    facts: Sequence[LogFacts]
    findings: Sequence[Finding]
    between: BetweenSamples
    repairs: Candidate = ()
    may_add_history: bool = True

    @property
    def slowest(self) -> int:
        """The largest multiple of the sample time that may be tried.

        A stated bound and a prior are about one sample, so they rule out any other.
        """
        problem = self.problem
        if problem.prior is not None or not isinstance(problem.disturbance, DisturbanceEstimate):
            return 1
        return sum(facts.possible_steps - facts.skipped for facts in self.facts) // _FEWEST_STEPS

    def at_own_rate(self) -> Iterator[Candidate]:
        """Yield the candidates that keep the sample time, those with fewer changes first."""
        # Commands that were logged late are put right in every candidate.
        late = tuple(change for change in self.repairs if change[0].key == "log.commands_late")
        others = [change for change in self.repairs if change not in late]
        history = self._history()
        if self._is_quick():
            yield late
            yield from ((*late, repair) for repair in others)
        # History can stand in for a delay, but takes much longer to try without it.
        if all(change[0].key != "input_delay" for change in others):
            yield (*late, *history)
        if self._is_quick():
            yield self.repairs
        yield (*self.repairs, *history)
        yield (*late, *history)
        if self.may_add_history:
            nonlinear = (f.edits for f in self.findings if f.cause is Cause.NONLINEAR)
            yield from ((*self.repairs, terms) for terms in nonlinear)

    def slower(self) -> Iterator[tuple[int, Candidate]]:
        """Yield ever larger multiples of the sample time, each with its tube or its fence."""
        history = self._history()
        if self.problem.traits.has_history or history:
            for factor in self._factors(_SLOWER):
                yield factor, (*self._repaired_at(factor), *history)

    def slower_of_the_same_kind(self) -> Iterator[Candidate]:
        """Yield the contractive candidates at ever longer sample times."""
        if self._is_quick():
            yield from map(self._repaired_at, self._factors(_SLOWER_CONTRACTIVE))

    def _factors(self, usual: Sequence[int]) -> Iterator[int]:
        fitting = [factor for factor in usual if factor < self.slowest]
        fitting += [self.slowest] if 1 < self.slowest <= usual[-1] else []
        return takewhile(lambda factor: not self.between.is_too_far(factor), fitting)

    def _repaired_at(self, factor: int) -> Candidate:
        delays = [e.value for change in self.repairs for e in change if e.key == "input_delay"]
        others = tuple(change for change in self.repairs if change[0].key != "input_delay")
        return (*others, self._rate(factor, [self.problem.input_delay, *delays][-1]))

    def _is_quick(self) -> bool:
        return not kind_of(self.problem).diagnosis.size_warning(self.problem)

    def _history(self) -> Candidate:
        """Return the edit that gives the best history, if one is needed."""
        problem = self.problem
        if problem.traits.covers_timing or problem.input_limits is None or not self.may_add_history:
            return ()
        return self._best_history()

    def _best_history(self) -> Candidate:
        problem = self.problem
        if problem.history == "auto":
            return ()
        if problem.prior is not None:
            why = "a tube needs no single gain for the whole set; the prior rules out more history"
            return () if problem.traits.has_history else ((Edit("history", 1, why),),)
        reasons = {
            Cause.MISSING_STATE: "earlier samples stand in for the state that is not logged",
            Cause.DEAD_TIME: "earlier commands account for the dead time",
            Cause.SAMPLE_TIME: "earlier samples average out the sensor's noise",
        }
        found = (reasons[f.cause] for f in self.findings if f.cause in reasons)
        why = next(found, "a tube plans ahead, and needs no single gain for the whole set")
        if not isinstance(problem.disturbance, DisturbanceEstimate):
            why += ". The stated bound is then on the error of the model that looks back"
        return ((Edit("history", "auto", why),),)

    def _rate(self, factor: int, delay: int) -> Change:
        problem = self.problem
        period = tidy(factor * problem.sample_time)
        why = (
            f"at {problem.sample_time:g} s, the errors outweigh what the inputs do in one step. "
            "The controller must run at this rate"
        )
        edits = [Edit("sample_time", period, why)]
        rescaled = 0 if problem.traits.covers_timing else int(delay / factor + 0.5)
        if rescaled != problem.input_delay:
            why = f"a delay of {delay * problem.sample_time:g} s, to the nearest new sample"
            edits.append(Edit("input_delay", rescaled, why))
        if problem.log.row_spacing is None and any(facts.untimed for facts in self.facts):
            why = "the log has no time column, and its rows are the earlier sample_time apart"
            edits.append(Edit("log.row_spacing", problem.sample_time, why))
        return tuple(edits)
