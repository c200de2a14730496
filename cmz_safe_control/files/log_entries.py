"""The problem file's keys on how logs are read."""

import math
import os
from collections.abc import Mapping
from dataclasses import fields
from typing import Any

from .. import capacity
from ..common.entries import Entry
from ..errors import InputError
from ..model.log_settings import CLOCKS, SECONDS_IN, LogSettings, Segment
from ..model.problem import Problem

KEYS = ("columns", "log")
TIME_KEYS = ("time", "time_unit")

_TRUTHS = {"true": True, "yes": True, "on": True, "false": False, "no": False, "off": False}
_SEGMENT = "[first, last] in seconds from a log's start, or {log: NAME, seconds: [first, last]}"


def read_log_keys(file: Entry, names: tuple[str, ...], folder: str) -> dict[str, Any]:
    """Return these keys as arguments of `Problem`. Paths are relative to `folder`."""
    keys: dict[str, Any] = {}
    if file["columns"].given:
        keys["columns"] = _columns(file["columns"], names, len(file["states"].value))
    if file["log"].given:
        keys["log"] = _settings(file["log"], folder)
    return keys


def log_keys_to_dict(problem: Problem) -> Mapping[str, Any]:
    """Return what `read_log_keys` reads."""
    log = problem.log
    settings = {
        "row_spacing": log.row_spacing and float(log.row_spacing),
        "skip": [
            {"log": name, "seconds": [*map(float, segment)]} if name else [*map(float, segment)]
            for name, segment in log.skip
        ],
        "commands_hold": math.isinf(log.commands_hold) or float(log.commands_hold),
        "clock": log.clock,
        "inside_limits_only": log.inside_limits_only,
        "message_files": list(log.message_files),
        "commands_late": float(log.commands_late),
        "live_sampling": log.live_sampling,
    }
    keys = {"columns": dict(problem.columns), "log": _without_defaults(settings)}
    return _without_defaults(keys)


def _without_defaults(mapping: dict[str, Any]) -> dict[str, Any]:
    return {key: value for key, value in mapping.items() if value}


def _columns(entry: Entry, names: tuple[str, ...], state_count: int) -> dict[str, Any]:
    entry.check_keys([*names, *TIME_KEYS])
    columns: dict[str, Any] = {}
    for name, value in entry.value.items():
        if name == "time_unit" and not (isinstance(value, str) and value in SECONDS_IN):
            raise entry[name].wrong(f"one of {', '.join(SECONDS_IN)}")
        if name == "time" and isinstance(value, list | tuple):
            pair = entry[name].items("one column, or two: [seconds, nanoseconds]", 2)
            columns[name] = [_source(item) for item in pair]
        elif name in names and isinstance(value, Mapping):
            columns[name] = _conversion(entry[name])
        else:
            columns[name] = _source(entry[name])
    rates = [name for name, form in columns.items() if isinstance(form, dict) and "rate_of" in form]
    for name in rates:
        base = columns[name]["rate_of"]
        if name in names[state_count:]:
            raise InputError(f"columns.{name}: rate_of is for states; log a command as it was sent")
        if base != name and base in (*rates, *TIME_KEYS):
            raise entry[name]["rate_of"].wrong("a column or a state that is not itself a rate")
    return columns


def _source(entry: Entry) -> str | int:
    if isinstance(entry.value, str) and entry.value.strip():
        return entry.text()
    if type(entry.value) in (int, float) and entry.value in range(capacity.MAX_LOG_COLUMNS):
        return int(entry.value)
    raise entry.wrong("a header, a column number from 0, or TOPIC:FIELD")


def _conversion(entry: Entry) -> dict[str, Any]:
    entry.check_keys(["from", "rate_of", "scale", "offset"])
    if entry["from"].given and entry["rate_of"].given:
        raise InputError(f"{entry.key} has both from and rate_of; keep one")
    form: dict[str, Any] = {k: _source(entry[k]) for k in ("from", "rate_of") if entry[k].given}
    form |= {key: entry[key].number() for key in ("scale", "offset") if entry[key].given}
    if abs(form.get("scale", 1)) < 1 / capacity.MAX_MAGNITUDE:
        raise entry["scale"].wrong("a factor other than zero")
    return form


def _settings(entry: Entry, folder: str) -> LogSettings:
    entry.check_keys([field.name for field in fields(LogSettings)])
    clock, files = entry["clock"], entry["message_files"]
    if clock.given and str(clock.value).strip().casefold() not in CLOCKS:
        raise clock.wrong(" or ".join(CLOCKS))
    paths = [files] if isinstance(files.value, str) else _listed(files, "a list of .msg files")
    return LogSettings(
        _seconds(entry["row_spacing"], "") if entry["row_spacing"].given else None,
        _skip(entry["skip"]),
        _hold(entry["commands_hold"]),
        clock.text().casefold() if clock.given else "",
        flag(entry["inside_limits_only"]),
        tuple(os.path.join(folder, os.path.expanduser(path.text())) for path in paths),
        _seconds(entry["commands_late"], "") if entry["commands_late"].value else 0.0,
        flag(entry["live_sampling"]),
    )


def flag(entry: Entry) -> bool:
    """Return a key that is true or false, and false if it is left out."""
    if entry.given and _truth(entry) is None:
        raise entry.wrong("true or false")
    return bool(_truth(entry))


def _listed(entry: Entry, wanted: str) -> list[Entry]:
    return entry.items(wanted) if entry.given else []


def _truth(entry: Entry) -> bool | None:
    return _TRUTHS.get(str(entry.value).strip().casefold())


def _seconds(entry: Entry, otherwise: str) -> float:
    try:
        if entry.number() > 0:
            return entry.number()
    except InputError:
        pass
    raise entry.wrong(f"{otherwise}a positive number of seconds")


def _hold(entry: Entry) -> float:
    if not entry.given or _truth(entry) is False or entry.value == 0:
        return 0.0
    return math.inf if _truth(entry) else _seconds(entry, "true, false or ")


def _skip(entry: Entry) -> tuple[tuple[str, Segment], ...]:
    items = _listed(entry, f"a list of segments, each {_SEGMENT}")
    if len(items) > capacity.MAX_SKIPS:
        raise InputError(f"{entry.key} exceeds the limit of {capacity.MAX_SKIPS:,} segments")
    if items and not any(isinstance(item.value, list | tuple | Mapping) for item in items):
        items = [entry]  # One segment needs no second pair of brackets.
    skip = []
    for item in items:
        if isinstance(item.value, Mapping):
            item.check_keys(["log", "seconds"])
            skip.append((item["log"].text(), _segment(item["seconds"])))
        else:
            skip.append(("", _segment(item)))
    return tuple(skip)


def _segment(entry: Entry) -> Segment:
    first, last = (item.number() for item in entry.items(_SEGMENT, 2))
    if first > last:
        raise entry.wrong("in order, the earlier time first")
    return first, last
