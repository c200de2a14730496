"""The signals that the logs hold together: finding them by a flag's text, and naming them."""

import re
from collections.abc import Sequence
from dataclasses import dataclass, replace
from typing import NamedTuple

import numpy as np

from ..common.entries import suggestion
from ..errors import InputError
from ..files.log_entries import TIME_KEYS
from ..logs.csv.columns import loose
from ..logs.csv.log import qualified
from ..logs.survey import Channel, Survey, Topic

LAST_POINT = "points[-1]."
_MOST_LISTED = 60
_COMMA = re.compile(r",(?![^(\[]*[)\]])")  # not one inside a unit's brackets
_UNIT = re.compile(r"(?<=\S)\s*[(\[][^()\[\]]*[)\]]$")


@dataclass(frozen=True)
class LogContents:
    """What several logs hold together. A signal that is in several has the values of them all."""

    surveys: Sequence[Survey]
    channels: dict[str | int, Channel]
    topics: dict[str, Topic]
    # For a title that several CSV files have, each file's own column, in case they differ.
    apart: dict[str | int, list[Channel]]

    @classmethod
    def of(cls, surveys: Sequence[Survey]) -> "LogContents":
        channels: dict[str | int, Channel] = {}
        for channel in (channel for found in surveys for channel in found.channels):
            first = channels.setdefault(channel.source, channel)
            if first is not channel:
                channels[channel.source] = replace(
                    first, values=np.r_[first.values, channel.values]
                )
        topics = {topic.name: topic for found in reversed(surveys) for topic in found.topics}
        apart: dict[str | int, list[Channel]] = {}
        for found in surveys:
            for channel in found.channels:
                if (
                    channels[channel.source] is not channel
                    and channel.source == channel.title
                    and not found.topics
                ):
                    own = replace(channel, source=qualified(found.path, channel.title))
                    apart.setdefault(channel.source, []).append(own)
        return cls(surveys, channels, topics, apart)

    def varying(self, prefix: str = "") -> list[Channel]:
        """Return the signals that are not constant, and whose source starts so."""
        return [
            channel
            for channel in self.channels.values()
            if channel.lower < channel.upper and str(channel.source).startswith(prefix)
        ]

    def topic_of(self, channel: Channel) -> Topic | None:
        """Return the topic that a bag's signal is on."""
        return self.topics.get(str(channel.source).partition(":")[0])

    def named(self, flag: str, text: str, taken: Sequence[str] = ()) -> dict[str, Channel]:
        """Return the signals of a flag's value: sources between commas, each perhaps `NAME=`."""
        chosen: dict[str, Channel] = {}
        for item in [text] if self._matches(text) else _COMMA.split(text):
            name, _, source = ("", "", item) if self._matches(item) else item.partition("=")
            found = self._matches(source or item)
            if len(found) != 1:
                wanted = (source or item).strip()
                close = suggestion(wanted, [str(source) for source in self.channels])
                fault = "is ambiguous" if found else f"is not a signal of the logs{close}"
                notes = (note for one in self.surveys for note in one.notes)
                if unread := [note for note in notes if f"column {wanted!r}" in note and not found]:
                    raise InputError(f"{flag}: {wanted!r} cannot be read: {unread[0]}")
                raise self.cannot_choose(f"{flag}: {wanted!r} {fault}", "")
            chosen[name.strip() or name_for(found[0], [*taken, *chosen])] = found[0]
        return chosen

    def cannot_choose(self, why: str, flags: str) -> InputError:
        """Return an error that lists what the logs hold, and the flags to give."""
        rows = [
            f"{topic.name}  ({topic.type}, {topic.count:,} messages)"
            + (f": {topic.fault.partition('; name the .msg')[0]}" if topic.fault else "")
            for topic in self.topics.values()
        ]
        shown = self.varying() if self.topics else self._listed()
        signals = [
            f"{channel.source}  "
            + (f"({channel.lower:.4g} to {channel.upper:.4g})" if channel.lower < channel.upper
               else f"(always {channel.lower:.4g})")
            for channel in shown
        ]  # fmt: skip
        lines = [f"{why}."]
        for title, items in (("Topics", rows), ("Signals", signals)):
            more = [f"and {len(items) - _MOST_LISTED} more"] if len(items) > _MOST_LISTED else []
            lines += [f"{title}:"] * bool(items)
            lines += [f"  {item}" for item in (*items[:_MOST_LISTED], *more)]
        if self.apart:
            lines.append(
                "A title without its file's name takes those files as runs of the same signal."
            )
        lines += [f"Note: {note}" for found in self.surveys for note in found.notes]
        if any(".msg" in topic.fault for topic in self.topics.values()):
            lines.append("`--message-file FILE` supplies a definition that the bag lacks.")
        printable = ("".join(c if c.isprintable() else " " for c in line) for line in lines)
        return InputError("\n".join([*printable, *filter(None, [flags])]))

    def _listed(self) -> list[Channel]:
        return [
            one for key, merged in self.channels.items() for one in self.apart.get(key, [merged])
        ]

    def _matches(self, text: str) -> list[Channel]:
        wanted = text.strip()
        tests = (
            lambda source: source == wanted,
            lambda source: loose(source) == loose(wanted),
            lambda source: loose(_UNIT.sub("", source)) == loose(wanted),
            lambda source: ":" in wanted and source.endswith("/" + wanted.lstrip("/")),
        )
        known = [*self.channels.values(), *(one for own in self.apart.values() for one in own)]
        found = ([c for c in known if test(str(c.source))] for test in tests)
        return next(filter(None, found), [])


class Joint(NamedTuple):
    """A joint's name, and the field of a message that has one of its values."""

    name: str
    field: str


def joint_of(channel: Channel) -> Joint | None:
    """Return the joint that a bag's signal names."""
    path = str(channel.source).partition(":")[2].removeprefix(LAST_POINT)
    found = re.fullmatch(r"(\w+)\[(\D.*)\]", path)
    return Joint(found[2], found[1]) if found else None


def name_for(channel: Channel, taken: Sequence[str]) -> str:
    """Return a name for a signal that differs from those taken: a header stays as it is."""
    source = channel.source
    name = channel.title or f"column_{source}"
    if isinstance(source, str) and source.startswith("/") and ":" in source:
        topic, _, path = source.partition(":")
        words = [topic.rpartition("/")[2], *path.split(".")[-2:]]
        if joint := joint_of(channel):
            words = [joint.name, "command" if path.startswith(LAST_POINT) else joint.field]
            words[1:] = ["command"] if "_".join(words) in taken else words[1:]
        name = re.sub(r"\W+", "_", "_".join(words)).strip("_")
    used = {other.strip().casefold() for other in (*taken, *TIME_KEYS)}
    numbered = (name if k == 1 else f"{name}_{k}" for k in range(1, len(used) + 2))
    return next(option for option in numbered if option.casefold() not in used)


def with_names(channels: Sequence[Channel], taken: Sequence[str] = ()) -> dict[str, Channel]:
    """Return signals by names of their own."""
    named: dict[str, Channel] = {}
    for channel in channels:
        named[name_for(channel, [*taken, *named])] = channel
    return named
