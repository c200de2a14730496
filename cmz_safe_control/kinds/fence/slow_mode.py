"""Finding a slow mode, such as a speed loop's integrator, from all of a log's stops together.

One stop hides a slow roll in its noise, and shows only what its own run-up stored. Together they
show how the roll follows from the driving before it, and so how large it can get. This is a fit:
it only ever adds to what the stops themselves show.
"""

import math
from typing import NamedTuple

import numpy as np
from scipy.signal import lfilter

from ...arrays import Array
from .motion import Mask, Motion
from .stopping import Stopping

_DECAYS = np.geomspace(0.5, 32, 13)  # seconds
_FAST = 0.15  # seconds: the least time constant with which the responses' own remainder decays
_LONG_RUN_UP = 0.9  # of the longest
_SLOWEST_INTEGRAL = 60.0  # seconds
_TRACKING = 0.1  # of the top rate; with a larger error, the responses predict the travel
_FEWEST_STEPS = 20
_SIGNIFICANT, _AS_LIKELY = 50.0, 4.0  # differences of χ²
_NOISES, _MISFIT = 2.0, 0.01  # what a good fit leaves: of the noise, and of what it explains
_SLOWEST = 0.001  # of the top rate, as a root mean square over the stops


class SlowMode(NamedTuple):
    """The most motion that the mode can store, and the most that goes against the run-up.

    `decay` is its time constant in seconds, and infinite if the stops are too short to bound it.
    """

    stored: float = 0.0
    rebound: float = 0.0
    decay: float = 0.0


def slow_mode(stopping: Stopping, motion: Motion, channel: int, late: Mask) -> SlowMode:
    """Return what two fits to the rate in the `late` steps show, where they explain it."""
    if late.sum() < _FEWEST_STEPS:
        return SlowMode()
    integrating = _integrating(stopping, motion, channel, late)
    lagging = _lagging(stopping, motion, channel, late)
    if not integrating.decay:
        return lagging
    # That fit is exact in its form. The other may add what a longer run-up would have stored.
    top = max(stopping.top_rates[2 * channel : 2 * channel + 2])
    run_up = np.abs(_low_passed(motion.rates[[channel]], integrating.decay, motion)).max() / top
    most = integrating.stored / min(float(run_up), 1.0)
    likely = math.inf if math.isinf(lagging.decay) else max(lagging.stored, integrating.stored)
    stored = min(likely, most)
    return SlowMode(stored, min(lagging.rebound, stored), integrating.decay)


def _integrating(stopping: Stopping, motion: Motion, channel: int, late: Mask) -> SlowMode:
    """Regress on the integrals of the command and the rate, in the run with the most late steps.

    An integrator holds their difference, also after a limit on acceleration has wound it up. A hard
    stop unwinds that, and the gentle stop of a guard does not.
    """
    runs = np.cumsum(motion.age == 0)
    run = runs == np.bincount(runs[late]).argmax()
    late, rates = late[run], motion.steps.next_states[run, channel - 2]
    ahead, back = stopping.saturation[2 * channel : 2 * channel + 2]
    asked = stopping.responses[channel].gain * motion.commands[channel, run].clip(-back, ahead)
    # Time and a constant take up the sensor's bias, and what the integrator held at the start.
    sums = np.cumsum([rates, asked, np.ones(len(rates))], axis=1) * motion.sample_time
    regressors = np.c_[sums.T, np.ones(len(rates))]
    weights = np.linalg.lstsq(regressors[late], rates[late], rcond=None)[0]
    rolling, top = regressors @ weights, max(stopping.top_rates[2 * channel : 2 * channel + 2])
    misfit = float(((rates - rolling)[late] ** 2).sum())
    explained = late.sum() * rates[late].var() - misfit
    is_slow = 1 / _SLOWEST_INTEGRAL < -weights[0] < 1 / _DECAYS[1]
    if not (is_slow and _explains(explained, misfit, rates, late, top)):
        return SlowMode()
    decay, tracking = float(-1 / weights[0]), np.abs(asked - rates) < _TRACKING * top
    return SlowMode(float(np.abs(rolling[tracking]).max()) * decay, 0.0, decay)


