"""Finding commands that were logged after they acted, as when two clocks differ.

Under feedback the next command gives the next state away too, and shifting such a log would learn
the controller's inverse in place of the machine. So each test must tell the two apart.
"""

import numpy as np
from numpy.lib.stride_tricks import sliding_window_view

from ...arrays import Array, Indices
from ...errors import Cause
from ...kinds.base.diagnosis import Edit, Finding, tidy
from ...model.problem import Problem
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

_LONGEST_LEAD = 10  # samples
_LONGEST_PAST = 14
_OFTEN_HELD = 0.3  # of the steps in which the machine moves
_STATIC = 0.1  # with less of its own, a command is plainly a gain times the states
_OWN_PAST = 6  # samples
_LEVEL_SPAN = 101  # samples; random commands may be drawn around a level that moves slowly
_WHITE, _SLUGGISH = 0.98, 0.95  # of a signal that its own past leaves unexplained
_EVENT = 15  # samples
_FEW_EVENTS, _MOST_FROM_FEW = 2, 0.8  # so many events may give this share of the evidence


def late_commands(problem: Problem, steps: Steps, sound: Mask) -> Finding | None:
    """See whether the states answer commands before they were logged, which no machine does."""
    history = 1 + steps.reach(2)
    shapes = [
        Shape(history, range(-lead, history)) for lead in range(steps.reach(_LONGEST_LEAD) + 1)
    ]
    past = Shape.looking_back(1 + steps.reach(_LONGEST_PAST))
    which = thinned(sound & steps.seen_by(shapes[-1]) & steps.seen_by(past))
    spreads = np.array([steps.spread(shape, which) for shape in shapes])
    if not np.isfinite(spreads[0]).all():
        return None
    causal = np.minimum(steps.spread(past, which), spreads[0])
    are_free = _commands_are_free(steps, which)
    if shift := _pure_shift(problem, steps, which, np.minimum(spreads.min(axis=0), causal)):
        state, lead = shift
        # What the past foretells just as well cannot have come through a controller.
        if are_free or causal[state] < SOME_GAIN * spreads[:, state].min():
            return _finding(problem, steps.state_names[state], lead)
        return _clock_or_feedback(problem, steps.state_names[state], lead)
    found = _lead_of_free_commands(steps, which, shapes, spreads, causal) if are_free else None
    return None if found is None else _finding(problem, steps.state_names[found[0]], found[1])


def _pure_shift(
    problem: Problem, steps: Steps, which: Indices, richest: Array
) -> tuple[int, int] | None:
    """Return a state and a lead, if moving the commands by it is all that the model needs."""
    history = problem.history if isinstance(problem.history, int) else 1
    reach = min(steps.reach(_LONGEST_LEAD), int(steps.earlier[which].min()) - history + 1)
    if reach < 1 or (_own_will(steps, which) < _STATIC).any():
        return None
    shapes = {lag: Shape(history, range(lag, lag + history)) for lag in range(-reach, reach + 1)}
    spreads = {lag: steps.spread(shape, which) + NEGLIGIBLE_ERROR for lag, shape in shapes.items()}
    lag = min(range(-reach, 0), key=lambda lag: np.log(spreads[lag]).sum())
    state = int((spreads[0] / spreads[lag]).argmax())
    # A square wave fits a lead and a delay alike, and then the shorter of the two is taken.
    delayed = min(spreads[delay][state] for delay in range(1 - lag))
    either = steps.spread(Shape(history, range(lag, history)), which)[state] + NEGLIGIBLE_ERROR
    enough = min(
        delayed / CLEAR_GAIN, AS_GOOD * either, CLEAR_GAIN * (richest[state] + NEGLIGIBLE_ERROR)
    )
    is_all = spreads[lag][state] < enough and _recurs(steps, which, shapes[0], shapes[lag], state)
    return (state, -lag) if is_all else None


