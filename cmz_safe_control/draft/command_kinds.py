"""Whether each input is a position or a velocity, from its field or from what follows it."""

from dataclasses import dataclass

import numpy as np

from ..arrays import Array
from ..errors import InputError
from ..kinds.base.diagnosis import tidy
from ..logs.survey import Channel
from ..model.transitions import Transitions
from .choice import TWIST_TYPES, Choice, words_of
from .contents import LogContents, joint_of

KINDS = POSITION, VELOCITY, OTHER = "position", "velocity", "other"
_WORDS = {
    OTHER: {"effort", "torque", "force", "current"},
    VELOCITY: {"velocity", "velocities", "vel", "speed", "twist"},
    POSITION: {"position", "positions", "pos", "angle", "yaw"},
}
_LAGS, _STEPS_FOR_EACH_UNKNOWN = 8, 5
_SAME_UNIT = 0.2  # how far from 1 the steady gain of a follower may be
_NO_OFFSET = 0.005  # of a command's logged range
_AT_REST = 0.05  # of that range: the most speed that a command of zero may leave


@dataclass(frozen=True)
class CommandKind:
    """`name` is one of `KINDS`, or empty if the log does not tell.

    `state` follows the input, and rests `offset` under it.
    """

    name: str
    state: str = ""
    offset: float = 0.0


def quantity_of(channel: Channel) -> str:
    """Return which of `KINDS` a signal's name says that it is, or nothing."""
    joint = joint_of(channel)
    words = {joint.field} if joint else words_of(channel)
    return next((kind for kind, own in _WORDS.items() if words & own), "")


def command_kinds(
    choice: Choice, contents: LogContents, steps: Transitions, period: float, stated: str
) -> list[CommandKind]:
    """Return each input's kind. `stated` is the user's word, if they gave one."""
    kinds = []
    for place, (name, channel) in enumerate(choice.inputs.items()):
        topic, joint = contents.topic_of(channel), joint_of(channel)
        found = _by_followers(choice, steps, place, period)
        named = VELOCITY if topic and topic.type in TWIST_TYPES else quantity_of(channel)
        # A topic's name is only a hint, and a joint's field is a statement.
        known = stated or (named if joint or (topic and topic.type in TWIST_TYPES) else "")
        if not known:
            known = found.name if named in ("", found.name) else OTHER if named == OTHER else ""
        if known != found.name:
            found = CommandKind(
                known, found.state * (not found.name), found.offset * (not found.name)
            )
        if known == POSITION and joint and (own := _position_of(choice, joint.name)):
            found = found if own == found.state else CommandKind(POSITION, own)
        if known == POSITION and not found.state and stated:
            raise InputError(
                f"--commands position: no state follows {name} in the same unit, so the machine "
                "cannot be held where it is; add the position that it commands to --states"
            )
        kinds.append(CommandKind("") if known == POSITION and not found.state else found)
    return kinds


def _position_of(choice: Choice, joint: str) -> str:
    found = (name for name, state in choice.states.items() if joint_of(state) == (joint, POSITION))
    return next(found, "")


def _by_followers(choice: Choice, steps: Transitions, place: int, period: float) -> CommandKind:
    """Return the kind that the closest follower shows. An estimate."""
    commands, found = steps.inputs[:, place], []
    for index, (name, channel) in enumerate(choice.states.items()):
        quantity, values = quantity_of(channel), steps.next_states[:, index]
        signals = {quantity: values}
        if quantity == POSITION:
            signals[VELOCITY] = (values - steps.states[:, index]) / period
        for kind, signal in signals.items():
            misfit, offset = _following(signal, commands, steps)
            span = float(np.ptp(commands)) if len(commands) else 0.0
            if (
                misfit < np.inf
                and kind != OTHER
                and (kind != VELOCITY or abs(offset) < _AT_REST * span)
            ):
                offset = (
                    tidy(offset, 2) if kind != VELOCITY and abs(offset) > _NO_OFFSET * span else 0.0
                )
                found.append((misfit, CommandKind(kind, name, offset)))
    return min(found, key=lambda pair: pair[0])[1] if found else CommandKind("")


def _following(signal: Array, commands: Array, steps: Transitions) -> tuple[float, float]:
    """Return how far a signal stays from a command that it settles at, and its offset at rest.

    The distance is infinite if a fit of their recent values does not settle there.
    """
    follows = steps.follows()
    ends = np.flatnonzero(np.logical_and.reduce([np.roll(follows, lag) for lag in range(_LAGS)]))
    if len(ends) < _STEPS_FOR_EACH_UNKNOWN * 2 * _LAGS or not np.ptp(commands):
        return np.inf, 0.0
    earlier = ends[:, None] - np.arange(_LAGS)
    regressors = np.c_[signal[earlier - 1], commands[earlier], np.ones(len(ends))]
    fit = np.linalg.lstsq(regressors, signal[ends], rcond=1e-9)[0]
    settling, effect = 1 - fit[:_LAGS].sum(), fit[_LAGS:-1].sum()
    if not abs(effect - settling) < _SAME_UNIT * settling:
        return np.inf, 0.0
    usual = signal.mean()
    offset = float((settling * usual - fit[-1]) / effect - usual)
    misfit = float((commands[earlier] - signal[ends, None]).std(axis=0).min() / commands.std())
    return (misfit, offset) if misfit < 1 else (np.inf, 0.0)
