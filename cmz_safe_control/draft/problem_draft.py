"""The text of a first problem: what the log shows, and marks where only the user can know."""

import math
import time
from collections.abc import Sequence
from dataclasses import dataclass, field, replace

import numpy as np

from ..arrays import Array
from ..diagnosis.causes import Request
from ..diagnosis.checks.faults import find_dropouts, placeholder
from ..diagnosis.checks.fit import EXACT, Steps
from ..diagnosis.problem_text import ProblemText, comment, flow
from ..diagnosis.verdict import verdict_on
from ..errors import InputError, NoCertificateError
from ..kinds.base.diagnosis import tidy
from ..logs.log_file import Logs
from ..logs.survey import Channel
from ..model.fence import CAR, SPEED, steering_for
from ..model.limit_checks import SHARPEST_STEERING
from ..model.problem import DisturbanceEstimate, Problem
from ..model.transitions import Transitions
from ..progress import report
from ..signals.losses import LogFacts
from .choice import Choice
from .command_kinds import CommandKind, command_kinds
from .contents import LogContents
from .fence_draft import FenceDraft, Nav2Options
from .timing import LoopTiming, loop_timing
from .urdf import Range, Urdf

_FENCE_SAMPLE_TIME = 0.05  # often enough to stop close to a wall
_RATE_TOLERANCE = 0.009  # the readers take rows within 1 % of sample_time as they are
_FACTORS = (1, 1.1, 1.25, 1.5, 2, 3)  # of the log's period, to try on uneven records
_LOST_TO_TIMING = 0.2  # of the steps
_SLOWEST_COMMANDS = 10  # times the states' period: slower ones are events, and set no rate
_SLOWER = 1.1  # times the states' period, from which commands count as slower
# Of a state's logged range, added on each side. A guard keeps its distance from the limits, so
# with none it would bar what the system was seen to do.
_MARGIN = 0.2
_QUANTILES = (0.005, 0.995)
_SPIKE_REACH = 2.0  # times the range between the quantiles: further values set no limit
_CELLS = 30  # limits are rounded outwards to about this fraction of their width
_LOGGED_COMMANDS = "the logged commands' range"
_NOTABLE_SILENCE = 0.05  # the share of steps lost to silence


@dataclass(frozen=True)
class Options:
    """The flags of `cmz init` that bear on the problem. `commands` is a kind of command."""

    sample_time: float | None = None
    message_files: Sequence[str] = ()
    commands: str = ""
    urdf: Urdf | None = None
    nav2: Nav2Options = field(default_factory=Nav2Options)
    folder: str = "."


@dataclass(frozen=True)
class Draft:
    """A problem, notes on how its logs read, and what they show of the running loop."""

    file: ProblemText
    notes: list[str]
    kinds: list[CommandKind]
    timing: LoopTiming


def draft_problem(
    choice: Choice, contents: LogContents, logs: Logs, path: str, options: Options
) -> Draft:
    """Return a problem that reads its logs."""
    own, given = _own_period(choice), options.sample_time
    readable, errors = [], []
    for period in [given] if given else [_rounded(k * (own or 1)) for k in _FACTORS]:
        file = ProblemText(_text(choice, contents, period, own, options, [], {}), path)
        try:
            transitions, facts = logs.read(file.problem())
        except InputError as error:
            errors.append(error)
            continue
        lost = sum(log.lost.total() - log.lost_to_silence for log in facts)
        share = lost / max(sum(log.possible_steps for log in facts), 1)
        readable.append((share, file, transitions, facts))
        if share < _LOST_TO_TIMING or own is None:
            break
    if not readable:
        raise errors[0]
    least = min(found[0] for found in readable)
    _, file, transitions, facts = next(one for one in readable if one[0] < least + _LOST_TO_TIMING)
    problem = file.problem()
    period, notes = problem.sample_time, list(transitions.notes)
    kinds = command_kinds(choice, contents, transitions, period, options.commands)
    limits = options.urdf.limits(choice, kinds) if options.urdf else {}
    valid = _without_placeholders(choice, problem, transitions)
    text = _text(valid, contents, period, own, options, facts, limits)
    timing = loop_timing(facts, period)
    if timing.expected > period and not choice.odometry:
        notes.append(
            f"by the bag, a command would follow its state by up to {timing.expected:.2g} s, which "
            "is more than a sample, so many would be late. Give a longer --sample-time"
        )
    return Draft(replace(file, text=text), notes, kinds, timing)


