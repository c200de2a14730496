"""What the problem's model lacks, found by seeing which richer model fits the log much better."""

from dataclasses import dataclass

import numpy as np

from ... import capacity
from ...arrays import Array, Indices
from ...errors import Cause
from ...kinds.base.diagnosis import Edit, Finding, fallen
from ...model.problem import Problem
from ..problem_text import flow
from .fit import (
    AS_GOOD,
    CLEAR_GAIN,
    NEGLIGIBLE_ERROR,
    SOME_GAIN,
    Mask,
    Shape,
    Steps,
    spread_of,
    thinned,
    unexplained,
)

_LONGEST_DELAY = 40  # samples
_FURTHER_LAGS = 4  # by which the richer models look back
_DRIFTING = 0.2  # the correlation of each error with the last, beyond which it is no chance
_NOISE_SHARE = 0.3  # of a state's predicted motion, beyond which noise drowns it


@dataclass(frozen=True)
class _Comparison:
    """Each state's typical error on the same steps, under several models."""

    stated: Array
    longer: Array  # with more history
    by_delay: Array  # a row for each delay, where the model sees that command and the one before
    any_delay: Array  # where it sees all of those commands
    which: Indices


def missing_dynamics(problem: Problem, steps: Steps, sound: Mask, history: int) -> Finding | None:
    """Tell dead time, a state that is not logged, and sensor noise apart."""
    found = _compare(steps, sound, history)
    if not np.isfinite(found.stated).all():
        return None
    best = np.minimum(found.by_delay.min(axis=0), found.longer)
    gains = found.stated / np.maximum(best, NEGLIGIBLE_ERROR)
    state = int(gains.argmax())
    regressors = steps.regressors(Shape.looking_back(history), found.which)
    errors = np.zeros(steps.states.shape)
    errors[found.which] = unexplained(steps.following[found.which], regressors)
    paired = (errors[1:].any(axis=1) & errors[:-1].any(axis=1)).sum() / len(found.which)
    drift = (errors[1:] * errors[:-1]).sum(axis=0) / ((errors**2).sum(axis=0) * paired + 1e-30)
    if gains[state] > SOME_GAIN and (delay := _pure_delay(steps, found, history, state)):
        return _dead_time(problem, steps.state_names[state], delay, gains[state])
    if gains[state] > (SOME_GAIN if drift[state] > _DRIFTING else CLEAR_GAIN):
        return _missing_state(problem, steps, state, gains[state], found.which)
    motion = spread_of((steps.following - steps.states - errors)[found.which])
    noisy = (drift < -_DRIFTING) & (found.stated > _NOISE_SHARE * motion)
    if not noisy.any():
        return None
    name = steps.state_names[int(noisy.argmax())]
    why = f"the noise on {name} outweighs what the inputs do in one step"
    return Finding(Cause.SAMPLE_TIME, f"too short a sample time for this model: {why}.")


def _compare(steps: Steps, sound: Mask, history: int) -> _Comparison:
    reach = steps.reach(max(_LONGEST_DELAY, history + _FURTHER_LAGS))
    which = thinned(sound & (steps.earlier >= max(reach, history - 1)))
    stated = steps.spread(Shape.looking_back(history), which)
    shapes = [Shape(history, range(d, d + history + 1)) for d in range(reach - history + 1)]
    by_delay = np.array([stated, *(steps.spread(shape, which) for shape in shapes)])
    by_delay = by_delay[1:] if shapes else by_delay
    deepest = min(int(by_delay.argmin(axis=0).max()) + history + _FURTHER_LAGS, reach + 1)
    longer = [
        steps.spread(Shape.looking_back(min(history + more, reach + 1)), which)
        for more in (1, _FURTHER_LAGS)
    ]
    any_delay = steps.spread(Shape(history, range(max(deepest, 1))), which)
    return _Comparison(stated, np.min(longer, axis=0), by_delay, any_delay, which)


def _pure_delay(steps: Steps, found: _Comparison, history: int, state: int) -> int:
    """Return the delay that explains all that any richer model does, or 0.

    A lag spreads a command's effect over many samples; dead time only moves it.
    """
    delay, spread = int(found.by_delay[:, state].argmin()), found.by_delay[:, state].min()
    if spread > min(AS_GOOD * found.any_delay[state], CLEAR_GAIN * found.longer[state]):
        return 0
    if spread * SOME_GAIN > found.stated[state]:
        return 0
    shapes = {whole: Shape(history, range(whole, whole + history)) for whole in (delay, delay + 1)}
    return min(shapes, key=lambda whole: steps.spread(shapes[whole], found.which)[state])


def _dead_time(problem: Problem, name: str, delay: int, gain: float) -> Finding:
    total = problem.input_delay + delay
    why = (
        f"{name} answers a command {total} sample(s) ({total * problem.sample_time:.3g} s) late: "
        f"the errors follow the input's edges, and fall to {fallen(gain)} with that delay"
    )
    text = f"dead time. {why}."
    if total > capacity.MAX_INPUT_DELAY:
        text += f" That is more than the {capacity.MAX_INPUT_DELAY} samples of input_delay."
    return Finding(Cause.DEAD_TIME, text, (Edit("input_delay", total, why),))


def _missing_state(
    problem: Problem, steps: Steps, state: int, gain: float, which: Indices
) -> Finding:
    name = steps.state_names[state]
    # A state that keeps its last change, and has no rate beside it, has momentum of its own.
    change = (steps.following - steps.states)[which, state]
    before = (steps.states[which] - steps.states[which - 1])[:, state]
    keeps_going = change @ before > 0.9 * np.linalg.norm(change) * np.linalg.norm(before)
    logged = np.c_[steps.states[which], np.ones(len(which))]
    has_rate = spread_of(unexplained(change, logged)) < _NOISE_SHARE * spread_of(change)
    lag = "a lag of the actuator or the sensor"
    guess = f"probably the velocity of {name}, or {lag}" if keeps_going and not has_rate else lag
    supply = (
        " A model gets such a state from a further entry in `states` (a velocity can be a "
        f"column's rate: `columns: {{velocity: {{rate_of: {flow(name)}}}}}`), or from `history`."
        if not problem.traits.has_history
        else ""
    )
    return Finding(
        Cause.MISSING_STATE,
        f"a state is missing: {guess}. The errors in {name} fall to {fallen(gain)} when the "
        f"model also sees earlier samples.{supply}",
    )
