"""Finding the ramp with which a linear model fits a log best. The result is an estimate."""

from collections.abc import Callable, Sequence
from itertools import combinations, product

import numpy as np

from ...arrays import Array
from ...cancellation import stop_if_asked
from ...model.scaling import Scaling
from ...model.transitions import Transitions
from .ramp import UNLIMITED, Ramp, RampState
from .regression import NEGLIGIBLE, Windows

RATE_LIMITER, SPEED_LOOP = (1.0,), (0.5, 0.25, 0.12)  # the gains from which a search starts
_SEARCHED_STEPS = 3000
_HISTORY = 6  # of the fits that are compared
_STEPS_FOR_EACH_UNKNOWN = 10
_SHARES = np.geomspace(0.01, 1, 11)  # of the largest logged change
_REFINEMENTS = 4
_CLEARLY_BETTER = np.log(2)  # a ramp must halve a squared error

Misfit = Callable[[float, float], float]  # of a rate and a gain


def find_ramp(scaling: Scaling, steps: Transitions, gains: Sequence[float]) -> Ramp | None:
    """Return the best ramp with gains near these, or None if no input is clearly limited."""
    windows = Windows.of(scaling, _liveliest(steps, scaling), _HISTORY)
    if len(windows) < _STEPS_FOR_EACH_UNKNOWN * windows.unknowns:
        return None
    commands = windows.inputs.copy()
    ramp = Ramp(np.full(commands.shape[1], UNLIMITED), np.ones(commands.shape[1]))
    promising = {}
    for place, own in enumerate(commands.T):
        misfit = _misfit(windows, commands, [place], np.ones(1))
        unlimited = min(misfit(UNLIMITED, gain) for gain in {1.0, *gains})
        grid = product(np.abs(np.diff(own)).max() * _SHARES + NEGLIGIBLE, gains)
        least, rate, gain = min((misfit(*point), *point) for point in grid)
        if least < unlimited - _CLEARLY_BETTER / 4:
            least, rate, gain = promising[place] = _refined(misfit, least, rate, gain)
        if least < unlimited - _CLEARLY_BETTER:
            ramp.rates[place], ramp.gains[place] = rate, gain
            windows.inputs[:] = _followed(commands, ramp)
    ramp = _with_coupling(windows, commands, ramp, promising, scaling.input_scale)
    return ramp if (ramp.rates < UNLIMITED).any() else None


def _with_coupling(
    windows: Windows,
    commands: Array,
    ramp: Ramp,
    promising: dict[int, tuple[float, float, float]],
    scales: Array,
) -> Ramp:
    """Return the ramp with the pair that fits clearly better under one limit, if there is one."""
    best, most = ramp, _CLEARLY_BETTER
    for pair in map(list, combinations(promising, 2)):
        ratios = scales[pair[0]] / scales[pair]  # the limit is the same in the user's units
        misfit = _misfit(windows, commands, pair, ratios)
        _, rate, gain = promising[pair[0]]
        apart = _fit_of(windows, pair)(windows.inputs[:, pair])
        least, rate = min((misfit(rate * more, gain), rate * more) for more in (1.0, 1.2, 1.4))
        if least > apart:
            continue
        least, rate, gain = _refined(misfit, least, rate, gain)
        if apart - least > most:
            best, most = Ramp(ramp.rates.copy(), ramp.gains.copy(), tuple(pair)), apart - least
            best.rates[pair], best.gains[pair] = rate * ratios, gain
    return best


def _refined(misfit: Misfit, least: float, rate: float, gain: float) -> tuple[float, float, float]:
    """Search ever finer grids around a rate, and around a gain that is under 1."""
    best, factor = (least, rate, gain), float(_SHARES[1] / _SHARES[0])
    for _ in range(_REFINEMENTS):
        factor, (_, rate, gain) = factor**0.5, best
        gains = [gain] if gain == 1 else [gain / factor, gain, min(gain * factor, 0.99)]
        near = set(product([rate / factor, rate, rate * factor], gains)) - {(rate, gain)}
        best = min(best, *((misfit(*point), *point) for point in near))
    return best


def _liveliest(steps: Transitions, scaling: Scaling) -> Transitions:
    """Return the segment of a long log in which the commands change most."""
    if len(steps) <= _SEARCHED_STEPS:
        return steps
    moved = np.cumsum(np.abs(np.diff(steps.inputs, axis=0)) @ (1 / scaling.input_scale))
    first = int((moved[_SEARCHED_STEPS - 1 :] - moved[: 1 - _SEARCHED_STEPS]).argmax())
    return steps[first : first + _SEARCHED_STEPS]


def _followed(commands: Array, ramp: Ramp) -> Array:
    """Return a ramp's values, as if the log had no gaps. That is near enough for a search."""
    if len(ramp.rates) > 1:
        state = RampState(ramp)
        state.is_known = True
        return np.array([state.advance(command) for command in commands.tolist()])
    # This runs for every point of the grid, and is several times as quick.
    value, rate, gain, values = commands.item(0), ramp.rates.item(), ramp.gains.item(), []
    for command in commands[:, 0].tolist():
        value += min(max(gain * (command - value), -rate), rate)
        values.append(value)
    return np.array(values)[:, None]


def _misfit(windows: Windows, commands: Array, places: list[int], ratios: Array) -> Misfit:
    """Return the misfit with one input behind a ramp, or two behind a coupled one."""
    fit_of, coupled = _fit_of(windows, places), (0, 1) if len(places) > 1 else ()

    def misfit(rate: float, gain: float) -> float:
        stop_if_asked()
        ramp = Ramp(rate * ratios, np.full(len(places), gain), coupled)
        return fit_of(_followed(commands[:, places], ramp))

    return misfit


def _fit_of(windows: Windows, places: list[int]) -> Callable[[Array], float]:
    """Return the sum of the logarithms of a fit's squared errors, given some inputs' values."""
    n, m = windows.states.shape[1], windows.inputs.shape[1]
    own = _HISTORY * n + np.add.outer(places, m * np.arange(_HISTORY)).ravel()
    others = np.linalg.qr(np.delete(windows.regressors(), own, axis=1))[0]
    targets = windows.targets() - others @ (others.T @ windows.targets())

    def fit_of(values: Array) -> float:
        lagged = values[windows.ends[:, None] - np.arange(_HISTORY)].reshape(len(windows), -1)
        lagged -= others @ (others.T @ lagged)
        errors = targets - lagged @ np.linalg.lstsq(lagged, targets, rcond=None)[0]
        return float(np.log((errors**2).mean(axis=0) + NEGLIGIBLE**2).sum())

    return fit_of