def _lead_of_free_commands(
    steps: Steps, which: Indices, shapes: list[Shape], spreads: Array, causal: Array
) -> tuple[int, int] | None:
    """Return a state and a lead, if later commands tell what no earlier sample does."""
    best = np.maximum(spreads.min(axis=0), NEGLIGIBLE_ERROR)
    state = int((spreads[0] / best).argmax())
    # The future of a smooth command is in its past, so it tells of a lag just as the past does.
    enough = min(AS_GOOD * best[state], causal[state] / SOME_GAIN)
    if spreads[0, state] < CLEAR_GAIN * best[state] or best[state] >= enough:
        return None
    lead = int((spreads[:, state] < enough).argmax())
    return (state, lead) if _recurs(steps, which, shapes[0], shapes[lead], state) else None


def _recurs(steps: Steps, which: Indices, worse: Shape, better: Shape, state: int) -> bool:
    """Say whether one model beats another again and again, and not just at a push or two."""
    before, after = (
        unexplained(steps.following[which, state], steps.regressors(shape, which)) ** 2
        for shape in (worse, better)
    )
    gains = np.sort(np.bincount(which // _EVENT, before - after))
    return bool(gains[-_FEW_EVENTS:].sum() < _MOST_FROM_FEW * gains.sum())


def _own_will(steps: Steps, which: Indices) -> Array:
    """Return the share of each command that the present states do not explain."""
    commands, states = steps.inputs[which], np.c_[steps.states[which], np.ones(len(which))]
    return spread_of(unexplained(commands, states)) / spread_of(commands - commands.mean(axis=0))


def _commands_are_free(steps: Steps, which: Indices) -> bool:
    """Say whether each command is often held, or drawn at random: no controller's would be."""
    commands = steps.inputs[which]
    changed = (commands != steps.inputs[which - 1]) | (steps.earlier[which] == 0)[:, None]
    moved = (steps.states[which] != steps.states[which - 1]).any(axis=1)
    held = (~changed[moved]).mean(axis=0) if moved.any() else np.zeros(commands.shape[1])
    # A gain on a sensor's noise is as random, but then so are the states.
    random = _novelty(steps.inputs - _level(steps.inputs), which) > _WHITE
    random &= _novelty(steps.states, which).min() < _SLUGGISH
    return bool(((held > _OFTEN_HELD) | random).all())


def _level(signals: Array) -> Array:
    """Return each signal's moving mean, with the signal mirrored at its ends."""
    mirrored = np.pad(signals, ((_LEVEL_SPAN // 2,) * 2, (0, 0)), "symmetric")
    return sliding_window_view(mirrored, _LEVEL_SPAN, axis=0).mean(axis=2)


def _novelty(signals: Array, which: Indices) -> Array:
    """Return the share of each signal that their own past leaves unexplained."""
    earlier = [signals[np.maximum(which - back, 0)] for back in range(1, _OWN_PAST + 1)]
    past, now = np.c_[np.hstack(earlier), np.ones(len(which))], signals[which]
    if len(which) <= 2 * past.shape[1]:
        return np.zeros(signals.shape[1])
    return spread_of(unexplained(now, past), past.shape[1]) / spread_of(now - now.mean(axis=0))


def _finding(problem: Problem, name: str, lead: int) -> Finding:
    if lead <= problem.input_delay:
        why = f"{name} answers its commands {lead} sample(s) sooner than input_delay says"
        edit = Edit("input_delay", problem.input_delay - lead, why)
        return Finding(Cause.DEAD_TIME, f"less dead time than is stated: {why}.", (edit,))
    early = (lead - problem.input_delay) * problem.sample_time
    why = (
        f"{name} moves about {early:.3g} s before the commands that move it, so those were "
        "logged late or on another clock. Such a log cannot show a delay: if the machine has "
        "one, add it both to log.commands_late and to input_delay"
    )
    late = tidy(problem.log.commands_late + lead * problem.sample_time)
    return Finding(
        Cause.CLOCK, f"clocks that differ. {why}.", (Edit("log.commands_late", late, why),)
    )


def _clock_or_feedback(problem: Problem, name: str, lead: int) -> Finding:
    text = (
        f"clocks that differ, or feedback. {name} moves about {lead * problem.sample_time:.3g} s "
        "before the commands. Either those were logged late, which is what `log.commands_late` "
        f"states, or a controller made them from {name}, with too little excitation to show the "
        "machine. The log cannot tell which."
    )
    late = tidy(problem.log.commands_late + lead * problem.sample_time)
    return Finding(Cause.CLOCK, text, (Edit("log.commands_late", late, ""),), is_final=True)
