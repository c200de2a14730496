"""Declaring a node's parameters from one table, and checking them as they enter."""

import difflib
import math
import re
from collections.abc import Callable, Sequence
from dataclasses import dataclass
from types import SimpleNamespace
from typing import Any

from rcl_interfaces.msg import ParameterDescriptor, ParameterType
from rclpy.node import Node

from ..errors import InputError

# How alike an unknown name and a declared one must be for the first to count as misspelt.
_MISSPELT = 0.88
_ABBREVIATED = {"cmd": "command", "cert": "certificate", "msg": "message", "maximum": "max"}
_SUFFIXES = ("s", "sec", "secs", "seconds", "ms", "msec", "path", "name")
_OF_ROS = ("use_sim_time", "start_type_description_service")


@dataclass(frozen=True)
class Check:
    """What a value must be, in words, and a function that returns it or raises ValueError."""

    wanted: str
    convert: Callable[[Any], Any]


@dataclass(frozen=True)
class Parameter:
    """One row of a node's table. A default of None means that the node works one out."""

    name: str
    default: Any
    description: str
    check: Check


class ConfiguredNode(Node):
    """A node that declares a table of read-only parameters. `values` has tuples for lists."""

    def __init__(self, name: str, table: Sequence[Parameter]) -> None:
        # Declaring all that was given is rclpy's only public way to list it.
        super().__init__(name, automatically_declare_parameters_from_overrides=True)
        given = [name for name in self.get_parameters_by_prefix("") if name not in _OF_ROS]
        for each in given:
            self.undeclare_parameter(each)
        _refuse_misspelt(given, [*_OF_ROS, *(parameter.name for parameter in table)])
        # The clock was chosen at the start, so a later change could not take effect.
        fixed = ParameterDescriptor(type=ParameterType.PARAMETER_BOOL, read_only=True)
        self.set_descriptor("use_sim_time", fixed)
        self.values = SimpleNamespace(**{row.name: _declare(self, row) for row in table})

    def declare_parameters(
        self, namespace: str, parameters: list[Any], ignore_override: bool = False
    ) -> Any:
        """Let what is declared automatically have any type, as an empty list has none."""
        if ignore_override:
            parameters = [
                (name, value, ParameterDescriptor(dynamic_typing=name not in _OF_ROS))
                for name, value, *_ in parameters
            ]
        return super().declare_parameters(namespace, parameters, ignore_override)


def _declare(node: Node, parameter: Parameter) -> Any:
    descriptor = ParameterDescriptor(
        description=parameter.description,
        additional_constraints=parameter.check.wanted,
        read_only=True,
        dynamic_typing=True,  # so that 1 serves for 1.0
    )
    default = parameter.default
    if isinstance(default, tuple | list):
        default = list(default) or None  # ROS cannot tell the type of an empty list
    value = node.declare_parameter(parameter.name, default, descriptor).value
    if value is None:
        value = parameter.default
    if value is None:
        return None
    try:
        return parameter.check.convert(value)
    except ValueError:
        raise InputError(
            f"parameter {parameter.name} must be {parameter.check.wanted}, not {value!r:.200}. "
            f"{parameter.description}"
        ) from None


def _refuse_misspelt(all_given: list[str], names: list[str]) -> None:
    # Other unknown names are let through, because a file's /** section serves several nodes.
    for given in all_given:
        if given in names:
            continue
        words = [
            _ABBREVIATED.get(word, word) for word in re.findall("[A-Z]*[a-z0-9]+|[A-Z]+", given)
        ]
        spelt_out = "_".join(word.lower() for word in words if word.lower() not in _SUFFIXES)
        close = difflib.get_close_matches(spelt_out, names, 1, _MISSPELT)
        close += [name for name in names if sorted(name.split("_")) == sorted(spelt_out.split("_"))]
        if close:
            raise InputError(f"there is no parameter {given}; did you mean {close[0]}?")


def _require(condition: bool, value: Any) -> Any:
    if not condition:
        raise ValueError
    return value


def _number(value: Any) -> float:
    _require(isinstance(value, int | float | str) and not isinstance(value, bool), value)
    return _require(math.isfinite(float(value)), float(value))


def _text(value: Any) -> str:
    return _require(isinstance(value, str), value)


def _entries(value: Any) -> list[Any]:
    return [value] if isinstance(value, str | int | float) else list(value)


def _numbers(value: Any) -> tuple[float, ...]:
    if isinstance(value, str):  # "[1, 0.5]": ROS refuses a list that mixes integers and decimals
        value = value.replace("[", " ").replace("]", " ").replace(",", " ").split()
    return tuple(_number(entry) for entry in _entries(value))


def one_of(*choices: str) -> Check:
    """Return the check for one of a few words."""
    return Check("one of " + ", ".join(choices), lambda value: _require(value in choices, value))


def integer(lowest: int, highest: int = 2**63 - 1) -> Check:
    """Return the check for a whole number in a closed range."""

    def convert(value: Any) -> int:
        whole = value if type(value) is int else int(_number(value))
        return _require(whole == value and lowest <= whole <= highest, whole)

    reach = f"of at least {lowest}" if highest == 2**63 - 1 else f"from {lowest} to {highest}"
    return Check(f"a whole number {reach}", convert)


def number(wanted: str, holds: Callable[[float], bool]) -> Check:
    """Return the check for a finite number that satisfies `holds`."""
    return Check(wanted, lambda value: _require(holds(_number(value)), _number(value)))


FLAG = Check("true or false", lambda value: _require(isinstance(value, bool), value))
TEXT = Check("text", _text)
TEXTS = Check("a list of texts", lambda value: tuple(filter(None, map(_text, _entries(value)))))
NUMBERS = Check("a list of finite numbers", _numbers)
POSITIVE = number("a positive number", lambda value: value > 0)
NOT_NEGATIVE = number("a number that is not negative", lambda value: value >= 0)

PROBLEM = Parameter(
    "problem",
    "",
    "The path of the problem file.",
    Check("given", lambda value: _require(bool(_text(value)), value)),
)
