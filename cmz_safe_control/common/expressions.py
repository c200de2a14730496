"""Arithmetic on named numbers, parsed into a tree. No text is ever run as code."""

import ast
import math
import operator
import re
import unicodedata
import warnings
from collections.abc import Callable, Collection, Mapping
from dataclasses import dataclass
from typing import Any

import numpy as np

from .. import capacity
from ..errors import InputError
from .entries import suggestion

FUNCTIONS = ("sin", "cos", "tan", "tanh", "exp", "log", "sqrt", "abs")
_CONSTANTS = {"pi": math.pi}
_NAME = re.compile(r"(?<![\w.])[^\W\d]\w*")
_QUOTED = re.compile(r"`([^`]*)`")
_NOT_ARITHMETIC = (
    f"it may have only numbers of at most {capacity.MAX_MAGNITUDE:g}, names, brackets, "
    f"+ - * / ** and the functions {', '.join(FUNCTIONS)}; write every * out"
)
_OPERATORS: dict[type, Callable[..., Any]] = {
    ast.Add: operator.add,
    ast.Sub: operator.sub,
    ast.Mult: operator.mul,
    ast.Div: operator.truediv,
    ast.Pow: operator.pow,
    ast.USub: operator.neg,
    ast.UAdd: lambda value: value,
}


@dataclass(frozen=True)
class Expression:
    """A number, a name, or an operation or a function's name with its `operands`."""

    head: float | str | Callable[..., Any]
    operands: tuple["Expression", ...] = ()

    @classmethod
    def parse(cls, text: str, names: Collection[str], remedy: str) -> "Expression":
        """Return the tree of a text that uses only these names, or else give the remedy.

        `^` is a power, as `**` is. Any name may stand between backticks.
        """
        if len(text) > capacity.MAX_EXPRESSION_LENGTH:
            raise InputError(
                f"it is over {capacity.MAX_EXPRESSION_LENGTH:,} characters (the limit)"
            )
        quoted = {f"_0{place}": name for place, name in enumerate(_QUOTED.findall(text))}
        stand_ins = iter(quoted)
        source = _QUOTED.sub(lambda _: f" {next(stand_ins)} ", text)
        source = " ".join(source.replace("^", "**").replace("\N{MINUS SIGN}", "-").split())
        # A name may be one of Python's keywords, such as lambda.
        source = _NAME.sub(lambda found: f"_{found[0]}", source)
        try:
            with warnings.catch_warnings():
                warnings.simplefilter("ignore")
                tree = ast.parse(source, mode="eval").body
        except (SyntaxError, ValueError, RecursionError, MemoryError):
            raise InputError(_NOT_ARITHMETIC) from None

        def named(name: str) -> "Expression":
            return _named(quoted.get(name, name), names, remedy)

        return _converted(tree, named, capacity.MAX_EXPRESSION_DEPTH)

    @property
    def names(self) -> set[str]:
        """The names of the values that it needs."""
        if not self.operands:
            return {self.head} if isinstance(self.head, str) else set()
        return set().union(*(one.names for one in self.operands))

    def evaluate(self, values: Mapping[str, Any], number: Callable[[float], Any]) -> Any:
        """Work it out in the type that `number` makes, which has each function as a method."""
        head, operands = self.head, [one.evaluate(values, number) for one in self.operands]
        if isinstance(head, str):
            return getattr(operands[0], head)() if operands else values[head]
        return head(*operands) if callable(head) else number(head)

    def at(self, values: Mapping[str, Any]) -> Any:
        """Work it out in floating point, entry by entry. It is not finite where undefined."""
        head, operands = self.head, [one.at(values) for one in self.operands]
        with np.errstate(all="ignore"):
            if isinstance(head, str):
                return getattr(np, head)(operands[0]) if operands else values[head]
            return head(*operands) if callable(head) else np.float64(head)


def is_name(text: str) -> bool:
    """Say whether an expression could use this name."""
    return bool(_NAME.fullmatch(text)) and text.isidentifier() and text not in FUNCTIONS


def _converted(node: ast.expr, named: Callable[[str], Expression], depth: int) -> Expression:
    if not depth:
        raise InputError(f"it is nested over {capacity.MAX_EXPRESSION_DEPTH} deep (the limit)")
    match node:
        case ast.Constant(int() | float() as value) if abs(value) <= capacity.MAX_MAGNITUDE:
            return Expression(float(value))
        case ast.Name(marked):
            return named(marked[1:])
        case ast.BinOp(left, op, right) if type(op) in _OPERATORS:
            both = _converted(left, named, depth - 1), _converted(right, named, depth - 1)
            return Expression(_OPERATORS[type(op)], both)
        case ast.UnaryOp(op, operand) if type(op) in _OPERATORS:
            return Expression(_OPERATORS[type(op)], (_converted(operand, named, depth - 1),))
        case ast.Call(ast.Name(marked), [operand], []) if marked[1:] in FUNCTIONS:
            return Expression(marked[1:], (_converted(operand, named, depth - 1),))
    raise InputError(_NOT_ARITHMETIC)


def _named(name: str, names: Collection[str], remedy: str) -> Expression:
    for known in names:
        if name in (known, unicodedata.normalize("NFKC", known)):  # as Python's parser spells it
            return Expression(known)
    if name in _CONSTANTS:
        return Expression(_CONSTANTS[name])
    raise InputError(f"it has the unknown name {name!r:.60}{suggestion(name, names)}; {remedy}")