def _without_placeholders(choice: Choice, problem: Problem, transitions: Transitions) -> Choice:
    """Return the choice without the values that a sensor gave while it had no reading."""
    if not len(transitions):
        return choice
    steps, states = Steps.of(problem, transitions), dict(choice.states)
    for state, value in {(f.state, placeholder(steps, f)) for f in find_dropouts(steps)}:
        channel = states[name := steps.state_names[state]]
        scaled = (channel.values - steps.state_middle[state]) / steps.state_unit[state]
        if (valid := np.abs(scaled - value) > EXACT).any():
            states[name] = replace(channel, values=channel.values[valid])
    return replace(choice, states=states)


def _own_period(choice: Choice) -> float | None:
    """Return the period of the slowest state, or of commands that come steadily but more slowly."""
    periods = [channel.period for channel in choice.states.values()]
    if not all(periods):
        return None
    period = max(filter(None, periods))
    if choice.odometry:
        return max(period, _FENCE_SAMPLE_TIME)
    commands = [channel.period or 0.0 for channel in choice.inputs.values()]
    slower = [c for c in commands if _SLOWER * period < c <= _SLOWEST_COMMANDS * period]
    return max(slower, default=period)


def _rounded(period: float) -> float:
    options = (tidy(period, digits) for digits in (1, 2, 3))
    return next(option for option in options if abs(option / period - 1) < _RATE_TOLERANCE)


def _text(
    choice: Choice,
    contents: LogContents,
    period: float,
    own: float | None,
    options: Options,
    facts: Sequence[LogFacts],
    limits: dict[str, Range],
) -> str:
    names = ", ".join(found.path for found in contents.surveys)
    lines = [
        *comment(f"A first problem, drafted from {names}. Check each entry marked EDIT."),
        *(line for note in choice.notes for line in comment(f"Note: {note}.")),
        "format: 1",
        "",
        *comment(
            "Seconds between samples. The controller runs at this rate."
            if own
            else "EDIT: the log has no times. Put the seconds between its rows here, and in "
            "log.row_spacing."
        ),
        f"sample_time: {flow(period)}",
        f"states: {flow(list(choice.states))}",
        f"inputs: {flow(list(choice.inputs))}",
        "",
        *(
            _fence_lines(choice, contents, options)
            if choice.odometry
            else _tube_lines(choice, limits)
        ),
        *([] if choice.odometry else _loop_lines(contents, facts, period)),
        "",
        *comment("The bound on the model's errors is this many times the largest in the log."),
        f"disturbance: {{estimate: {{margin: {DisturbanceEstimate().margin}}}}}",
        "",
        "# Where the log keeps each signal.",
        "columns:",
    ]
    columns = {key: value for found in contents.surveys for key, value in found.columns.items()}
    columns |= {name: c.source for name, c in (choice.states | choice.inputs).items()}
    lines += [f"  {flow(name)}: {flow(source)}" for name, source in columns.items()]
    lines += _log_lines(own, period, options.message_files, facts, is_bag=bool(contents.topics))
    return "".join(f"{line}\n" for line in lines)


def _loop_lines(contents: LogContents, facts: Sequence[LogFacts], period: float) -> list[str]:
    latency = [
        *comment(
            "Seconds from a state's stamp to its command, estimated from the bag. The error bound "
            "covers this much, and a later command is not certified."
        ),
        f"max_latency: {flow(loop_timing(facts, period).max_latency)}",
    ]
    return [
        *(latency if contents.topics else []),
        "# The error bound also covers a state that is lost singly.",
        "bridge_lost_states: true",
    ]


def _log_lines(
    own: float | None,
    period: float,
    message_files: Sequence[str],
    facts: Sequence[LogFacts],
    is_bag: bool,
) -> list[str]:
    lines = [] if own else [f"  row_spacing: {flow(period)}"]
    if is_bag:
        lines += ["  # Learn on the samples that state_input would make.", "  live_sampling: true"]
    lines += [f"  message_files: {flow(list(message_files))}"] if message_files else []
    steps = sum(log.possible_steps for log in facts)
    silent = sum(log.lost_to_silence for log in facts) / max(steps, 1)
    if silent > _NOTABLE_SILENCE:
        lines += comment(
            f"EDIT: {silent:.0%} of the steps have no recent command, and are left out. If the "
            "driver keeps the last command, write true here, or its timeout in seconds.",
            "  ",
        )
        lines.append("  commands_hold: false")
    return ["", "log:", *lines] if lines else []


