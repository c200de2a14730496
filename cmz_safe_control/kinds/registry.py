"""The kinds of certificate, and where each folder keeps its part of one."""

from importlib import import_module
from types import ModuleType

from ..model.problem import Problem

KINDS = ("contractive", "tube", "fence")


def kind_for(problem: Problem) -> str:
    """Return the kind of certificate that a problem asks for."""
    if problem.fence is not None:
        return "fence"
    return "contractive" if problem.history is None else "tube"


def part_of(kind: str, module: str) -> ModuleType:
    """Return a kind's module in the caller's package; `{}` in `module` stands for the kind.

    Each loads on first use, so that no kind pays for another's libraries.
    """
    return import_module(f"{__package__}.{kind}.{module}")