def _explains(explained: float, misfit: float, rates: Array, late: Mask, top: float) -> bool:
    """Say whether a fit is significant, and leaves little but noise. A fit to drag does not."""
    count, changes = late.sum(), np.diff(rates)[late[1:] & late[:-1]]
    if len(changes) < _FEWEST_STEPS / 2:
        return False
    is_significant = explained > max(_SIGNIFICANT * misfit / count, count * (_SLOWEST * top) ** 2)
    noise = count * changes.var() / 2
    return bool(is_significant and misfit < _NOISES * noise + _MISFIT * explained)


def _lagging(stopping: Stopping, motion: Motion, channel: int, late: Mask) -> SlowMode:
    """Regress on low-passed rates and tracking errors, which extends to a longer run-up."""
    ahead, back = stopping.saturation[2 * channel : 2 * channel + 2]
    response, rates = stopping.responses[channel], motion.next_rates[channel]
    errors = response.gain * motion.commands[channel].clip(-back, ahead) - rates
    top, other = max(stopping.top_rates[2 * channel : 2 * channel + 2]), motion.rates[1 - channel]
    # Without the late rates themselves, whose noise would explain itself.
    driving = np.array([rates, errors]) * ~late
    fast = _low_passed(driving, max(response.lag, _FAST), motion)
    nuisance = np.c_[np.ones(len(rates)), other, np.abs(other), fast.T][late]
    basis = np.linalg.qr(nuisance)[0]
    wanted = rates[late] - basis @ (basis.T @ rates[late])
    misfits, modes = [], []
    for decay in _DECAYS.tolist():
        slow = _low_passed(driving, decay, motion).T
        own = slow[late] - basis @ (basis.T @ slow[late])
        weights, misfit = _fitted(own, wanted)
        misfits.append(misfit)
        # What the log's run-ups stored, and what one at full speed for ever would.
        run_up = np.abs(slow[:, 0]).max()
        onward = (slow @ weights) * np.sign(slow[:, 0])
        steady = np.median(onward[np.abs(slow[:, 0]) >= _LONG_RUN_UP * run_up]) * max(
            top / run_up, 1
        )
        fastest = max(np.abs(onward).max(), abs(steady))
        modes.append(SlowMode(fastest * decay, max(-steady, 0.0) * decay, decay))
    best = int(np.argmin(misfits))
    explained, variance = wanted @ wanted - misfits[best], misfits[best] / late.sum()
    if not (best and _explains(explained, misfits[best], rates, late, top)):
        return SlowMode()
    likely = np.array(misfits) <= misfits[best] + _AS_LIKELY * variance
    longest = np.diff(np.flatnonzero(np.r_[True, ~late, True])).max() * motion.sample_time
    if likely[-1] and longest < _DECAYS[-1] / 2:
        return SlowMode(decay=math.inf)
    if longest >= _DECAYS[-1] / 2:  # a slower mode would still be seen at the end of that stop
        likely &= max(longest / 2, _DECAYS[likely][0]) >= _DECAYS
    return SlowMode(*np.array(modes)[likely].max(axis=0).tolist())


def _fitted(regressors: Array, wanted: Array) -> tuple[Array, float]:
    """Return the weights and the sum of squares. The second regressor must earn its place."""
    fits = []
    for used in ([1, 0], [1, 1]):
        weights = np.linalg.lstsq(regressors * used, wanted, rcond=None)[0]
        fits.append((weights, float(((wanted - regressors @ weights) ** 2).sum())))
    return fits[fits[0][1] > fits[1][1] * (1 + _SIGNIFICANT / len(wanted))]


def _low_passed(rows: Array, seconds: float, motion: Motion) -> Array:
    """Filter each unbroken run by itself."""
    kept = math.exp(-motion.sample_time / seconds)
    runs = np.split(rows, np.flatnonzero(motion.age == 0)[1:], axis=1)
    return np.hstack([lfilter([1 - kept], [1, -kept], run) for run in runs])
