"""Following each logged stop until the robot is really at rest, whatever the responses predict.

Prediction windows end where the responses have stopped. What the robot does after that is its
*late* motion, and is bounded here by the log alone. This is an estimate.
"""

import math
from collections import deque
from dataclasses import dataclass

import numpy as np

from ...arrays import Array
from ...errors import Cause, NoCertificateError
from .bounds import LEAST, prediction_windows
from .coverage import ADVICE, REAL_DROP
from .motion import Motion
from .response import AT_REST, LEFT, OPPOSITE, SIGN, samples_to_rest, travel_to_rest
from .slow_mode import slow_mode
from .stopping import LEVER, VEER, Bounds, Stopping, Tail

_FIRST_BLOCK, _BLOCK_GROWTH = 1.0, 1.5  # seconds in which a robot at rest is seen not to move
_LONG_STILL = 8.0  # seconds, after which any motion is a push and no part of the stop
_SEEN_AT_REST = 0.2  # seconds of late motion that some stop from speed must show
_SIGMAS = 5.0
_STILL = 0.003  # of the top rate
_DYING_AWAY = 0.5  # the most that a third of the late motion may be of the third before it
# Late motion that lasts so many time constants has died away, at the least and as a rule.
_FEWEST_DECAYS, _USUAL_DECAYS = 2.0, 3.0
_LEAST_RUN_UP = 0.3
_ALIKE = 0.5  # of the best run-up: a stop with less says little about one from full speed


@dataclass(frozen=True)
class _Stop:
    """A run of zero commands in one channel, as steps.

    By the responses, the robot is at rest from `settled` on. It really moves until `moves_until`,
    and has `remainder` still to go then: infinite if the log does not show the motion dying away.
    """

    start: int
    settled: int
    moves_until: int
    end: int
    remainder: float


def follow_stops(
    stopping: Stopping, bounds: Bounds, motion: Motion, margin: float
) -> tuple[Bounds, Tail]:
    """Return bounds no smaller than the given ones, and the least tail, that whole stops keep to.

    Late turning matters only to a robot that is still rolling.

    Args:
        stopping: The fitted responses.
        bounds: The errors over the prediction windows.
        motion: The logged steps.
        margin: The factor on the largest logged errors.

    Raises:
        NoCertificateError: The log does not show the robot at rest.
    """
    travel = _Channel(stopping, motion, 0)
    travel.require_rest()
    if not (travel.longest or travel.slow.decay):
        return bounds, Tail()
    channels = [travel] if stopping.steers else [travel, _Channel(stopping, motion, 1)]
    whole, sizes, errors = deque(prediction_windows(stopping, motion), maxlen=1)[0]
    drifts = motion.drift * ~motion.jumps
    tails, slacks = [0.0, 0.0], [bound.slack for bound in bounds]
    for index, channel in enumerate(channels):
        if math.isinf(channel.slow.decay):
            raise channel.never_at_rest()
        tails[index] = max(margin * channel.slow.stored - bounds[index].slack, 0.0)
        slacks[index] = max(slacks[index], margin * channel.slow.rebound)
        for stop, run_up in channel.run_ups():
            ends = np.arange(stop.start - 1 + stopping.horizon, stop.moves_until + 1)
            ends = ends[whole[ends - stopping.horizon] & (ends >= stopping.horizon)]
            if not len(ends):
                continue
            starts = ends - stopping.horizon
            for direction in (2 * index, 2 * index + 1):
                further = channel.further(stop, SIGN[direction])[ends - stop.start]
                excess = margin * (errors[direction, starts] + further) / (abs(run_up) or 1.0)
                needed = float((excess - bounds[index].share * sizes[direction, starts]).max())
                if run_up * SIGN[direction] < 0 and _was_against(motion, stop, direction):
                    slacks[index] = max(slacks[index], needed)  # it rebounds, with no command
                else:
                    tails[index] = max(tails[index], needed - bounds[index].slack)
            if not index:
                size = sizes[-1, starts].min() + channel.size(stop.settled, stop.moves_until)
                drift = np.abs(np.cumsum(drifts[stop.start : stop.moves_until])).max()
                slacks[-1] = max(slacks[-1], float(margin * drift - bounds.drift.share * size))
    if stopping.steers:
        tails[1] = float(stopping.curvature(max(stopping.covered[LEFT:]))) * tails[0]
    decay = max(one.longest for one in channels) * motion.sample_time / _FEWEST_DECAYS
    decay = max(decay, *(margin * one.slow.decay for one in channels))
    wider = (bound._replace(slack=slack) for bound, slack in zip(bounds, slacks, strict=True))
    return Bounds(*wider), Tail(tails[0], tails[1], decay) if any(tails) else Tail()


