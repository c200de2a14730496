"""What a guard would have answered at each sample of a run that it did not control."""

from collections import Counter
from dataclasses import dataclass, field

import numpy as np

from .. import cancellation, progress
from ..arrays import Array, Indices
from ..guard.guard import Guard
from ..kinds.base.certificate import AnyCertificate
from ..kinds.base.filter import Answer
from ..model.transitions import Transitions
from ..model.usable_steps import Mask, is_past

_REPORT_EVERY = 500  # samples
_SAME_EPISODE = 5  # samples with no error past its bound end an episode
_BEYOND = 0.02  # of the logged range
_MOST_LISTED = 10
_MOSTLY = 0.9


@dataclass
class Episode:
    """Nearby samples, from `first` to `last`, of which `count` exceeded the bound."""

    first: int
    last: int
    what: str
    why: str
    count: int = 1


@dataclass
class Replay:
    """One answer for each of `steps`. `sent` has the logged command of that same sample."""

    steps: Transitions
    sent: Array
    answers: list[Answer] = field(default_factory=list)
    episodes: list[Episode] = field(default_factory=list)
    uncertified: Counter[str] = field(default_factory=Counter)
    withdrawal: tuple[int, str] | None = None

    @property
    def certified(self) -> Mask:
        return np.array([answer.certified for answer in self.answers], dtype=bool)

    @property
    def passed(self) -> Mask:
        """Which logged commands would have gone out unchanged, and certified."""
        return self.certified & ~np.array(
            [answer.intervened for answer in self.answers], dtype=bool
        )


def replay(certificate: AnyCertificate, transitions: Transitions) -> Replay:
    """Show a guard the logged states and commands, and ask it about each command.

    The machine took the logged commands and not the guard's, so this is no simulation of a guarded
    run. A refused command is asked about again in every sample.
    """
    delay, follows = certificate.problem.input_delay, transitions.follows()
    kept = _with_known_command(follows, delay)
    found = Replay(transitions[kept], transitions.inputs[kept + delay])
    guard, joined = Guard(certificate, retry_refused=True), found.steps.follows()
    since_gap = 0
    for sample, (state, command) in enumerate(zip(found.steps.states, found.sent, strict=True)):
        if not sample % _REPORT_EVERY:
            cancellation.stop_if_asked()
            progress.report("replaying the run", sample, len(kept))
        since_gap += 1
        if not joined[sample]:
            guard.gap()
            since_gap = 0
        guard.see(state)
        answer = guard.filter(command)
        guard.sent(command)
        found.answers.append(answer)
        if guard.surprise:
            _record(found, certificate, sample, guard)
        if guard.withdrawal and found.withdrawal is None:
            found.withdrawal = sample, guard.withdrawal
        if not answer.certified:
            found.uncertified[
                _why_uncertified(guard, answer, since_gap < guard.memory + delay)
            ] += 1
    return found


def describe(found: Replay) -> list[str]:
    """Return the verdict, the shares, and where bounds were exceeded, in lines for people."""
    total = len(found.answers)

    def share(count: int) -> str:
        return f"{np.floor(1000 * count / total) / 10:g} % ({count:,})"

    changed = Counter(a.limit for a in found.answers if a.certified and a.intervened)
    exceeded = sum(episode.count for episode in found.episodes)
    lines = [
        f"The error bound was exceeded in {exceeded:,} of {total:,} samples."
        if exceeded
        else f"The error bound was never exceeded in {total:,} samples.",
        f"  certified: {share(int(found.certified.sum()))}",
        f"  passed unchanged: {share(int(found.passed.sum()))}",
        *(f"  changed for {name}: {share(n)}" for name, n in changed.most_common(_MOST_LISTED)),
        *(
            f"  not certified, as {why}: {share(n)}"
            for why, n in found.uncertified.most_common(_MOST_LISTED)
        ),
    ]
    if exceeded:
        lines.append(f"It was exceeded at {len(found.episodes):,} place(s):")
    longest = sorted(found.episodes, key=lambda episode: -episode.count)[:_MOST_LISTED]
    for episode in sorted(longest, key=lambda episode: episode.first):
        where = _place(found.steps, episode.first)
        lines.append(f"  {where}, {episode.count:,} sample(s): {episode.what}; {episode.why}")
    if more := len(found.episodes) - len(longest):
        lines.append(f"  and {more:,} shorter one(s)")
    if found.withdrawal:
        sample, reason = found.withdrawal
        lines.append(
            f"The certificate would be withdrawn at {_place(found.steps, sample)}: {reason}"
        )
    return [*lines, "The machine followed the logged commands, so a guarded run would differ."]


def next_step(found: Replay, certificate: AnyCertificate) -> str:
    """Return what to do after a replay."""
    if found.episodes and certificate.estimated:
        return "Next: if this run was ordinary work, learn again from it and the first log."
    if found.episodes:
        return "Next: check the problem's disturbance bound and prior, which this run contradicts."
    if found.certified.mean() < _MOSTLY:
        return (
            "Next: read above why samples were not certified. This guard would change such a run."
        )
    return "Next: give the certificate to the controller as its parameter `certificate`."


def _with_known_command(follows: Mask, delay: int) -> Indices:
    """Return the steps whose own command is in the log: it acts `delay` steps later."""
    runs = np.cumsum(~follows)
    return np.flatnonzero(runs[: max(len(runs) - delay, 0)] == runs[delay:])


def _why_uncertified(guard: Guard, answer: Answer, is_after_gap: bool) -> str:
    if guard.withdrawal:
        return "the certificate is withdrawn"
    if guard.surprise:
        return "an error exceeded its bound"
    if is_after_gap or guard.warming_up:
        return "too few samples follow the start or a gap"
    return answer.cause


def _record(found: Replay, certificate: AnyCertificate, sample: int, guard: Guard) -> None:
    last = found.episodes[-1] if found.episodes else None
    if last and sample - last.last <= guard.memory + _SAME_EPISODE:
        last.last, last.count = sample, last.count + 1
        return
    before = slice(max(sample - guard.memory - certificate.problem.input_delay, 0), sample)
    found.episodes.append(Episode(sample, sample, guard.surprise, _why(found, certificate, before)))


def _why(found: Replay, certificate: AnyCertificate, before: slice) -> str:
    """Name what was unusual in the samples that a prediction rested on. It may not be the cause."""
    problem, states = certificate.problem, found.steps.states[before]
    if is_past(problem.enforced_limits, states).any():
        return "the machine was outside its limits"
    if (ends := certificate.logged_range()) is not None and len(states):
        values = np.c_[states, found.sent[before]]
        excess = np.maximum(ends[0] - values, values - ends[1]) / np.ptp(ends, axis=0).clip(1e-300)
        if excess.max() > _BEYOND:
            row, place = np.unravel_index(excess.argmax(), excess.shape)
            return (
                f"{(*problem.states, *problem.inputs)[place]} was {values[row, place]:.4g}, and "
                f"the certificate's log has only {ends[0, place]:.4g} to {ends[1, place]:.4g}"
            )
    if limits := [
        answer.limit for answer in found.answers[before] if answer.intervened and answer.limit
    ]:
        return f"the guard would have changed a command just before, for {limits[-1]}"
    return "the machine or its sensor did what the certificate's bound does not allow for"


def _place(steps: Transitions, sample: int) -> str:
    """Name the step that ends at a sample."""
    step = max(sample - 1, 0)
    seconds = "" if steps.times is None else f" ({steps.times[step]:.2f} s)"
    return steps.origin(step) + seconds
