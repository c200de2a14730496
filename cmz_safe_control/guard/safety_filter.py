"""The safety filter: the nearest command that keeps the state in the invariant set.

The gain's own command is always an answer inside the set. The bounds on the models are outer, so
a command very near the edge of the safe ones may be changed needlessly, but never the reverse.
"""

from math import isfinite
from typing import NamedTuple

import numpy as np
from numpy.typing import ArrayLike

from ..arrays import Array
from ..errors import InputError
from ..sets.projection import nearest_point
from ..synthesis.contractive.certificate import Certificate
from .facet_bounds import FacetBounds

_MARGIN = 1e-9
_MOST_ROUNDS = 8
_FARTHEST = 1e6  # in half-widths of the input limits


class Filtered(NamedTuple):
    """The command to send. `limit` names the cause of an intervention, and is otherwise empty."""

    command: Array
    certified: bool
    intervened: bool
    limit: str


class SafetyFilter:
    """Passes a command that is certified safe unchanged, and replaces any other by the nearest.

    With several inputs, distance counts each in half-widths of its limits, if it has any. The
    filter trusts its certificate: check one from elsewhere with `check_certificate` first.
    """

    def __init__(self, certificate: Certificate) -> None:
        if not isinstance(certificate, Certificate):
            raise InputError(
                "SafetyFilter takes only a contractive certificate; use Guard(certificate), "
                "which takes every kind and remembers the past samples"
            )
        self.certificate = certificate
        self._bounds = FacetBounds(certificate)
        self._inputs, self._size = certificate.gain.shape
        self._names = certificate.limits + certificate.design().loop.input_names
        limits = certificate.problem.input_limits
        self._units: Array = np.ones(self._inputs)
        self._rows: Array = np.zeros((0, self._inputs))
        self._sides: Array = np.zeros(0)
        if limits is not None:
            self._units = certificate.model_set.frame.input_scale
            self._rows, self._sides = limits.H, limits.h
        self._margins = _MARGIN * np.abs(self._rows) @ self._units
        self._farthest = _FARTHEST * certificate.model_set.frame.input_scale
        if self._inputs == 1:
            self._up, self._down = self._line(1.0), self._line(-1.0)

    def __call__(self, state: ArrayLike, command: ArrayLike) -> Filtered:
        """Filter a command. One that is not finite gives way to the gain's.

        Outside the invariant set nothing is certified: the answer is then the gain's command,
        brought inside the input limits. A bad state or a wrong size raises `InputError`.
        """
        try:
            measured = np.asarray(state, dtype=float)
            wanted = np.array(command, dtype=float, ndmin=1)
        except (TypeError, ValueError):
            raise InputError("the state and the command must be lists of numbers") from None
        if wanted.shape != (self._inputs,):
            raise InputError(f"the command must have {self._inputs} entries, one for each input")
        if measured.shape != (self._size,) or not isfinite(sum(measured.tolist())):
            self.certificate.deviation(measured)
        own, left, crossed = self._bounds.at(measured)
        if left is None:
            return Filtered(self._within_limits(own), False, True, self._names[crossed])
        if not all(map(isfinite, wanted.tolist())):
            return Filtered(own, True, True, "the command is not finite")
        if self._inputs == 1:
            return self._along_line(wanted, own.item(), left)
        return self._projected(wanted, own, left)

    def explore(self, state: ArrayLike, dither: ArrayLike) -> Filtered:
        """Filter the gain's command plus a dither, so that the data keep informing."""
        return self(state, self.certificate.command(state) + np.asarray(dither, dtype=float))

    def _line(self, sign: float) -> tuple[float, Array, float, str]:
        """Return, for one direction of a lone input, what it costs each facet and where it ends."""
        rates = sign * self._bounds.effect[:, 0] + self._bounds.doubt[:, 0]
        end, name = np.inf, ""
        input_names = self._names[len(rates) :]
        for weight, side, label in zip(
            sign * self._rows[:, 0], self._sides, input_names, strict=True
        ):
            if weight > 0 and side / weight < end:
                end, name = side / weight, label
                end = end if weight * end <= side else np.nextafter(end, -np.inf)
        return sign, rates, float(end), name

    def _along_line(self, wanted: Array, own: float, left: Array) -> Filtered:
        value = wanted.item()
        sign, rates, end, limit = self._up if value >= own else self._down
        costs = rates / left
        facet = costs.argmax()
        cost = costs.item(facet)
        if cost > 0 and sign * own + 1 / cost < end:
            end, limit = sign * own + 1 / cost, self._names[facet]
        if sign * value <= end:
            return Filtered(wanted, True, False, "")
        wanted[0] = sign * end
        return Filtered(wanted, True, True, limit)

    def _projected(self, wanted: Array, own: Array, left: Array) -> Filtered:
        bounds, change = self._bounds, wanted - own
        excess = np.abs(change / self._farthest).max()
        if excess <= 1 and self._is_safe(wanted, own, left):
            return Filtered(wanted, True, False, "")
        change /= max(excess, 1.0)
        room = np.maximum(self._sides - self._rows @ own - self._margins, 0.0)
        loads = np.concatenate(
            [bounds.used(change) / left, self._rows @ change / (room + self._margins)]
        )

        # |change| is linear in each orthant, so add the orthants in which the answer turns up.
        rows, sides, trial = [self._rows], [room], change
        for _ in range(_MOST_ROUNDS):
            rows.append(bounds.effect + np.copysign(bounds.doubt, trial))
            sides.append(left * (1 - _MARGIN))
            scaled = nearest_point(
                np.concatenate(rows) * self._units, np.concatenate(sides), change / self._units
            )
            trial = change if scaled is None else scaled * self._units
            if scaled is None or (bounds.used(trial) <= left).all():
                break
        # Whatever the solver did, shorten its answer until it is safe, and check what goes out.
        over = np.concatenate(
            [bounds.used(trial) / left, self._rows @ trial / (room + self._margins / 2)]
        )
        command = own + trial / max(over.max() * (1 + _MARGIN / 2), 1.0)
        if not self._is_safe(command, own, left):
            command = own
        return Filtered(command, True, True, self._names[loads.argmax()])

    def _is_safe(self, command: Array, own: Array, left: Array) -> bool:
        return bool(
            (self._bounds.used(command - own) <= left).all()
            and (self._rows @ command <= self._sides).all()
        )

    def _within_limits(self, command: Array) -> Array:
        command = np.nan_to_num(command).clip(-1e100, 1e100)
        if (self._rows @ command <= self._sides).all():
            return command
        trim = self.certificate.operating_input
        change = command - trim
        change /= max(np.abs(change / self._farthest).max() * 1e3, 1.0)
        room = np.maximum(self._sides - self._rows @ trim - self._margins, 0.0)
        scaled = nearest_point(self._rows * self._units, room, change / self._units)
        nearest = trim if scaled is None else trim + scaled * self._units
        return nearest if (self._rows @ nearest <= self._sides).all() else trim.copy()