def _was_against(motion: Motion, stop: _Stop, direction: int) -> bool:
    """Say whether the last command before a stop was against this direction."""
    return bool(SIGN[OPPOSITE[direction]] * motion.commands[direction // 2, stop.start - 1] > 0)


class _Channel:
    """The stops of the speed or of the turn rate. `longest` counts samples of late motion."""

    def __init__(self, stopping: Stopping, motion: Motion, channel: int) -> None:
        self._stopping, self._motion, self._channel = stopping, motion, channel
        self._pair = slice(2 * channel, 2 * channel + 2)
        self._top = max(stopping.top_rates[self._pair])
        # The responses' own remainder, once they count as at rest.
        self._residual = 2 * max(
            travel_to_rest(model, AT_REST * self._top, 0.0, ())
            for model in stopping.models[self._pair]
        )
        spans = [span for span in self._spans() if span[1] < span[2]]
        late = np.zeros(len(motion), dtype=bool)
        for _, settled, end in spans:
            late[settled:end] = True
        by_rate = motion.steps.next_states[:, channel - 2] * motion.sample_time
        moved = np.where(motion.jumps, by_rate, motion.moved[channel])
        by_rate = by_rate - (np.mean((by_rate - moved)[late]) if spans else 0.0)  # less its bias
        crosstalk = (LEVER, VEER)[channel] * np.abs(motion.moved[1 - channel] * ~motion.jumps)
        self._moved, self._by_rate, self._crosstalk = (
            np.r_[0.0, np.cumsum(steps)] for steps in (moved, by_rate, crosstalk)
        )
        self._pose_noise = max(_noise((moved - by_rate)[late]), LEAST[channel].slack)
        self._rate_noise = _noise(np.diff(by_rate)[late[1:] & late[:-1]]) / math.sqrt(2)
        self.slow = slow_mode(stopping, motion, channel, late & ~motion.jumps)
        self._stops = [self._followed(*span) for span in spans]
        self.longest = max((stop.moves_until - stop.settled for stop in self._stops), default=0)

    def require_rest(self) -> None:
        """Refuse a log in which no stop from speed lasts until the robot could be at rest."""
        motion, rates = self._motion, np.abs(self._motion.rates[self._channel])
        run_up = 2 * self._stopping.horizon  # a gentle driver slows down before letting go
        if not any(
            (stop.end - stop.settled) * motion.sample_time >= _SEEN_AT_REST
            and rates[max(stop.start - run_up, 0) : stop.settled].max() >= REAL_DROP * self._top
            for stop in self._stops
        ):
            raise NoCertificateError(
                "The log never shows the robot coming to rest from speed and staying there, so it "
                f"cannot show how far the robot rolls on. {ADVICE}",
                Cause.EXCITATION,
            )

    def run_ups(self) -> list[tuple[_Stop, float]]:
        """Return each stop with late motion, and its run-up if it is one to scale up, or else 0.

        The run-up is the rate before the stop, as a share of the top, averaged over as long as the
        late motion takes to decay: what slowly runs down has as slowly built up.
        """
        moving = [stop for stop in self._stops if stop.moves_until > stop.settled]
        if not moving:
            return []
        motion = self._motion
        decay = max(self.longest / _USUAL_DECAYS, self.slow.decay / motion.sample_time)
        run_up = {}
        for stop in self._stops:
            ages = np.arange(min(motion.age[stop.start], math.ceil(5 * decay)))
            weights = np.exp(-ages / decay) * -math.expm1(-1 / decay)
            run_up[stop] = motion.rates[self._channel, stop.start - ages] @ weights / self._top
        whole = [
            stop
            for stop in self._stops
            if math.isfinite(stop.remainder) and stop.end - stop.settled >= _ALIKE * self.longest
        ]
        best = max((abs(run_up[stop]) for stop in whole), default=0.0)
        unfinished = [stop for stop in moving if math.isinf(stop.remainder)]
        if best < max([_LEAST_RUN_UP, *(_ALIKE * abs(run_up[stop]) for stop in unfinished)]):
            raise self.never_at_rest()
        scaled = {stop for stop in whole if abs(run_up[stop]) >= max(_ALIKE * best, _LEAST_RUN_UP)}
        return [(stop, min(max(run_up[stop], -1), 1) * (stop in scaled)) for stop in moving]

    def further(self, stop: _Stop, sign: float) -> Array:
        """Return how far the robot still goes in one direction, from each instant of a stop."""
        places = sign * self._moved[stop.start : stop.moves_until + 1]
        last = places[-1] + (stop.remainder if math.isfinite(stop.remainder) else 0.0)
        return np.maximum(np.maximum.accumulate(places[::-1])[::-1], last) - places

    def size(self, first: int, last: int) -> float:
        """Return the motion between two instants, as the error bounds count its size."""
        turning = self._crosstalk[last] - self._crosstalk[first]
        return float(np.ptp(self._moved[first : last + 1]) + turning)

    def _spans(self) -> list[tuple[int, int, int]]:
        """Return where each run of zero commands starts, should be at rest, and ends or breaks."""
        motion, stopping = self._motion, self._stopping
        commands = np.abs(motion.commands[self._channel])
        idle = (commands <= _STILL * commands.max()) & (motion.age > 0)
        starts = np.flatnonzero(idle[1:] & ~idle[:-1] & (motion.age[:-1] > 0)) + 1
        breaks = np.flatnonzero(np.r_[~idle, True])
        ends = breaks[np.searchsorted(breaks, starts)]
        delay, spans = stopping.logged_delays[self._pair][0], []
        for start, end in zip(starts.tolist(), ends.tolist(), strict=True):
            rates = motion.rates[self._channel, start : min(start + delay + 2, end)]
            rate = float(rates[np.abs(rates).argmax()])
            model = stopping.models[self._pair][rate < 0]
            slowing = samples_to_rest(model, abs(rate), AT_REST * self._top)
            spans.append((start, start + delay + 2 + slowing, end))
        return spans

    def _followed(self, start: int, settled: int, end: int) -> _Stop:
        """Go through ever longer blocks, until the robot has long been still."""
        sample_time, moving = self._motion.sample_time, settled
        length, first = _FIRST_BLOCK / sample_time, settled
        while first < end and (first - moving) * sample_time < _LONG_STILL:
            last = min(first + math.ceil(length), end)
            # A short block hides a slow motion, so look at all the time since the last one seen.
            if self._moves(moving, last, moving == settled):
                moving = last
            first, length = last, _BLOCK_GROWTH * length
        if end - moving >= (moving - settled) / 2:
            return _Stop(start, settled, moving, end, 0.0)
        third = (end - settled) // 3
        earlier, later = np.diff(self._moved[[end - 2 * third, end - third, end]]).tolist()
        if third * self._motion.sample_time < _SEEN_AT_REST or not earlier:
            return _Stop(start, settled, end, end, math.inf)
        ratio = abs(later / earlier)
        if abs(later) <= self._pose_noise < abs(earlier):
            ratio = min(ratio, _DYING_AWAY)
        is_clear = ratio <= _DYING_AWAY and abs(earlier) > self._pose_noise
        remainder = abs(later) * ratio / (1 - ratio) if is_clear else math.inf
        return _Stop(start, settled, end, end, remainder)

    def _moves(self, first: int, last: int, has_residual: bool) -> bool:
        """Say whether the pose moves, or the rate shows a slower motion that the pose allows."""
        moved, by_rate = (sums[last] - sums[first] for sums in (self._moved, self._by_rate))
        crosstalk = self._crosstalk[last] - self._crosstalk[first]
        allowed = has_residual * self._residual + LEAST[self._channel].share * crosstalk
        if np.ptp(self._moved[first : last + 1]) > allowed + self._pose_noise:
            return True
        steps = last - first
        allowed += self._rate_noise * math.sqrt(steps)
        allowed += _STILL * self._top * steps * self._motion.sample_time
        return abs(by_rate) > allowed and abs(by_rate - moved) <= self._pose_noise

    def never_at_rest(self) -> NoCertificateError:
        """Return the refusal of a log that shows late motion, but not its end."""
        motion, (unit, name) = self._motion, (("m", "rolling"), ("rad", "turning"))[self._channel]
        stop = max(self._stops, key=lambda one: np.ptp(self._moved[one.settled : one.end + 1]))
        seconds = (stop.end - stop.start) * motion.sample_time
        late = np.ptp(self._moved[stop.settled : stop.end + 1])
        return NoCertificateError(
            f"The robot keeps {name} after it seems to have stopped: by {late:.2g} {unit} in the "
            f"{seconds:.2g} s of zero commands from {motion.steps.origin(stop.start)}. "
            "The log shows no whole stop of that sort from speed. Hold full speed "
            "for about as long as the robot takes to stop, let go, and record until it is at rest. "
            "If it never is, it creeps, as on a slope, and no fence can hold it.",
            Cause.EXCITATION,
        )


def _noise(values: Array) -> float:
    return _SIGMAS * float(np.std(values)) if len(values) else 0.0
