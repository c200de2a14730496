"""The channels of a ROS 2 bag: a list of them all, or those that a problem picks."""

import math
import os
from array import array
from collections import Counter
from collections.abc import Callable, Iterator, Sequence
from contextlib import suppress
from dataclasses import replace
from functools import partial
from itertools import islice
from numbers import Real
from typing import Any

import numpy as np

from ... import capacity
from ...common.disk import PathLike
from ...common.entries import suggestion
from ...errors import InputError
from ...model.fence import SPEED
from ...model.log_settings import Column
from ...model.problem import Problem
from ...signals.fields import (
    TRAJECTORY_FIELDS,
    Field,
    header_frame,
    header_stamp,
    is_trajectory,
    joint_names,
)
from ...signals.recording import Recording, Signal
from ...signals.sample_period import usual_step
from ...signals.transforms import TransformTree
from ..survey import Channel, Survey, Topic
from .clock import as_published, on_one_clock
from .reader import Bag, Readings, UndecodableError, open_bag

_STEP_TYPE = "cmz_safe_control_interfaces/msg/Step"
_SCAN_TYPE, _TF_TYPE = "sensor_msgs/msg/LaserScan", "tf2_msgs/msg/TFMessage"
_MOST_TRANSFORMS = 5_000  # messages of a topic, which show its frames
_LARGE_MESSAGE = 4_096  # bytes in a message: an image, a scan or a map
_LONGEST_ARRAY = 32
_MOST_FIELDS = 200
_SAME_CLOCK = 1.0  # seconds between a stamp and its receipt
_MOST_DECODED = 20_000  # messages of a topic; of more, evenly spread ones are looked at
_MOST_DAMAGED = 0.1  # of a topic's messages; with more, it is the definition that is wrong
_UNINTERESTING = ("header", "layout", "stamp", "covariance")
_INFRASTRUCTURE = ("rcl_interfaces/", "rosgraph_msgs/", "tf2_msgs/", "diagnostic_msgs/", "rosbag2_")


# A field that a problem picks, and the readings of its topic.
_Series = tuple[Field, Readings]


def survey_bag(path: PathLike, message_files: Sequence[str]) -> Survey:
    """List a bag's topics and fields. An undecodable topic says why, and spoils no other."""
    with open_bag(path, message_files) as bag:
        topics = {
            name: Topic(name, kind, bag.count([name])) for name, kind in sorted(bag.types.items())
        }
        readings = {name: Readings(name) for name in topics if _may_hold_channels(bag, name)}
        counts, explored = Counter[str](), set[tuple[str, ...]]()
        for order, (connection, receipt, published, data) in enumerate(bag.records(list(readings))):
            name = connection.topic
            counts[name] += 1
            if len(data) >= _LARGE_MESSAGE:
                readings.pop(name, None)
            stride = topics[name].count // _MOST_DECODED + 1
            if name not in readings or (counts[name] - 1) % stride:
                continue
            try:
                message = bag.decode(connection, data)
            except InputError as error:
                if isinstance(error, UndecodableError) and len(readings[name].order):
                    continue  # Earlier ones fitted, so only this message is damaged.
                topics[name] = replace(topics[name], fault=str(error))
                del readings[name]
                continue
            # Look for fields in the first message, and in any that names other joints.
            if (key := (name, *(joint_names(message, message) or ()))) not in explored:
                explored.add(key)
                topics[name] = replace(
                    topics[name],
                    frame_id=header_frame(message).lstrip("/"),
                    child_frame_id=getattr(message, "child_frame_id", "").lstrip("/"),
                )
                _include_fields(readings[name], message)
            readings[name].add(order, receipt, published, message)
            if is_trajectory(message) and message.points:
                topics[name].leads.append(_lead(message, receipt))
        for name, own in readings.items():
            topics[name].channels.extend(_channels(own))
        for name, topic in topics.items():
            if topic.type == _SCAN_TYPE:
                topics[name] = replace(topic, scan=next(_first_messages(bag, name), None))
        transforms = _transforms(bag)
    channels = [channel for topic in topics.values() for channel in topic.channels]
    return Survey(os.fspath(path), channels, {}, list(bag.notes), list(topics.values()), transforms)


def read_bag(path: PathLike, problem: Problem) -> Callable[[Problem], Recording]:
    """Read the fields in `columns` or, from a bag with none of them, the controller's steps.

    The result gives the recording under the clock of any problem with the same columns.
    """
    columns = [Column.of(name, problem.columns) for name in (*problem.states, *problem.inputs)]
    with open_bag(path, problem.log.message_files) as bag:
        steps = [topic for topic, kind in bag.types.items() if kind == _STEP_TYPE]
        fields = (Field.parse(str(one.source)) for one in columns if ":" in str(one.source))
        if steps and not any(_topics_like(field, bag.types) for field in fields):
            recording = _from_steps(os.fspath(path), bag, steps, problem)
            return lambda _: replace(recording, notes=list(bag.notes))
        series, frames = _read_fields(bag, columns, problem)
        untimed = Recording(
            (os.fspath(path),),
            [],
            [],
            columns,
            list(bag.notes),
            frozenset(place for place, (field, _) in enumerate(series) if field.is_angle),
            frames,
        )
        return partial(_timed, untimed, series, bag.start)


