"""A bag's topics, with their rates, frames and numeric fields."""

import math
import os
from array import array
from collections.abc import Iterator, Sequence
from dataclasses import replace
from numbers import Real
from typing import Any

import numpy as np

from ... import capacity
from ...common.disk import PathLike
from ...errors import InputError
from ...signals.fields import Field, header_frame, header_stamp
from ...signals.sample_period import usual_step
from ..survey import Channel, Survey, Topic
from .clock import Timing
from .file import Bag, open_bag
from .storage import Link

_BULKY = 4_096  # bytes in a message: an image, a scan or a map
_LONGEST_ARRAY = 32
_MOST_FIELDS = 200
_MOST_DECODED = 20_000  # messages of a topic; of more, evenly spread ones are looked at
_UNINTERESTING = ("header", "layout", "stamp", "covariance")
_CHATTER = ("rcl_interfaces/", "rosgraph_msgs/", "tf2_msgs/", "diagnostic_msgs/", "rosbag2_")


class _Watch:
    """Gathers one topic's times and values."""

    def __init__(self, topic: Topic) -> None:
        self.topic = topic
        self.is_decoded = "/msg/" in topic.type and not topic.type.startswith(_CHATTER)
        self._stride = topic.count // _MOST_DECODED + 1
        self._all_receipts, self._receipts, self._stamps = array("q"), array("q"), array("q")
        self._fields: dict[str, tuple[Field, array[float]]] = {}
        self._joints: set[tuple[str, ...]] = set()

    def add(self, bag: Bag, link: Link, receipt: int, data: bytes) -> None:
        self._all_receipts.append(receipt)
        self.is_decoded &= len(data) < _BULKY
        if not self.is_decoded or (len(self._all_receipts) - 1) % self._stride:
            return
        try:
            message = bag.decode(link, data)
        except InputError as error:
            self.topic, self.is_decoded = replace(self.topic, fault=str(error)), False
            return
        self._find_fields(message)
        self._receipts.append(receipt)
        self._stamps.append(header_stamp(message) or 0)
        for field, values in self._fields.values():
            value = field.read(message)
            is_usable = value is not None and abs(value) <= capacity.MAX_MAGNITUDE
            values.append(value if value is not None and is_usable else math.nan)

    def result(self, start: int) -> Topic:
        timing = Timing(self.topic.name, np.array(self._receipts), np.array(self._stamps))
        receipts = (np.array(self._all_receipts) - start) / 1e9
        topic = replace(self.topic, period=usual_step(receipts))
        if not self.is_decoded or not self._receipts:
            return topic
        own = timing.receipts - (timing.delays - timing.delays[0] if timing.is_stamped else 0)
        times = (own - start) / 1e9
        channels = []
        for text, (field, readings) in self._fields.items():
            values = np.array(readings)
            if (known := ~np.isnan(values)).any():
                values = np.unwrap(values[known]) if field.is_angle else values[known]
                channels.append(Channel(text, text, times[known], values))
        step = usual_step(times) if timing.is_stamped else None
        period = step / self._stride if step else topic.period
        return replace(topic, period=period, stamped=timing.is_stamped, channels=channels)

    def _find_fields(self, message: Any) -> None:
        """Look into the first message, and into any that names other joints."""
        names = getattr(message, "name", ())
        joints = () if isinstance(names, str) or not hasattr(names, "__len__") else tuple(names)
        if joints in self._joints:
            return
        self._joints.add(joints)
        child = str(getattr(message, "child_frame_id", ""))
        self.topic = replace(self.topic, frame_id=header_frame(message), child_frame_id=child)
        angles = ["roll", "pitch", "yaw"]
        for path in (*_paths(message), *angles):
            text = f"{self.topic.name}:{path}"
            if text in self._fields or len(self._fields) >= _MOST_FIELDS:
                continue
            try:
                field = Field.parse(text)
                field.read(message)
            except InputError:  # It has no orientation, or a name that no field can be written for.
                continue
            self._fields[text] = field, array("d", [math.nan] * len(self._receipts))


def survey_bag(path: PathLike, message_files: Sequence[str]) -> Survey:
    """Return a bag's topics. One that cannot be decoded says why, and spoils no other."""
    with open_bag(path, message_files) as bag:
        watches = {
            name: _Watch(Topic(name, kind, bag.count([name])))
            for name, kind in sorted(bag.types.items())
        }
        # A first look at each keeps images and the like from being read through.
        for name, watch in watches.items():
            first = next(bag.records([name]), None) if watch.is_decoded else None
            watch.is_decoded = first is not None and len(first[2]) < _BULKY
        for link, receipt, data in bag.records([n for n, w in watches.items() if w.is_decoded]):
            watches[link.topic].add(bag, link, receipt, data)
        topics = [watch.result(bag.start) for watch in watches.values()]
    channels = [channel for topic in topics for channel in topic.channels]
    notes = [topic.fault for topic in topics if topic.fault]
    return Survey(os.fspath(path), channels, notes=notes, is_bag=True, topics=topics)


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
