"""A ROS 2 bag as signals in time."""

import math
import os
from array import array
from collections import Counter
from collections.abc import Callable, Iterator, Sequence
from dataclasses import replace
from functools import partial
from typing import Any

import numpy as np

from ... import capacity
from ...common.disk import PathLike
from ...common.entries import suggestion
from ...errors import InputError
from ...model.log_settings import Column
from ...model.problem import Problem
from ...signals.fields import Field, header_frame, header_stamp
from ...signals.recording import Recording, Signal
from .clock import Timing, on_one_clock
from .file import Bag, open_bag

_STEP_TYPE = "cmz_safe_control_interfaces/msg/Step"


class _Series:
    """The readings of one field, in the order of the bag."""

    def __init__(self, field: Field, topic: str) -> None:
        self.field, self.topic = field, topic
        self.numbers, self.order, self.receipts, self.stamps = (array("q") for _ in range(4))
        self.values = array("d")

    def add(self, number: int, order: int, receipt: int, message: Any) -> None:
        value = self.field.read(message)
        if value is None:
            return
        self.numbers.append(number)
        self.order.append(order)
        self.receipts.append(receipt)
        self.stamps.append(header_stamp(message) or 0)
        self.values.append(value if abs(value) <= capacity.MAX_MAGNITUDE else math.nan)


def read_bag(path: PathLike, problem: Problem) -> Callable[[Problem], Recording]:
    """Read the fields in the problem's `columns` or, if it maps none, the controller's steps.

    The result gives the recording under the clock of any problem with the same columns.
    """
    columns = [Column.of(name, problem.columns) for name in (*problem.states, *problem.inputs)]
    with open_bag(path, problem.log.message_files) as bag:
        steps = [topic for topic, kind in bag.types.items() if kind == _STEP_TYPE]
        if steps and not any(":" in str(column.source) for column in columns):
            recording = _from_steps(os.fspath(path), bag, steps, problem)
            return lambda _: recording
        series, frames = _read_fields(bag, columns, problem)
        untimed = Recording(
            (os.fspath(path),),
            [],
            [],
            columns,
            [],
            frozenset(place for place, one in enumerate(series) if one.field.is_angle),
            frames,
        )
        return partial(_timed, untimed, series, bag.start)


def _messages(bag: Bag, topics: Sequence[str]) -> Iterator[tuple[int, str, int, Any]]:
    """Yield each message on the topics: its number among them, topic, receipt time and content."""
    stated = bag.count(topics)
    for number, (link, receipt, data) in enumerate(bag.records(topics), 1):
        if max(number, stated) > capacity.MAX_LOG_ROWS:
            raise InputError(
                f"its mapped topics pass the limit of {capacity.MAX_LOG_ROWS:,} messages; "
                "cut the bag with `ros2 bag convert`"
            )
        yield number, link.topic, receipt, bag.decode(link, data)


def _read_fields(
    bag: Bag, columns: list[Column], problem: Problem
) -> tuple[list[_Series], tuple[str, ...]]:
    """Return each column's readings, and the frames of the first state's messages."""
    series = []
    for name, column in zip((*problem.states, *problem.inputs), columns, strict=True):
        if column.source == name:
            raise InputError(
                f"the problem does not say where {name} is in a bag; add "
                f'`columns: {{{name}: "TOPIC:FIELD"}}`. {_listing(bag.types)}'
            )
        field = Field.parse(str(column.source))
        series.append(_Series(field, _topic(field, bag.types)))
    counts: Counter[str] = Counter()
    frames: dict[str, None] = {}
    for order, topic, receipt, message in _messages(bag, [one.topic for one in series]):
        counts[topic] += 1
        for one in series:
            if one.topic == topic:
                one.add(counts[topic], order, receipt, message)
        if topic == series[0].topic and (frame := header_frame(message)):
            frames[frame] = None
    for one in series:
        if np.isnan(one.values).all():
            raise InputError(
                f"no message on {one.topic} has a value for {one.field.text}; "
                "check the joint's name or the index"
            )
    return series, tuple(frames)


def _timed(untimed: Recording, series: list[_Series], start: int, problem: Problem) -> Recording:
    notes: list[str] = []
    timings = [Timing(one.topic, np.array(one.receipts), np.array(one.stamps)) for one in series]
    times, lead = on_one_clock(timings, start, problem, notes)
    signals = [
        Signal(
            f"the messages on {one.topic}",
            f"{untimed.name} {one.topic} message",
            (place,),
            own / 1e9,
            np.array(one.values)[:, None],
            np.zeros((len(own), 1)),
            np.array(one.numbers, dtype=np.intp),
            np.array(one.order, dtype=np.intp),
            topic=one.topic,
        )
        for place, (one, own) in enumerate(zip(series, times, strict=True))
    ]
    n = len(problem.states)
    return replace(untimed, states=signals[:n], commands=signals[n:], notes=notes, stamp_lead=lead)


def _topic(field: Field, types: dict[str, str]) -> str:
    """Return the recorded topic. A relative name fits any namespace, if only one has it."""
    wanted = "/" + field.topic.lstrip("/")
    found = [topic for topic in types if "/" + topic.lstrip("/") == wanted]
    if not found and not field.topic.startswith("/"):
        found = [topic for topic in types if topic.endswith(wanted)]
    if len(found) > 1:
        raise InputError(f"{field.text} is ambiguous; write one of {', '.join(found)} in full")
    if not found:
        raise InputError(f"it has no topic {wanted}{suggestion(wanted, types)}. {_listing(types)}")
    return found[0]


def _listing(types: dict[str, str]) -> str:
    listed = [f"{topic} ({kind})" for topic, kind in sorted(types.items())[:30]]
    return f"The bag's topics are {', '.join(listed) or 'none'}"


def _from_steps(path: str, bag: Bag, topics: list[str], problem: Problem) -> Recording:
    """Keep what the learner would: consecutive steps whose commands went out in time."""
    if len(topics) > 1:
        raise InputError(
            f"it holds the steps of several controllers ({', '.join(topics)}); keep one with "
            "`ros2 bag convert`, or map the fields in the problem's `columns`"
        )
    n, m = len(problem.states), len(problem.inputs)
    numbers, stamps, values = array("q"), array("q"), array("d")
    expected = None
    for number, _, _, step in _messages(bag, topics):
        if not (step.follows and len(step.state) and (step.session, step.sequence) == expected):
            values[-m:] = array("d", [math.nan] * m if values else [])
        expected = (step.session, step.sequence + 1)
        if not len(step.state):
            continue
        if (len(step.state), len(step.input)) != (n, m):
            raise InputError(
                f"message {number} on {topics[0]} has {len(step.state)} states and "
                f"{len(step.input)} inputs, but the problem has {n} and {m}; check both files"
            )
        numbers.append(number)
        stamps.append(header_stamp(step) or 0)
        values.extend([*step.state, *(step.input if step.timely else [math.nan] * m)])
    table = np.array(values).reshape(-1, n + m)
    table[~(np.abs(table) <= capacity.MAX_MAGNITUDE)] = np.nan
    times = (np.array(stamps) - np.array(stamps[:1])) / 1e9
    recording = Recording.from_table(path, "message", times, table, n)
    states, commands = (
        [replace(signals[0], name=f"the messages on {topics[0]}", rows=np.array(numbers))]
        for signals in (recording.states, recording.commands)
    )
    return replace(recording, states=states, commands=commands)
