"""Telling a table's commands from its measurements, where that is plain."""

import re

import numpy as np

from .. import capacity
from ..logs.survey import Channel
from .choice import Choice, Holdings, with_names

# Words of a header. The second kind may as well be measured, so it counts only without the first.
_COMMAND_WORDS = {"u", "cmd", "command", "input", "pwm", "duty", "throttle", "steering", "action"}
_ACTUATOR_WORDS = {"force", "torque", "thrust", "voltage", "heater", "pump", "valve"}
_AIM_WORDS = {"setpoint", "sp", "ref", "reference", "target", "desired", "error"}
_HELD = 0.4  # the share of rows in which a command repeats, where a measurement does not
_JUMP = 0.1  # of its range: how far a command moves at once, where a coarse sensor flickers
_MOST_STATES_FOR_EACH_INPUT = 4  # more columns than that are surely not all states


def choose_columns(
    holdings: Holdings, states: dict[str, Channel], inputs: dict[str, Channel]
) -> Choice:
    """Complete what the flags gave, or say which flags are needed."""
    used = {channel.source for channel in (*states.values(), *inputs.values())}
    free = [channel for channel in holdings.varying() if channel.source not in used]
    commands = [] if inputs else _commands(free)
    others = [channel for channel in free if all(channel is not c for c in commands)]
    count = len(inputs) + len(commands)
    is_plain = 0 < count <= capacity.MAX_INPUTS and (
        bool(states)
        or (
            0 < len(others) <= min(_MOST_STATES_FOR_EACH_INPUT * count, capacity.MAX_TUBE_STATES)
            and not any(_jumps(channel) or _words(channel) & _AIM_WORDS for channel in others)
        )
    )
    if not is_plain:
        raise holdings.cannot_choose(
            "it is not plain which columns are the states and which the inputs",
            "Name what must stay within limits, and the commands that move it, as they are listed: "
            "`--states A,B --inputs C`.",
        )
    states = states or with_names(others, list(inputs))
    note = "the columns' roles were guessed; if they are wrong, give --states and --inputs"
    return Choice(states, inputs or with_names(commands, list(states)), notes=(note,))


def _commands(channels: list[Channel]) -> list[Channel]:
    for words in (_COMMAND_WORDS, _ACTUATOR_WORDS):
        if named := [channel for channel in channels if _words(channel) & words]:
            return named
    held = [channel for channel in channels if _jumps(channel)]
    # A column of two values may be a switch or a flag.
    return held if all(len(np.unique(channel.values)) > 2 for channel in held) else []


def _words(channel: Channel) -> set[str]:
    return {word.casefold() for word in re.findall(r"[A-Z]+(?![a-z])|[A-Z]?[a-z]+", channel.title)}


def _jumps(channel: Channel) -> bool:
    changes = np.abs(np.diff(channel.values))
    is_held = (changes == 0).mean() > _HELD
    return bool(is_held and np.median(changes[changes > 0]) > _JUMP * np.ptp(channel.values))
