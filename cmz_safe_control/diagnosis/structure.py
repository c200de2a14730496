"""What the problem's model lacks, found by seeing which richer model fits the log much better."""

from dataclasses import dataclass

import numpy as np

from .. import capacity
from ..arrays import Array, Indices
from ..errors import Cause
from ..model.problem import Problem
from .finding import Edit, Finding, tidy
from .fit import Mask, Shape, Steps, spread_of, thinned, unexplained

# Ratios of typical errors. Sensor noise alone gives history a gain of up to √2.
_CLEAR_GAIN = 1.5
_SOME_GAIN = 1.2
_AS_GOOD = 1.12
_NEGLIGIBLE_ERROR = 1e-5  # of a state's range
_LONGEST_DELAY = 40  # samples
_LONGEST_LEAD = 10
_FURTHER_LAGS = 4  # by which the richer models look back
_DRIFTING = 0.2  # the correlation of each error with the last, beyond which it is no chance
_NOISE_SHARE = 0.3  # of a state's predicted motion, beyond which noise drowns it
_OWN_WILL = 0.3  # the share of a command that must be held, or new, for it not to be feedback
_WHITE = 0.97  # of a command that its own past leaves unexplained: it was drawn at random


@dataclass(frozen=True)
class _Comparison:
    """Each state's typical error on the same steps, under several models."""

    stated: Array
    longer: Array  # with more history
    by_delay: Array  # a row for each delay, where the model sees that command and the one before
    any_delay: Array  # where it sees all of those commands
    which: Indices


def late_commands(problem: Problem, steps: Steps, sound: Mask) -> Finding | None:
    """See whether the states answer commands before they were logged, which no machine does."""
    history = 1 + steps.reach(2)
    leads = range(steps.reach(_LONGEST_LEAD) + 1)
    shapes = [Shape(history, range(-lead, history)) for lead in leads]
    which = thinned(sound & steps.seen_by(shapes[-1]))
    spreads = np.array([steps.spread(shape, which) for shape in shapes])
    if not np.isfinite(spreads[0]).all() or not _commands_are_free(steps, which):
        return None
    best = spreads.min(axis=0)
    state = int((spreads[0] / np.maximum(best, _NEGLIGIBLE_ERROR)).argmax())
    if spreads[0, state] < _CLEAR_GAIN * max(best[state], _NEGLIGIBLE_ERROR):
        return None
    lead = int((spreads[:, state] < _AS_GOOD * best[state]).argmax())
    name, early = steps.state_names[state], lead * problem.sample_time
    if lead <= problem.input_delay:
        why = f"{name} answers its commands {lead} sample(s) sooner than input_delay says"
        edit = Edit("input_delay", problem.input_delay - lead, why)
        return Finding(Cause.DEAD_TIME, f"less dead time than is stated: {why}.", (edit,))
    early -= problem.input_delay * problem.sample_time
    why = (
        f"{name} moves about {early:.3g} s before the commands that move it, so those were "
        "logged late or on another clock. Such a log cannot show a delay: if the machine has "
        "one, add it both to log.commands_late and to input_delay"
    )
    late = tidy(problem.log.commands_late + lead * problem.sample_time)
    edit = Edit("log.commands_late", late, why)
    return Finding(Cause.CLOCK, f"clocks that differ. {why}.", (edit,))


def missing_dynamics(problem: Problem, steps: Steps, sound: Mask, history: int) -> Finding | None:
    """Tell dead time, a state that is not logged, and sensor noise apart."""
    found = _compare(steps, sound, history)
    if not np.isfinite(found.stated).all():
        return None
    best = np.minimum(found.by_delay.min(axis=0), found.longer)
    gains = found.stated / np.maximum(best, _NEGLIGIBLE_ERROR)
    state = int(gains.argmax())
    regressors = steps.regressors(Shape.looking_back(history), found.which)
    errors = np.zeros(steps.states.shape)
    errors[found.which] = unexplained(steps.following[found.which], regressors)
    paired = (errors[1:].any(axis=1) & errors[:-1].any(axis=1)).sum() / len(found.which)
    drift = (errors[1:] * errors[:-1]).sum(axis=0) / ((errors**2).sum(axis=0) * paired + 1e-30)
    if gains[state] > _SOME_GAIN and (delay := _pure_delay(steps, found, history, state)):
        return _dead_time(problem, steps.state_names[state], delay, gains[state])
    if gains[state] > (_SOME_GAIN if drift[state] > _DRIFTING else _CLEAR_GAIN):
        return _missing_state(problem, steps, state, gains[state], found.which)
    motion = spread_of((steps.following - steps.states - errors)[found.which])
    noisy = (drift < -_DRIFTING) & (found.stated > _NOISE_SHARE * motion)
    if not noisy.any():
        return None
    name = steps.state_names[int(noisy.argmax())]
    why = f"the noise on {name} outweighs what the inputs do in one step"
    return Finding(Cause.SAMPLE_TIME, f"too short a sample time for this model: {why}.")


def _commands_are_free(steps: Steps, which: Indices) -> bool:
    """Under feedback the next command gives the next state away too, with no fault of a clock."""
    commands = steps.inputs[which]
    whole = spread_of(commands - commands.mean(axis=0))
    states = np.c_[steps.states[which], np.ones(len(which))]
    own = spread_of(unexplained(commands, states)) / whole
    changed = (commands != steps.inputs[which - 1]) | (steps.earlier[which] == 0)[:, None]
    moved = (steps.states[which] != steps.states[which - 1]).any(axis=1)
    held = (~changed[moved]).mean(axis=0) if moved.any() else np.zeros(len(whole))
    past = np.c_[states, steps.inputs[which - 1], steps.states[which - 1]]
    new = spread_of(unexplained(commands, past)) / whole
    earlier = np.c_[steps.inputs[which - 1], steps.inputs[which - 2], np.ones(len(which))]
    random = (spread_of(unexplained(commands, earlier)) / whole > _WHITE) & (own > _OWN_WILL)
    return bool(((held > _OWN_WILL) | (np.minimum(own, new) > _OWN_WILL) | random).all())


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
    if spread > min(_AS_GOOD * found.any_delay[state], _CLEAR_GAIN * found.longer[state]):
        return 0
    if spread * _SOME_GAIN > found.stated[state]:
        return 0
    shapes = {whole: Shape(history, range(whole, whole + history)) for whole in (delay, delay + 1)}
    return min(shapes, key=lambda whole: steps.spread(shapes[whole], found.which)[state])


def _dead_time(problem: Problem, name: str, delay: int, gain: float) -> Finding:
    total = problem.input_delay + delay
    why = (
        f"{name} answers a command {total} sample(s) ({total * problem.sample_time:.3g} s) late: "
        f"the errors follow the input's edges, and fall to {1 / gain:.0%} with that delay"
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
        "Log it and add it to `states` (a velocity can be a column's rate: "
        f"`columns: {{velocity: {{rate_of: {name}}}}}`), or let the model look back with `history`."
        if problem.history is None
        else "Let the model look further back."
    )
    return Finding(
        Cause.MISSING_STATE,
        f"a state is missing: {guess}. The errors in {name} fall to {1 / gain:.0%} when the "
        f"model also sees earlier samples. {supply}",
    )