def _first_messages(bag: Bag, topic: str) -> Iterator[Any]:
    for connection, *_, data in islice(bag.records([topic]), _MOST_TRANSFORMS):
        with suppress(InputError):
            yield bag.decode(connection, data)


def _transforms(bag: Bag) -> TransformTree | None:
    tree, topics = TransformTree(), [name for name, kind in bag.types.items() if kind == _TF_TYPE]
    for topic in topics:
        for message in _first_messages(bag, topic):
            tree.add(message, is_static=topic.endswith("_static"))
    return tree if topics else None


def _may_hold_channels(bag: Bag, topic: str) -> bool:
    """Judge by the type and the first message, so that images are never read through."""
    if "/msg/" not in bag.types[topic] or bag.types[topic].startswith(_INFRASTRUCTURE):
        return False
    first = next(bag.records([topic]), None)
    return first is not None and len(first[-1]) < _LARGE_MESSAGE


def _include_fields(readings: Readings, message: Any) -> None:
    for path in (*_last_point(message), *_paths(message), "roll", "pitch", "yaw"):
        # It may have no orientation, or a name that no field can be written for.
        with suppress(InputError):
            field = Field.parse(f"{readings.topic}:{path}")
            if field not in readings.fields and len(readings.fields) < _MOST_FIELDS:
                field.read(message)
                readings.include(field)


def _last_point(message: Any) -> Iterator[str]:
    """Yield the paths of what a streamed trajectory asks of each joint."""
    for field in TRAJECTORY_FIELDS.values() if is_trajectory(message) else ():
        yield from (f"points[-1].{field}[{joint}]" for joint in message.joint_names)


def _lead(trajectory: Any, receipt: int) -> float:
    """Return the seconds from a trajectory's receipt to its last point."""
    wait = ((header_stamp(trajectory) or receipt) - receipt) / 1e9
    due = trajectory.points[-1].time_from_start
    return float(due.sec + due.nanosec / 1e9 + (wait if abs(wait) < _SAME_CLOCK else 0.0))


def _paths(message: Any) -> Iterator[str]:
    """Yield the path of each number in a message, with joints by their names."""
    labels = getattr(message, "name", ())
    for name, value in vars(message).items():
        if name.startswith("_") or name.isupper() or name.endswith(_UNINTERESTING):
            continue
        if isinstance(value, Real):
            yield name
        elif hasattr(value, "__msgtype__"):
            yield from (f"{name}.{path}" for path in _paths(value))
        elif isinstance(value, list | np.ndarray) and len(value) <= _LONGEST_ARRAY:
            is_named = isinstance(labels, list) and len(labels) == len(value)
            for key, item in zip(labels if is_named else range(len(value)), value, strict=True):
                if isinstance(item, Real):
                    yield f"{name}[{key}]"
                elif hasattr(item, "__msgtype__"):
                    yield from (f"{name}[{key}].{path}" for path in _paths(item))


def _channels(readings: Readings) -> Iterator[Channel]:
    for field in readings.fields:
        messages, values = readings.of(field)
        if (known := ~np.isnan(values)).any():
            times = as_published([readings.timing(messages)], [])[0].times
            values = np.unwrap(values[known]) if field.is_angle else values[known]
            yield Channel(
                field.text, field.text, usual_step((times[known] - times[0]) / 1e9), values
            )


def _messages(bag: Bag, topics: Sequence[str]) -> Iterator[tuple[int, str, int, int, Any]]:
    """Yield each message on the topics: its number among them, topic, two times and content."""
    stated, damaged = bag.count(topics), Counter[str]()
    for number, (connection, receipt, published, data) in enumerate(bag.records(topics), 1):
        if max(number, stated) > capacity.MAX_LOG_ROWS:
            raise InputError(
                f"its mapped topics exceed the limit of {capacity.MAX_LOG_ROWS:,} messages; "
                "cut the bag with `ros2 bag convert` and its output option `end_time_ns`"
            )
        try:
            yield number, connection.topic, receipt, published, bag.decode(connection, data)
        except UndecodableError:
            damaged[connection.topic] += 1
            if damaged[connection.topic] > _MOST_DAMAGED * bag.count([connection.topic]):
                raise
    for topic, count in damaged.items():
        bag.notes[f"{count:,} damaged message(s) on {topic} were left out"] = None


