"""Proposing a response from a log. Nothing rests on the fit: its errors are bounded afterwards."""

import itertools
import math
from functools import partial
from typing import NamedTuple

import numpy as np
from scipy.optimize import least_squares

from ... import progress
from ...arrays import Array, Indices
from ...errors import Cause, NoCertificateError
from ...model.fence import SPEED
from ...model.problem import Problem
from .coverage import hardest_braking, may_hide_a_cap
from .motion import Motion
from .response import LONGEST_DELAY, UNLIMITED, Response
from .steering import fit_steering

_SEGMENT, _SEGMENTS = 500, 8  # a long log is fitted on its best excited segments, of so many steps

# Where the search starts, in seconds. It finds no limit that does not bind at its start.
_DELAYS = (0.02, 0.12, 0.3, 0.6)
_LAGS = (0.03, 0.15, 0.5)
_RISE_TIMES = (0.1, 0.3, 0.8, 2.0)  # to the top rate, at the acceleration limit
_LAG_RANGE = (1e-3, 10.0)
_RISE_TIME_RANGE = (1e-3, 60.0)
_GAIN_RANGE = (0.2, 5.0)  # times the ratio of the top rate to the top command
_CAPPED_GAINS = (1.3, 2.0, 3.5, 7.0)  # times the gain without a cap, from which one is sought
_CAP_RANGE = (0.02, 1.5)  # of the top rate
_CAPPED_GAIN_RANGE = (0.2, 50.0)
_WORTH_A_CAP = 0.8  # of the cost without one
_CLEARLY_NO_CAP = 3.0  # times that cost, for the best first guess with one
_BINDS = 1.05  # times a cap: a command must ask for more, or the log does not show that cap
_OUTLIER = 0.1  # of the top rate: larger misfits, as when something held the robot, count little
_WORST_MISFIT = 0.25  # of the top rate, at the median, while there is a command


class _Trace(NamedTuple):
    """One channel's steps, with rates and commands as shares of their top."""

    sample_time: float
    age: Indices
    commands: Array
    rates: Array
    next_rates: Array


def fit_responses(
    problem: Problem, motion: Motion, steers: bool
) -> tuple[tuple[Response, ...], tuple[float, ...]]:
    """Return the responses, braking no harder than the log shows, and the saturating commands."""
    seen = hardest_braking(motion).reshape(2, 2)
    # A direction that was never driven is never commanded, but noise still needs some value.
    seen = np.where(seen > 0, seen, seen.max(axis=1, keepdims=True))
    speed = _fit(problem, motion, 0, seen[0])
    if steers:
        turn = fit_steering(problem, motion), np.full(2, UNLIMITED)
    else:
        turn = _fit(problem, motion, 1, seen[1])
    return (speed[0], turn[0]), tuple(np.r_[speed[1], turn[1]].tolist())


def _fit(problem: Problem, motion: Motion, channel: int, seen: Array) -> tuple[Response, Array]:
    command, rate = problem.inputs[channel], problem.states[SPEED + channel]
    progress.report("fitting how the robot drives and turns", channel, 2)
    chosen, age = _best_excited(motion, channel)
    commands, rates, after = (
        values[channel, chosen] for values in (motion.commands, motion.rates, motion.next_rates)
    )
    top_command, top_rate = np.abs(commands).max(), np.minimum(abs(rates), abs(after)).max()
    trace = _Trace(motion.sample_time, age, commands / top_command, *[rates, after] / top_rate)
    _, ramped, found = min((_search(trace, ramped) for ramped in (True, False)), key=lambda f: f[0])
    ramped, found = _with_caps(trace, ramped, found)
    misfit = np.abs(_misfit(found, trace, ramped))[np.abs(trace.commands) > _OUTLIER]
    if np.median(misfit) > _WORST_MISFIT:
        hint = "they have opposite signs" if commands @ after < 0 else "the columns are right"
        raise NoCertificateError(
            f"In the log, {rate} does not follow {command} within {LONGEST_DELAY:g} s. Check "
            f"whether {hint}, and that nothing else drove or held the robot.",
            Cause.CONTRADICTION,
        )
    delay, gain, lag, *limits = _unpacked(found)
    falls = np.array(limits[:2]) * top_rate
    ramp, braking = (falls, seen) if ramped else (np.full(2, UNLIMITED), np.minimum(falls, seen))
    gain *= float(top_rate / top_command)
    largest = np.maximum([commands.max(), -commands.min()], 0.0)
    saturation = _caps(found) * top_rate / gain
    saturation[largest < _BINDS * saturation] = UNLIMITED
    if may_hide_a_cap(motion, channel, gain, saturation):
        # Then allow for the faster of the two: small commands are followed in full.
        saturation, gain = np.where(largest, gain * np.minimum(largest, saturation), UNLIMITED), 1.0
    return Response(delay, gain, lag, tuple(ramp.tolist()), tuple(braking.tolist())), saturation