def _tube_lines(choice: Choice, limits: dict[str, Range]) -> list[str]:
    ranges = [_range(channel, _MARGIN) for channel in choice.states.values()]
    if choice.are_speeds:
        ranges = [(min(lower, -upper), max(upper, -lower)) for lower, upper in ranges]
    ranges = [limits.get(name, logged) for name, logged in zip(choice.states, ranges, strict=True)]
    commands = [limits.get(name) or _range(channel, 0.0) for name, channel in choice.inputs.items()]
    logged = f"the logged range, with {_MARGIN:.0%} more on each side"
    logged += ", in both directions" * choice.are_speeds
    return [
        *comment(
            f"EDIT: {_origin(list(choice.states), limits, logged)}. Put in what the system must "
            "never exceed."
        ),
        *_limit_lines("state_limits", ranges),
        *comment(
            f"EDIT: {_origin(list(choice.inputs), limits, _LOGGED_COMMANDS)}. Put in what the "
            "actuator takes."
        ),
        *_limit_lines("input_limits", commands),
        "",
        "# How many samples the model looks back, for lags and for what is not measured.",
        "history: auto",
    ]


def _origin(names: list[str], limits: dict[str, Range], logged: str) -> str:
    others = [name for name in names if name not in limits]
    if others == names:
        return f"these limits are only {logged}"
    but = f", but those of {', '.join(others)} are only {logged}" if others else ""
    return f"these limits are the URDF's, with no margin{but}"


def _fence_lines(choice: Choice, contents: LogContents, options: Options) -> list[str]:
    assert choice.odometry is not None
    *speeds, turn = choice.inputs.values()
    if choice.drive == CAR:
        if len(speeds[0].values) != len(turn.values):
            raise InputError("--drive car needs the speed and the turn rate of one Twist")
        steering = steering_for(speeds[0].values, turn.values, options.nav2.wheelbase)
        turn = replace(turn, values=steering.clip(-SHARPEST_STEERING, SHARPEST_STEERING))
    ranges = [(min(low, 0.0), max(high, 0.0)) for low, high in (_range(c, 0.0) for c in speeds)]
    fastest_turn = max(map(abs, _range(turn, 0.0)))
    fence = FenceDraft(choice.odometry, choice.drive, contents, options.nav2)
    return [
        *comment("EDIT: these are only the logged commands' range. Put in what the driver takes."),
        *_limit_lines("input_limits", [*ranges, (-fastest_turn, fastest_turn)]),
        "",
        *fence.lines(options.folder, [_range(choice.states[axis], 0.0) for axis in "xy"]),
    ]


def _limit_lines(key: str, ranges: Sequence[tuple[float, float]]) -> list[str]:
    lower, upper = zip(*ranges, strict=True)
    return [f"{key}:", f"  lower: {flow(lower)}", f"  upper: {flow(upper)}"]


def _range(channel: Channel, margin: float) -> tuple[float, float]:
    """Return round numbers around a signal's values, less its spikes."""
    values: Array = channel.values
    low, high = np.quantile(values, _QUANTILES)
    if margin and high > low:
        reach = _SPIKE_REACH * (high - low)
        values = values[(values >= low - reach) & (values <= high + reach)]
    low, high = float(values.min()), float(values.max())
    pad = margin * (high - low) if high > low else max(abs(high), 1.0) * _MARGIN
    exponent = math.floor(math.log10((high - low + 2 * pad) / _CELLS))
    cell = 10.0**exponent
    # A command of 0.1 that went through a 32-bit float is still 0.1.
    cells = math.floor((low - pad) / cell + 1e-5), math.ceil((high + pad) / cell - 1e-5)
    return round(cells[0] * cell, -exponent) + 0.0, round(cells[1] * cell, -exponent) + 0.0


def why_no_fence(file: ProblemText, logs: Logs) -> str:
    """Return the refusal of a drafted fence, or nothing if it or a suggestion certifies."""
    report("trying whether the logs are enough for a fence")
    started, problem = time.process_time(), file.problem()
    try:
        Request().certify(problem, logs.load(problem))
    except NoCertificateError as error:
        spent = time.process_time() - started
        if not verdict_on(error, file, logs, Request(), file.path, spent).remedies:
            return str(error)
    return ""


def speeds_only(choice: Choice, refusal: str) -> Choice:
    """Return a fence's choice without the pose, and a note that says why."""
    note = (
        f"these logs give no fence. {refusal} So this problem limits only the speeds, and does "
        "NOT keep the robot from any place. `--fence` writes the fence's problem all the same"
    )
    speeds = dict(list(choice.states.items())[SPEED:])
    return Choice(speeds, choice.inputs, notes=(note,), are_speeds=True)
