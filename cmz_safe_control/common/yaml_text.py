"""YAML as plain lists, mappings, numbers and text, within the stated limits.

PyYAML parses, and the values are built here. Its own loaders follow YAML 1.1, where `on` and `no`
are booleans, `1e-3` is text, `010` is eight and a repeated key silently wins.
"""

import re
from collections.abc import Iterator
from typing import Any

import yaml

from .. import capacity
from ..errors import InputError

# A leading zero stays text: `[0,001]` is far likelier a decimal comma than the list 0, 1.
NUMBER = re.compile(r"[-+]?((0|[1-9][0-9]*)(\.[0-9]*)?|\.[0-9]+)([eE][-+]?[0-9]+)?")
_INTEGER = re.compile(r"[-+]?[0-9]{1,18}")
# What a comment in an Asian code page may decode to. YAML refuses these, or breaks the line there.
_FOREIGN_BYTES = re.compile("[\x80-\x9f]")
_NULLS = ("", "~", "null", "Null", "NULL")
_STANDARD_TAG = "tag:yaml.org,2002:"
_TAGS = {None, "!", *(_STANDARD_TAG + name for name in ("str", "int", "float", "seq", "map"))}
# Aliases may not expand a file to more values than the largest file could hold without them.
_MAX_VALUES = capacity.MAX_PROBLEM_BYTES // 2


def parse_yaml(text: str) -> Any:
    """Return the one document in `text`, or None if there is none. Errors name the line."""
    # Text pasted from a web page is often indented with no-break spaces.
    text = text.replace("\N{NO-BREAK SPACE}", " ").rstrip("\x1a")
    text = _FOREIGN_BYTES.sub("\N{REPLACEMENT CHARACTER}", text)
    loader = getattr(yaml, "CBaseLoader", yaml.BaseLoader)
    try:
        documents = _Builder(yaml.parse(text, Loader=loader)).documents()
    except yaml.MarkedYAMLError as error:
        raise InputError(_syntax_message(error, text)) from None
    except (yaml.YAMLError, UnicodeError):
        raise InputError("it holds control characters; save it as plain UTF-8 text") from None
    if len(documents) > 1:
        raise InputError("it holds several YAML documents; remove the `---` between them")
    return documents[0] if documents else None


def _syntax_message(error: yaml.MarkedYAMLError, text: str) -> str:
    line = error.problem_mark.line if error.problem_mark else 0
    message = f"line {line + 1} is not valid YAML ({error.problem}"
    if error.context_mark and error.context_mark.line != line:
        message += f", {error.context} from line {error.context_mark.line + 1}"
    if "\t" in "".join(text.splitlines()[line : line + 1]):
        return f"{message}); indent with spaces, not tabs"
    return f"{message}); check the indentation and brackets, and quote text that holds : or ["


class _Builder:
    def __init__(self, events: Iterator[Any]) -> None:
        self._events = events
        self._anchors: dict[str, tuple[Any, int]] = {}
        self._aliases = 0
        self._values = 0

    def documents(self) -> list[Any]:
        found = (
            self._value(event, 0) for event in self._events if isinstance(event, yaml.NodeEvent)
        )
        return [document for document in found if document is not None]

    def _value(self, event: Any, depth: int) -> Any:
        if isinstance(event, yaml.AliasEvent):
            return self._alias(event)
        if depth > capacity.MAX_NESTING:
            raise _error(event, f"nesting exceeds the limit of {capacity.MAX_NESTING} levels")
        if event.tag not in _TAGS:
            raise _error(event, f"the tag {event.tag[:60]!r} is not supported; remove it")
        values_before = self._values
        self._values += 1
        if isinstance(event, yaml.ScalarEvent):
            value = _scalar(event)
        elif isinstance(event, yaml.SequenceStartEvent):
            value = [self._value(item, depth + 1) for item in self._children()]
        else:
            value = self._mapping(depth + 1)
        if event.anchor:
            self._anchors[event.anchor] = (value, self._values - values_before)
        return value

    def _children(self) -> Iterator[Any]:
        while not isinstance(event := next(self._events), yaml.CollectionEndEvent):
            yield event

    def _mapping(self, depth: int) -> dict[str, Any]:
        mapping: dict[str, Any] = {}
        for key in self._children():
            if not isinstance(key, yaml.ScalarEvent):
                raise _error(key, "a key must be a plain name")
            if key.value in mapping:
                raise _error(key, f"the key {key.value[:60]!r} appears twice; keep one")
            mapping[key.value] = self._value(next(self._events), depth)
        return mapping

    def _alias(self, event: Any) -> Any:
        if event.anchor not in self._anchors:
            raise _error(event, f"the alias *{event.anchor[:60]} follows no finished anchor")
        value, size = self._anchors[event.anchor]
        self._aliases += 1
        self._values += size
        if self._aliases > capacity.MAX_YAML_ALIASES or self._values > _MAX_VALUES:
            raise _error(
                event,
                f"aliases exceed the limit of {capacity.MAX_YAML_ALIASES}, or expand to more than "
                f"{_MAX_VALUES:,} values; write the values out",
            )
        return value


def _scalar(event: Any) -> Any:
    text = event.value
    if event.style or event.tag == _STANDARD_TAG + "str":
        return text
    if NUMBER.fullmatch(text):
        return int(text) if _INTEGER.fullmatch(text) else float(text)
    return None if text in _NULLS else text


def _error(event: Any, message: str) -> InputError:
    return InputError(f"line {event.start_mark.line + 1}: {message}")
