"""One clock for a bag's topics, some with stamps and some without. Times are in nanoseconds."""

from dataclasses import dataclass, replace
from functools import cached_property

import numpy as np
from numpy.lib.stride_tricks import sliding_window_view
from numpy.typing import NDArray

from ...model.problem import Problem
from ...signals.sample_period import JITTER

Nanoseconds = NDArray[np.int64]

_SAME_CLOCK = 10**9  # between a stamp and its receipt
_AROUND, _FAR_OFF = 5, 10  # messages that judge a stamp, and usual steps by which a stray is off
_BUNCHED, _OFTEN = 4, 0.1
_AHEAD = 0.05  # in sample times: stamps that lead their receipt by less do no harm


@dataclass(frozen=True, eq=False)
class Timing:
    """When a topic's messages were received, stamped and published; 0 where that is not known."""

    topic: str
    receipts: Nanoseconds
    stamps: Nanoseconds
    published: Nanoseconds

    @cached_property
    def is_stamped(self) -> bool:
        """Whether the stamps were filled in, and move on."""
        stamps = self.stamps[self.stamps != 0]
        return len(stamps) > 1 and 2 * int(np.count_nonzero(np.diff(stamps))) >= len(stamps) - 1

    @cached_property
    def strays(self) -> NDArray[np.bool_]:
        """Which stamps are far off, by their receipt, while those around them are not."""
        strays, filled = np.zeros(len(self.stamps), dtype=bool), self.stamps != 0
        if self.is_stamped and filled.sum() >= _AROUND:
            stamps, delays = self.stamps[filled], (self.receipts - self.stamps)[filled]
            around = sliding_window_view(np.pad(delays, _AROUND // 2, "reflect"), _AROUND)
            off = np.abs(delays - np.median(around, axis=1))
            strays[filled] = off > max(_FAR_OFF * np.median(np.diff(stamps)), _SAME_CLOCK / 2)
        return strays

    @cached_property
    def delays(self) -> Nanoseconds:
        """From each stamp to its receipt. One with no good stamp takes its neighbour's delay."""
        filled = (self.stamps != 0) & ~self.strays
        # A simulation's first stamp is truly zero.
        filled[0] |= not self.stamps[0] and 0 < self.stamps[1] < _SAME_CLOCK
        stamped = np.flatnonzero(filled)
        nearest = stamped[np.maximum(np.cumsum(filled) - 1, 0)]
        return (self.receipts - self.stamps)[nearest]

    @property
    def times(self) -> Nanoseconds:
        """The messages' times by the topic's own clock: its stamps, or else their receipt."""
        return self.receipts - self.delays if self.is_stamped else self.receipts

    @cached_property
    def delay(self) -> float:
        return float(np.median(self.delays))

    @property
    def delivery(self) -> float:
        """The delay that 99 % of the messages keep to, or 0 if the clocks cannot show it."""
        if not self.is_stamped or np.abs(self.delays).mean() >= _SAME_CLOCK:
            return 0.0
        return max(float(np.quantile(self.delays, 0.99)), 0.0)


def as_published(timings: list[Timing], notes: list[str]) -> list[Timing]:
    """Put the times of publishing in place of the receipts, if a link delivered in bursts."""
    bursts = [timing for timing in timings if _comes_in_bursts(timing)]
    if not bursts:
        return timings
    topics = ", ".join(dict.fromkeys(timing.topic for timing in bursts))
    if not all(
        (timing.published > 0).all() and (timing.published != timing.receipts).any()
        for timing in timings
    ):
        if untimed := [timing.topic for timing in timings if not timing.is_stamped]:
            notes.append(
                f"{topics} reached the recorder in bursts, as over a poor link, and the bag does "
                f"not say when {untimed[0]} was sent. Record on the robot itself"
            )
        return timings
    notes.append(f"{topics} reached the recorder in bursts, so the times of publishing were used")
    moved = []
    for timing in timings:
        waits = timing.receipts - timing.published
        # A publisher's clock is taken as ours, unless the quickest delivery shows that it is not.
        offset = 0 if 0 <= waits.min() < _SAME_CLOCK else waits.min()
        moved.append(replace(timing, receipts=timing.published + offset))
    return moved


def _comes_in_bursts(timing: Timing) -> bool:
    """Say whether many messages arrive far closer together than they were sent."""
    if len(received := np.diff(timing.receipts)) < _AROUND:
        return False
    known = [timing.stamps] * timing.is_stamped + [timing.published] * bool(timing.published.all())
    for sent in map(np.diff, known):
        # In a simulation that runs fast, all of them do, and none waits.
        if (received < sent / _BUNCHED).mean() > _OFTEN and (
            received > 1.5 * sent
        ).mean() > _OFTEN**2:
            return True
    return False


def on_one_clock(
    timings: list[Timing], start: int, problem: Problem, notes: list[str]
) -> tuple[list[Nanoseconds], float | None]:
    """Return each topic's times since the bag's start, and the seconds by which stamps lead.

    The first topic with stamps sets the clock, and messages with none, or with stamps from
    another clock, are timed by their receipt.
    """
    stamped = [timing for timing in timings if timing.is_stamped]
    lead = -stamped[0].delay / 1e9 if stamped else None
    if not stamped or problem.log.clock == "receipt":
        return [timing.receipts - start for timing in timings], lead
    first, trusting = stamped[0], problem.log.clock == "stamp"
    harmless = _AHEAD * problem.sample_time * 1e9
    is_far = np.quantile(np.abs(first.delays), 0.9) >= _SAME_CLOCK
    is_ahead = first.delay < -harmless and not trusting
    times = []
    for timing in timings:
        told = f"{timing.topic} has no stamps and was timed by its receipt"
        if timing.is_stamped:
            apart = abs(timing.delay - first.delay)
            leads = min(timing.delay, first.delay) < -harmless
            if trusting or apart < (harmless if leads else _SAME_CLOCK):
                times.append(timing.times)
                continue
            told = (
                f"the clocks of {timing.topic} and {first.topic} differ by {apart / 1e9:.3g} s, so "
                f"{timing.topic} was timed by its receipt"
            )
        if is_far or is_ahead:
            times.append(_on_clock_of(first, timing.receipts))
            how = "" if is_far else f": it is stamped {-first.delay / 1e9:.3g} s after it arrives"
            notes.append(f"{told} after the last {first.topic}, which is on another clock{how}")
            continue
        times.append(timing.receipts)
        if abs(first.delay) > JITTER * problem.sample_time * 1e9:
            notes.append(
                f"{told}, while {first.topic} arrives {first.delay / 1e9:.3g} s late. If the "
                "clocks differ, add `log: {clock: receipt}`"
            )
        elif timing.is_stamped:
            notes.append(told)
    return [own - (start - first.delays[0]) for own in times], lead


def _on_clock_of(stamped: Timing, receipts: Nanoseconds) -> Nanoseconds:
    """Time messages from the last stamped one before them, and no later than the next.

    Where the stamps move on more slowly than the recorder, as in a slow simulation, so do these.
    """
    stamps = stamped.times
    latest = np.maximum(np.searchsorted(stamped.receipts, receipts, side="right") - 1, 0)
    waited = receipts - stamped.receipts[latest]
    step, span = (np.r_[np.diff(times), 0][latest] for times in (stamps, stamped.receipts))
    is_between = (waited > 0) & (step > 0)
    is_slow = is_between & (span > (1 + JITTER) * step)
    waited[is_slow] = waited[is_slow] * (step[is_slow] / span[is_slow])
    return stamps[latest] + np.where(is_between, np.minimum(waited, step), waited)