def _best_excited(motion: Motion, channel: int) -> tuple[Indices, Indices]:
    """Return the steps to fit, and their ages in the runs that they now make."""
    segment = np.arange(len(motion)) // _SEGMENT
    changes = np.abs(np.diff(motion.commands[channel], prepend=0.0))
    chosen = np.flatnonzero(
        np.isin(segment, np.argsort(-np.bincount(segment, changes))[:_SEGMENTS])
    )
    index = np.arange(len(chosen))
    starts = (motion.age[chosen] == 0) | (np.diff(chosen, prepend=-2) > 1)
    return chosen, index - np.maximum.accumulate(index * starts)


def _packed(delay: float, gain: float, lag: float, rise_time: float) -> Array:
    return np.r_[delay, np.log([gain, lag, *[rise_time] * 4])]


def _unpacked(found: Array) -> list[float]:
    """Return the delay, gain, lag, and limits on falling (+, -) and on rising (+, -)."""
    return [float(found[0]), *np.exp(found[1:3]).tolist(), *np.exp(-found[3:7]).tolist()]


def _caps(found: Array) -> Array:
    """Return the caps on positive and negative rates, which only some guesses end with."""
    return np.exp(found[7:]) if len(found) > 7 else np.full(2, np.inf)


def _search(trace: _Trace, ramped: bool) -> tuple[float, bool, Array]:
    """Return the least cost with the limits on the driver's target, if `ramped`, or on the rate."""
    guesses = itertools.starmap(_packed, itertools.product(_DELAYS, [1.0], _LAGS, _RISE_TIMES))
    found = _refined(trace, ramped, min(guesses, key=partial(_cost, trace, ramped)))
    return _cost(trace, ramped, found), ramped, found


def _with_caps(trace: _Trace, ramped: bool, found: Array) -> tuple[bool, Array]:
    """Return a fit with caps on the rate in place of this one, if that is clearly better."""
    delay, gain, *_ = _unpacked(found)
    tops = np.log(np.clip([trace.rates.max(), -trace.rates.min()], *_CAP_RANGE))
    guesses = [np.r_[delay, np.log(more * gain), found[2:], tops] for more in _CAPPED_GAINS]
    guess, cost = min(guesses, key=partial(_cost, trace, ramped)), _cost(trace, ramped, found)
    if _cost(trace, ramped, guess) > _CLEARLY_NO_CAP * cost:
        return ramped, found
    fits = [(each, _refined(trace, each, guess)) for each in (True, False)]
    best = min(fits, key=lambda fit: _cost(trace, *fit))
    return best if _cost(trace, *best) < _WORTH_A_CAP * cost else (ramped, found)


def _cost(trace: _Trace, ramped: bool, guess: Array) -> float:
    return float(np.log1p((_misfit(guess, trace, ramped) / _OUTLIER) ** 2).sum())


def _refined(trace: _Trace, ramped: bool, guess: Array) -> Array:
    caps = len(guess) - 7
    gains = _CAPPED_GAIN_RANGE if caps else _GAIN_RANGE
    ends = map(_packed, (0.0, LONGEST_DELAY), gains, _LAG_RANGE, _RISE_TIME_RANGE)
    lower, upper = (
        np.r_[end, [np.log(cap)] * caps] for end, cap in zip(ends, _CAP_RANGE, strict=True)
    )
    return least_squares(
        _misfit,
        guess.clip(lower, upper),
        bounds=(lower, upper),
        loss="cauchy",
        f_scale=_OUTLIER,
        x_scale=np.r_[_DELAYS[1], np.ones(len(guess) - 1)],
        ftol=1e-4,
        max_nfev=30,
        args=(trace, ramped),
    ).x


def _misfit(guess: Array, trace: _Trace, ramped: bool) -> Array:
    """Return the simulated rates less the logged. Each run starts from its logged rate."""
    delay, gain, lag, *limits = _unpacked(guess)
    fall_ahead, fall_back, rise_ahead, rise_back = (limit * trace.sample_time for limit in limits)
    index = np.arange(len(trace.age))
    acting = gain * np.interp(
        index - np.minimum(delay / trace.sample_time, trace.age), index, trace.commands
    )
    ahead, back = _caps(guess)
    acting = acting.clip(-back, ahead)
    closing = -math.expm1(-trace.sample_time / lag)
    simulated, rate, target = [], 0.0, 0.0
    for age, command, logged in zip(
        trace.age.tolist(), acting.tolist(), trace.rates.tolist(), strict=True
    ):
        if not age:
            rate = target = logged
        now, change = (target, command - target) if ramped else (rate, closing * (command - rate))
        if change > 0:
            most = rise_ahead if now >= 0 else fall_back
            change = change if change < most else most
        else:
            most = rise_back if now <= 0 else fall_ahead
            change = change if change > -most else -most
        if ramped:
            target += change
            change = closing * (target - rate)
        rate += change
        simulated.append(rate)
    return np.asarray(simulated - trace.next_rates)