def _read_fields(
    bag: Bag, columns: list[Column], problem: Problem
) -> tuple[list[_Series], tuple[str, ...]]:
    """Return each column's readings, and the frames of the first state's messages."""
    series, readings = list[_Series](), dict[str, Readings]()
    for name, column in zip((*problem.states, *problem.inputs), columns, strict=True):
        if column.source == name:
            raise InputError(
                f"the problem does not say where {name} is in a bag; add "
                f'`columns: {{{name}: "TOPIC:FIELD"}}`. {_listing(bag.types)}'
            )
        field = Field.parse(str(column.source))
        topic = _topic(field, bag.types)
        readings.setdefault(topic, Readings(topic)).include(field)
        series.append((field, readings[topic]))
    # Each field's frames, with the number of the first message in each.
    frames: list[dict[str, int]] = [{} for _ in series]
    on_topic = {
        topic: [
            (field, seen) for (field, its), seen in zip(series, frames, strict=True) if its is own
        ]
        for topic, own in readings.items()
    }
    for order, topic, receipt, published, message in _messages(bag, list(readings)):
        readings[topic].add(order, receipt, published, message)
        for field, seen in on_topic[topic]:
            if frame := field.frame(message):
                seen.setdefault(frame, len(readings[topic].order))
    for field, own in series:
        _require_values(field, own)
    _require_frames(problem, [field for field, _ in series], frames)
    return series, tuple(frames[0])


def _require_values(field: Field, readings: Readings) -> None:
    messages, values = readings.of(field)
    if not np.isnan(values).all():
        return
    if not len(messages):
        raise InputError(
            f"no message on {readings.topic} has a value for {field.text}; check the joint's name"
        )
    remedy = "take it from another field, and check any index"
    if "velocity[" in field.text:
        position = field.text.replace("velocity[", "position[")
        remedy = f'take the rate of the position instead: `{{rate_of: "{position}"}}`'
    raise InputError(
        f"no message on {readings.topic} has a value for {field.text}: in all {len(messages):,} it "
        f"is NaN, left out, or marked as not measured; {remedy}"
    )


def _require_frames(problem: Problem, fields: list[Field], frames: list[dict[str, int]]) -> None:
    """Refuse a state that changes its frame, and a pose whose parts are in different ones."""
    pose = SPEED * problem.traits.has_pose
    for place, field in enumerate(fields[: len(problem.states)]):
        own, first = list(frames[place]), list(frames[0])
        if place < pose and own and first and own != first:
            raise InputError(
                f"{field.text} is in the frame {' and '.join(map(repr, own))}, but "
                f"{fields[0].text} is in {' and '.join(map(repr, first))}. The two may turn apart, "
                "so take x, y and yaw from one pose"
            )
        if place >= pose and len(own) > 1:  # A pose that changes its frame only jumps.
            raise InputError(
                f"{field.text} changes from the frame {own[0]!r} to {own[1]!r} at message "
                f"{frames[place][own[1]]}; record it in one frame, from one publisher"
            )


def _timed(untimed: Recording, series: list[_Series], start: int, problem: Problem) -> Recording:
    notes = list(untimed.notes)
    timings = as_published([own.timing(own.of(field)[0]) for field, own in series], notes)
    start = min(start, *(int(timing.receipts.min()) for timing in timings))
    times, lead = on_one_clock(timings, start, problem, notes)
    # By receipt, as the files need not hold the messages in that order.
    received = np.sort(np.concatenate([timing.receipts for timing in timings]))
    signals, order = [], [np.searchsorted(received, timing.receipts) for timing in timings]
    for place, (field, own) in enumerate(series):
        messages, values = own.of(field)
        if (strays := timings[place].strays).any() and problem.log.clock != "receipt":
            values = np.where(strays, np.nan, values)
            notes.append(
                f"{strays.sum():,} message(s) on {own.topic} have a stamp far from those around "
                f"them, and were left out; the first is message {messages[strays][0] + 1}"
            )
        signal = Signal(
            f"the messages on {own.topic}",
            f"{untimed.name} {own.topic} message",
            (place,),
            times[place] / 1e9,
            values[:, None],
            np.zeros((len(values), 1)),
            messages + 1,
            order[place],
            topic=own.topic,
        )
        signals.append(signal)
    n = len(problem.states)
    timed = replace(untimed, states=signals[:n], commands=signals[n:], notes=notes, stamp_lead=lead)
    return replace(timed, delivery=max(timing.delivery for timing in timings[:n]) / 1e9)


def _topics_like(field: Field, types: dict[str, str]) -> list[str]:
    """Return the recorded topics that a field may mean. A relative name fits any namespace."""
    wanted = "/" + field.topic.lstrip("/")
    found = [topic for topic in types if "/" + topic.lstrip("/") == wanted]
    if not found and not field.topic.startswith("/"):
        found = [topic for topic in types if topic.endswith(wanted)]
    return found


def _topic(field: Field, types: dict[str, str]) -> str:
    wanted, found = "/" + field.topic.lstrip("/"), _topics_like(field, types)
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
            "`ros2 bag convert` and its output option `topics`, or map the fields in the "
            "problem's `columns`"
        )
    n, m = len(problem.states), len(problem.inputs)
    numbers, stamps, values = array("q"), array("q"), array("d")
    expected = None
    for number, *_, step in _messages(bag, topics):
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
    return Recording.from_table(path, name, "message", np.array(numbers), times, table, n)
