"""The problem file's keys on how logs are read."""

from collections.abc import Mapping
from typing import Any

from .. import capacity
from ..model.log_settings import SECONDS_IN
from ..model.problem import Problem
from .entries import Entry

KEYS = ("columns",)
TIME_KEYS = ("time", "time_unit")


def read_log_keys(file: Entry, names: tuple[str, ...], folder: str) -> dict[str, Any]:
    """Return these keys as arguments of `Problem`. Paths are relative to `folder`."""
    return {"columns": _columns(file["columns"], names)} if file["columns"].given else {}


def log_keys_to_dict(problem: Problem) -> Mapping[str, Any]:
    """Return what `read_log_keys` reads."""
    return {"columns": dict(problem.columns)} if problem.columns else {}


def _columns(entry: Entry, names: tuple[str, ...]) -> dict[str, str | int]:
    entry.check_keys([*names, *TIME_KEYS])
    columns: dict[str, str | int] = {}
    for name, value in entry.value.items():
        if name == "time_unit" and not (isinstance(value, str) and value in SECONDS_IN):
            raise entry[name].wrong(f"one of {', '.join(SECONDS_IN)}")
        if isinstance(value, str) and value.strip():
            columns[name] = entry[name].text()
        elif type(value) is int and 0 <= value < capacity.MAX_LOG_COLUMNS:
            columns[name] = value
        else:
            raise entry[name].wrong("a header, a column number from 0, or TOPIC:FIELD")
    return columns
