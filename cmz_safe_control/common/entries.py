"""Typed values out of parsed YAML or JSON, with errors that name the key."""

import difflib
import reprlib
from collections.abc import Iterable, Mapping, Sequence
from dataclasses import dataclass
from typing import Any

import numpy as np

from .. import capacity
from ..arrays import Array
from ..errors import InputError
from .yaml_text import NUMBER


def suggestion(name: str, known: Iterable[str]) -> str:
    """Return " (did you mean 'x'?)" for the known name nearest to `name`, or nothing."""
    folded = {option.casefold(): option for option in known}
    nearest = difflib.get_close_matches(name[:100].casefold(), folded, n=1)
    return f" (did you mean {folded[nearest[0]]!r}?)" if nearest else ""


@dataclass(frozen=True)
class Entry:
    """A value of a document, and the dotted key that leads to it. A null value is absent."""

    value: Any
    key: str = ""

    def __getitem__(self, name: str) -> "Entry":
        return Entry(self.value.get(name), f"{self.key}.{name}" if self.key else name)

    @property
    def given(self) -> bool:
        return self.value is not None

    def wrong(self, wanted: str) -> InputError:
        """Return the error for a value that is not `wanted`."""
        if not self.given:
            return InputError(f"{self.key} is missing; it must be {wanted}")
        found = reprlib.repr(self.value)[:80]
        return InputError(f"{self.key or 'the file'} must be {wanted}, not {found}")

    def check_keys(self, known: Sequence[str]) -> None:
        """Check that this is a mapping with no keys but the known ones."""
        listed = ", ".join(known)
        if not isinstance(self.value, Mapping):
            raise self.wrong(f"a mapping with keys among {listed}")
        for name in self.value:
            if name not in known:
                raise InputError(
                    f"unknown key {self[str(name)[:60]].key!r}"
                    f"{suggestion(str(name), known)}; the keys here are {listed}"
                )

    def form(self, *forms: tuple[str, ...]) -> str:
        """Return the first key of the one group of keys that this mapping uses."""
        self.check_keys([name for form in forms for name in form])
        used = [form[0] for form in forms if any(self[name].given for name in form)]
        if len(used) != 1:
            options = " or ".join("{" + ", ".join(form) + "}" for form in forms)
            raise InputError(f"{self.key} must have exactly one of the forms {options}")
        return used[0]

    def items(self, wanted: str, length: int | None = None) -> list["Entry"]:
        """Return the entries of a list."""
        if not isinstance(self.value, list | tuple) or length not in (None, len(self.value)):
            raise self.wrong(wanted)
        return [Entry(item, f"{self.key}[{index}]") for index, item in enumerate(self.value)]

    def text(self) -> str:
        if not isinstance(self.value, str) or not self.value.strip().isprintable():
            raise self.wrong("a name on one line, in quotes if it looks like a number or null")
        return self.value.strip()

    def number(self) -> float:
        value = self.value
        if isinstance(value, str):
            written = value.strip().replace("\N{MINUS SIGN}", "-")
            value = float(written) if NUMBER.fullmatch(written) else None
        if not isinstance(value, int | float) or isinstance(value, bool):
            raise self.wrong("a finite number such as 0.5 or 1e-3 (no decimal comma, no unit)")
        if not abs(value) <= capacity.MAX_MAGNITUDE:
            raise self.wrong(f"finite and at most {capacity.MAX_MAGNITUDE:g} in size")
        return float(value)

    def integer(self) -> int:
        number = self.number()
        if not number.is_integer():
            raise self.wrong("a whole number")
        return int(number)

    def not_negative(self, values: Array) -> Array:
        """Return the values that were read from here, unless one is negative."""
        if (values < 0).any():
            raise self.wrong("zero or more")
        return values

    def vector(self, length: int | None) -> Array:
        """Return a list of numbers. A lone number serves where one is wanted."""
        if length == 1 and self.given and not isinstance(self.value, list | tuple):
            return np.array([self.number()])
        wanted = "a list of numbers" if length is None else f"a list of {length} number(s)"
        return np.array([item.number() for item in self.items(wanted, length)])

    def matrix(self, rows: int | None, columns: int | None) -> Array:
        """Return a list of rows. A flat list serves for a single row or a single column."""
        flat = not isinstance(self.value, list | tuple) or not any(
            isinstance(row, list | tuple) for row in self.value
        )
        if flat and columns == 1:
            return self.vector(rows)[:, None]
        if flat and rows == 1:
            return self.vector(columns)[None, :]
        listed = self.items("a list of rows" if rows is None else f"a list of {rows} rows", rows)
        if columns is None:
            columns = len(listed[0].vector(None))
        return np.array([row.vector(columns) for row in listed]).reshape(len(listed), columns)
