"""A machine's equations as its owner knows them: in continuous time, with rough parameters."""

import math
from collections.abc import Mapping
from numbers import Real
from typing import Any

import numpy as np

from .. import capacity
from ..arrays import Array, checked_array
from ..common.expressions import Expression, is_name
from ..errors import InputError

CONTINUOUS, DISCRETE = "continuous", "discrete"


class Prior:
    """What is known of `x' = A x + B u`, or in discrete time of `x+ = A x + B u`.

    Args:
        A: The n by n entries, each a number or an expression such as "-friction / mass".
        B: The n by m entries, likewise. The input is held over each sample.
        parameters: For each name its least and its greatest value, or one number.
        time: "continuous" or "discrete".
        A_radius: How far each entry of A may be from its expression: a number or a matrix.
        B_radius: The same for B.

    Raises:
        InputError: Something is malformed. The message names the key of the problem file.
    """

    def __init__(
        self,
        A: Any,
        B: Any,
        parameters: Mapping[str, Any] | None = None,
        time: str = DISCRETE,
        A_radius: Any = 0.0,
        B_radius: Any = 0.0,
    ) -> None:
        if time not in (CONTINUOUS, DISCRETE):
            raise InputError(f"prior.time must be {CONTINUOUS} or {DISCRETE}, not {time!r:.60}")
        if not isinstance(parameters or {}, Mapping):
            raise InputError("prior.parameters must give each name a range, as in {mass: [1, 2]}")
        self.time, self.sample_time = time, 0.0
        self.parameters = {
            name: _range(name, (parameters or {})[name]) for name in parameters or {}
        }
        self.parameters = dict(sorted(self.parameters.items()))
        self.A, self.B = _entries(A, "A"), _entries(B, "B")
        n = len(self.A)
        if len(self.A[0]) != n or len(self.B) != n:
            raise InputError("prior.A must be square, and prior.B must have as many rows")
        radii = _radius(A_radius, "A", (n, n)), _radius(B_radius, "B", (n, len(self.B[0])))
        self.radius: Array = np.hstack(radii)
        #: The parsed entries of `[A B]`, by row and column.
        self.expressions = {place: self._parsed(place) for place in np.ndindex(self.radius.shape)}
        used = set().union(*(one.names for one in self.expressions.values()))
        if unused := [name for name in self.uncertain if name not in used]:
            raise InputError(f"no entry of A or B uses prior.parameters.{unused[0]}; remove it")
        if len(self.uncertain) > capacity.MAX_PRIOR_PARAMETERS:
            raise InputError(
                f"prior.parameters has {len(self.uncertain)} ranges, and the limit is "
                f"{capacity.MAX_PRIOR_PARAMETERS}; lump some together"
            )

    @classmethod
    def around(cls, system: Any, A_radius: Any, B_radius: Any) -> "Prior":
        """Return the models near a linear system, in that system's own time.

        Args:
            system: A `StateSpace` of scipy or python-control, with the problem's states. A discrete
                one must have the problem's sample time.
            A_radius: How far each entry of A may be from the system's: a number or a matrix.
            B_radius: The same for B.

        Raises:
            InputError: The system is not a `StateSpace`, or a radius is malformed.
        """
        if not (hasattr(system, "A") and hasattr(system, "B") and hasattr(system, "dt")):
            raise InputError("Prior.around takes a StateSpace of scipy or python-control")
        time = DISCRETE if system.dt else CONTINUOUS
        prior = cls(system.A, system.B, None, time, A_radius, B_radius)
        prior.sample_time = 0.0 if system.dt is True else float(system.dt or 0.0)
        return prior

    @property
    def uncertain(self) -> list[str]:
        """The parameters that have a range."""
        return [name for name, (low, high) in self.parameters.items() if low < high]

    def within(self, ranges: Mapping[str, tuple[float, float]]) -> "Prior":
        """Return the same equations with other ranges of some parameters."""
        arguments = self.to_dict()
        arguments["parameters"] |= ranges
        return Prior(**arguments)

    def to_dict(self) -> dict[str, Any]:
        """Return the arguments as plain data, which is also the key `prior` of a problem file."""
        n, ranges = len(self.A), {name: list(ends) for name, ends in self.parameters.items()}
        document = {"time": self.time, "parameters": ranges, "A": self.A, "B": self.B}
        radii = {"A_radius": self.radius[:, :n].tolist(), "B_radius": self.radius[:, n:].tolist()}
        return document | (radii if self.radius.any() or not self.uncertain else {})

    def describe(self, place: tuple[int, ...]) -> str:
        """Return the key and the text of the entry of `[A B]` at `place`, a row and a column."""
        (row, column), n = place, len(self.A)
        key = f"A[{row}][{column}]" if column < n else f"B[{row}][{column - n}]"
        return f"prior.{key}, {(self.A[row] + self.B[row])[column]!r:.80}"

    def _parsed(self, place: tuple[int, ...]) -> Expression:
        entry = (self.A[place[0]] + self.B[place[0]])[place[1]]
        try:
            if not isinstance(entry, str):
                return Expression(entry)
            remedy = "give that a value or a range in prior.parameters"
            return Expression.parse(entry, self.parameters, remedy)
        except InputError as error:
            raise InputError(f"{self.describe(place)}: {error}") from None


def _range(name: Any, given: Any) -> tuple[float, float]:
    if not (isinstance(name, str) and is_name(name)):
        raise InputError(
            f"prior.parameters: {name!r:.60} cannot be a name; use letters, digits and _, start "
            "with a letter, and avoid the names of functions"
        )
    key = f"prior.parameters.{name}"
    low, high = checked_array(
        np.full(2, given) if isinstance(given, Real) else given, key, (2,)
    ).tolist()
    if low > high:
        raise InputError(f"{key} must list its least value first")
    return low, high


def _entries(given: Any, name: str) -> list[list[Any]]:
    table = np.array(given, dtype=object)
    if table.ndim != 2 or not table.size:
        raise InputError(f"prior.{name} must be a list of rows of equal length")
    for entry in table.flat:
        if not (isinstance(entry, str) or (isinstance(entry, Real) and math.isfinite(entry))):
            raise InputError(f"prior.{name} must hold finite numbers and expressions only")
    return [[one if isinstance(one, str) else float(one) for one in row] for row in table.tolist()]


def _radius(given: Any, name: str, shape: tuple[int, int]) -> Array:
    key = f"prior.{name}_radius"
    radius = checked_array(np.full(shape, given) if isinstance(given, Real) else given, key, shape)
    if (radius < 0).any():
        raise InputError(f"{key} must be zero or more")
    return radius
