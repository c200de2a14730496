"""The edits that are worth trying on a refused problem. None touches limits or the disturbance."""

from collections.abc import Iterator, Sequence
from dataclasses import dataclass

from ..errors import Cause
from ..logs.losses import LogFacts
from ..model.problem import DisturbanceEstimate, Problem
from .finding import Edit, Finding, tidy

_MOST_STATES_WITHOUT_HISTORY = 6  # past them, each try of the contractive kind takes long
_SLOWER = (2, 5, 10, 20, 50, 100, 200)
_FEWEST_STEPS = 40  # that a longer sample time must leave
_STAMPS_APART = 0.25  # of a sample, between stamps and receipts

Change = tuple[Edit, ...]  # edits that go together
Candidate = tuple[Change, ...]


def history_hint(problem: Problem) -> str:
    """Point to `history` if the problem is too large for the contractive kind; else say nothing."""
    size = problem.layout().size
    if problem.history is not None or size <= _MOST_STATES_WITHOUT_HISTORY:
        return ""
    return (
        f"with {size} states{' and commands in flight' if problem.input_delay else ''}, the search "
        "for one gain and its set is slow and often fails. A tube is made for this size: add "
        "`history: auto` to the problem, or `history: 1` if the states are the whole state."
    )


@dataclass(frozen=True)
class Options:
    """`repairs` follow from the log's own evidence. The other changes are known only by trial."""

    problem: Problem
    facts: Sequence[LogFacts]
    findings: Sequence[Finding]
    repairs: Candidate = ()
    may_add_history: bool = True

    def at_own_rate(self) -> Iterator[Candidate]:
        """Yield the candidates that keep the sample time, those with fewer changes first."""
        history = self._history()
        if self._is_quick():
            yield from ((repair,) for repair in self.repairs)
        if history:
            yield history
        if self._is_quick():
            yield self.repairs
        yield (*self.repairs, *history)
        for clock in self._clocks():
            yield (clock, *history)

    def slower(self, with_history: bool) -> Iterator[Candidate]:
        """Yield the candidates at ever longer sample times.

        A stated bound and a prior are about one sample, so they rule out any other.
        """
        problem = self.problem
        if problem.prior is not None or not isinstance(problem.disturbance, DisturbanceEstimate):
            return
        history = self._history() if with_history else ()
        steps = sum(facts.possible_steps for facts in self.facts)
        delays = [e.value for change in self.repairs for e in change if e.key == "input_delay"]
        others = tuple(change for change in self.repairs if change[0].key != "input_delay")
        for factor in _SLOWER:
            if steps >= _FEWEST_STEPS * factor and (history or self._is_quick()):
                yield (*others, self._rate(factor, [problem.input_delay, *delays][-1]), *history)

    def _is_quick(self) -> bool:
        return not history_hint(self.problem)

    def _history(self) -> Candidate:
        problem = self.problem
        if problem.history == "auto" or problem.input_limits is None or not self.may_add_history:
            return ()
        if problem.prior is not None:
            why = "a tube needs no single gain for the whole set; the prior rules out more history"
            return () if problem.history else ((Edit("history", 1, why),),)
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

    def _clocks(self) -> Iterator[Change]:
        leads = [abs(facts.stamp_lead) for facts in self.facts if facts.stamp_lead is not None]
        if leads and self.problem.log.clock != "receipt":
            why = "the times of receipt fit the machine better than the messages' stamps"
            if max(leads) > _STAMPS_APART * self.problem.sample_time:
                why += f", which differ from them by {max(leads):.3g} s"
            yield (Edit("log.clock", "receipt", why),)

    def _rate(self, factor: int, delay: int) -> Change:
        problem = self.problem
        period = tidy(factor * problem.sample_time)
        why = (
            f"at {problem.sample_time:g} s, the errors outweigh what the inputs do in one step. "
            "The controller must run at this rate"
        )
        edits = [Edit("sample_time", period, why)]
        rescaled = 0 if problem.fence is not None else int(delay / factor + 0.5)
        if rescaled != problem.input_delay:
            why = f"a delay of {delay * problem.sample_time:g} s, to the nearest new sample"
            edits.append(Edit("input_delay", rescaled, why))
        if problem.log.row_spacing is None and any(facts.untimed for facts in self.facts):
            why = "the log has no time column, and its rows are the earlier sample_time apart"
            edits.append(Edit("log.row_spacing", problem.sample_time, why))
        return tuple(edits)
