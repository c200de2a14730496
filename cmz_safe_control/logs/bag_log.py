"""A ROS 2 bag, in MCAP or SQLite, as signals in time. It needs no ROS installation."""

import math
from array import array
from collections.abc import Iterator, Sequence
from pathlib import Path
from typing import Any

import numpy as np
from numpy.typing import NDArray
from rosbags.highlevel import AnyReader
from rosbags.typesys import Stores, get_typestore

from .. import capacity
from ..errors import InputError
from ..files.disk import PathLike
from ..files.entries import suggestion
from ..model.problem import Problem
from .fields import Field, header_stamp, unwrapped
from .resampling import JITTER, Recording, Signal

_STEP_TYPE = "cmz_safe_control_interfaces/msg/Step"
_SAME_CLOCK = 10**9  # nanoseconds between a stamp and its receipt

Nanoseconds = NDArray[np.int64]


class _Series:
    """The readings of one field, in the order of the bag."""

    def __init__(self, field: Field, topic: str, rest: float) -> None:
        self.field, self.topic = field, topic
        self.numbers, self.receipts, self.stamps = array("q"), array("q"), array("q")
        self.values = array("d")
        self._angle = rest

    def add(self, number: int, receipt: int, message: Any) -> None:
        value = self.field.read(message)
        if value is None:
            return
        if not abs(value) <= capacity.MAX_MAGNITUDE:
            value = math.nan
        elif self.field.is_angle:
            value = self._angle = unwrapped(value, self._angle)
        self.numbers.append(number)
        self.receipts.append(receipt)
        self.stamps.append(header_stamp(message) or 0)
        self.values.append(value)


def read_bag(path: PathLike, problem: Problem) -> Recording:
    """Read the fields in the problem's `columns` or, if it maps none, the controller's steps."""
    bag = Path(path).parent if Path(path).name == "metadata.yaml" else Path(path)
    if not bag.exists():
        raise InputError(f"{path}: there is no such file or folder; check the path")
    if bag.is_dir() and not (bag / "metadata.yaml").is_file():
        raise InputError(
            f"{path}: this folder has no metadata.yaml, so it is not a whole bag; name a CSV, "
            ".mcap or .db3 file, or run `ros2 bag reindex` on it"
        )
    try:
        # Bags recorded before Iron do not carry the definitions of their messages.
        with AnyReader([bag], default_typestore=get_typestore(Stores.ROS2_JAZZY)) as reader:
            types = {connection.topic: connection.msgtype for connection in reader.connections}
            steps = [topic for topic, kind in types.items() if kind == _STEP_TYPE]
            mapped = [str(problem.columns.get(name)) for name in (*problem.states, *problem.inputs)]
            if steps and not any(":" in field for field in mapped):
                return _from_steps(reader, steps, problem)
            return _from_fields(reader, types, problem)
    except InputError as error:
        raise InputError(f"{path}: {error}") from None
    except Exception as error:  # A damaged bag surfaces as any error of rosbags, SQLite or zstd.
        raise InputError(
            f"{path}: cannot read it as a ROS 2 bag ({type(error).__name__}: {error!s:.200}); "
            "check it with `ros2 bag info`"
        ) from error


def _messages(reader: AnyReader, topics: Sequence[str]) -> Iterator[tuple[int, str, int, Any]]:
    """Yield each message on the topics: its number among them, topic, receipt time and content."""
    connections = [connection for connection in reader.connections if connection.topic in topics]
    stated = sum(connection.msgcount for connection in connections)
    for number, (connection, receipt, data) in enumerate(reader.messages(connections), 1):
        if max(number, stated) > capacity.MAX_LOG_ROWS:
            raise InputError(
                f"its mapped topics pass the limit of {capacity.MAX_LOG_ROWS:,} messages; "
                "cut the bag with `ros2 bag convert`"
            )
        yield number, connection.topic, receipt, reader.deserialize(data, connection.msgtype)


def _from_fields(reader: AnyReader, types: dict[str, str], problem: Problem) -> Recording:
    rests = np.r_[problem.operating_state, problem.operating_input]
    series = []
    for name, rest in zip((*problem.states, *problem.inputs), rests, strict=True):
        if name not in problem.columns:
            raise InputError(
                f"the problem does not say where {name} is in a bag; add "
                f'`columns: {{{name}: "TOPIC:FIELD"}}`. {_listing(types)}'
            )
        field = Field.parse(str(problem.columns[name]))
        series.append(_Series(field, _topic(field, types), float(rest)))
    for number, topic, receipt, message in _messages(reader, [one.topic for one in series]):
        for one in series:
            if one.topic == topic:
                one.add(number, receipt, message)
    for one in series:
        if np.isnan(one.values).all():
            raise InputError(
                f"no message on {one.topic} has a value for {one.field.text}; "
                "check the joint's name or the index"
            )
    notes: list[str] = []
    times = _on_one_clock(series, problem.sample_time, notes)
    signals = [
        Signal(
            f"the messages on {one.topic}",
            (stamps - times[0][0]) / 1e9,
            np.array(one.values)[:, None],
            np.array(one.numbers, dtype=np.intp),
        )
        for one, stamps in zip(series, times, strict=True)
    ]
    n = len(problem.states)
    return Recording(signals[:n], signals[n:], "message", notes)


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


def _on_one_clock(series: list[_Series], sample_time: float, notes: list[str]) -> list[Nanoseconds]:
    """Return each field's stamps or, where it has none, its receipt times on the stamps' clock."""
    stamped = [one for one in series if any(one.stamps)]
    if not stamped:
        return [np.array(one.receipts) for one in series]
    receipts = np.array(stamped[0].receipts)
    delays = receipts - np.array(stamped[0].stamps)
    same_clock = np.quantile(np.abs(delays), 0.9) < _SAME_CLOCK
    times = []
    for one in series:
        if one in stamped:
            times.append(np.array(one.stamps))
            continue
        told = f"{one.topic} has no stamps and was timed by its receipt"
        if same_clock:
            times.append(np.array(one.receipts))
            if abs(delay := np.median(delays) / 1e9) > JITTER * sample_time:
                notes.append(f"{told}, while {stamped[0].topic} arrives {delay:.3g} s late")
        else:
            latest = np.maximum(np.searchsorted(receipts, one.receipts, side="right") - 1, 0)
            times.append(np.array(one.receipts) - delays[latest])
            notes.append(f"{told} after the last {stamped[0].topic}, which is on another clock")
    return times


def _from_steps(reader: AnyReader, topics: list[str], problem: Problem) -> Recording:
    """Keep what the learner would: consecutive steps whose commands went out in time."""
    if len(topics) > 1:
        raise InputError(
            f"it holds the steps of several controllers ({', '.join(topics)}); keep one with "
            "`ros2 bag convert`, or map the fields in the problem's `columns`"
        )
    n, m = len(problem.states), len(problem.inputs)
    numbers, stamps, values = array("q"), array("q"), array("d")
    expected = None
    for number, _, _, step in _messages(reader, topics):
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
    name = f"the messages on {topics[0]}"
    return Recording.from_table(Signal(name, times, table, np.array(numbers)), n, "message", [])
