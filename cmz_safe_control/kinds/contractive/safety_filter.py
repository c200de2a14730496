"""The safety filter: the nearest command that keeps the state in the invariant set.

The gain's own command is always an answer inside the set. The bounds on the models are outer, so
a command very near the edge of the safe ones may be changed needlessly, but never the reverse.
"""

from math import isfinite
from typing import NamedTuple

import numpy as np
from numpy.typing import ArrayLike

from ...arrays import Array
from ...errors import InputError
from ...sets.projection import nearest_point
from .certificate import Certificate
from .facet_bounds import FacetBounds
from .input_limits import InputLimits

_MARGIN = 1e-9  # of a facet's room; a projection may miss a constraint by its rounding
_MOST_ROUNDS = 8  # orthants of the change to try; the answer is safe after any number
_FARTHEST = 1e6  # half-widths of the input limits; further out, only the direction counts


class Filtered(NamedTuple):
    """The command to send. `limit` names the cause of an intervention, and is otherwise empty."""

    command: Array
    certified: bool
    intervened: bool
    limit: str


class SafetyFilter:
    """Passes a safe command unchanged, and replaces any other by the nearest safe one.

    A command is safe if it keeps the next state in the invariant set, for every model and
    disturbance. With several inputs, distance counts each in half-widths of its limits. The filter
    remembers nothing, and does not monitor the model.

    Args:
        certificate: A contractive certificate, which is trusted. Check one from elsewhere with
            `check_certificate` first.

    Raises:
        InputError: The certificate is of another kind. `Guard` takes every kind.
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
        self._limits = InputLimits(certificate)
        self._names = certificate.limits + self._limits.names
        self._farthest = _FARTHEST * certificate.model_set.scaling.input_scale
        if self._inputs == 1:
            self._up, self._down = self._direction(1.0), self._direction(-1.0)

    def __call__(self, state: ArrayLike, command: ArrayLike) -> Filtered:
        """Filter one command.

        Outside the invariant set, the answer is the gain's command, brought inside the input
        limits, and is not certified.

        Args:
            state: The measured state, followed by any commands in flight, in the problem's units.
            command: The nominal command. One that is not finite gives way to the gain's.

        Raises:
            InputError: The state is not finite, or an argument has the wrong size.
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
            return Filtered(self._limits.nearest(own), False, True, self._names[crossed])
        if not all(map(isfinite, wanted.tolist())):
            return Filtered(self._limits.nearest(own), True, True, "the command is not finite")
        if self._inputs == 1:
            return self._along_line(wanted, own.item(), left)
        return self._projected(wanted, own, left)

    def explore(self, state: ArrayLike, dither: ArrayLike) -> Filtered:
        """Filter the gain's command plus a dither, so that the data stay informative.

        Args:
            state: As for a call of the filter.
            dither: What to add to each input, in its own unit.
        """
        return self(state, self.certificate.command(state) + np.asarray(dither, dtype=float))

    def _direction(self, sign: float) -> tuple[float, Array, float, str]:
        """Return a direction of a lone input, its cost to each facet, and where it ends and why."""
        rates = sign * self._bounds.effect[:, 0] + self._bounds.doubt[:, 0]
        return sign, rates, *self._limits.end(sign)

    def _along_line(self, wanted: Array, own: float, left: Array) -> Filtered:
        """The safe commands are an interval around the gain's, so only one end matters."""
        value, highest, lowest = wanted.item(), self._up[2], -self._down[2]
        if not lowest <= own <= highest:  # by rounding, on the set's very edge
            own = min(max(own, lowest), highest)
        sign, rates, end, limit = self._up if value >= own else self._down
        costs = rates / left  # the share of each facet's room that one unit of change takes
        facet = costs.argmax()
        cost = costs.item(facet)
        if cost > 0 and sign * own + 1 / cost < end:
            end, limit = sign * own + 1 / cost, self._names[facet]
        if sign * value <= end:
            return Filtered(wanted, True, False, "")
        wanted[0] = sign * end
        return Filtered(wanted, True, True, limit)

    def _projected(self, wanted: Array, own: Array, left: Array) -> Filtered:
        bounds, limits, change = self._bounds, self._limits, wanted - own
        excess = np.abs(change / self._farthest).max()
        if excess <= 1 and self._is_safe(wanted, own, left):
            return Filtered(wanted, True, False, "")
        change /= max(excess, 1.0)
        room = limits.room_around(own)

        def loads(change: Array, margins: Array) -> Array:
            """The share that a change takes of each facet's room, and of each input limit's."""
            at_limits = limits.rows @ change / (room + margins)
            return np.concatenate([bounds.used(change) / left, at_limits])

        # Whatever the solver proposes, shorten it until it is safe, and check what goes out.
        proposal = self._propose(change, left, room)
        overload = loads(proposal, limits.margins / 2).max() * (1 + _MARGIN / 2)
        command = own + proposal / max(overload, 1.0)
        if not self._is_safe(command, own, left):
            command = limits.nearest(own)
        return Filtered(command, True, True, self._names[loads(change, limits.margins).argmax()])

    def _propose(self, change: Array, left: Array, room: Array) -> Array:
        """Project a change. |c| is linear in each orthant, so add each that an answer is in."""
        bounds, units = self._bounds, self._limits.units
        rows, sides, trial = [self._limits.rows], [room], change
        for _ in range(_MOST_ROUNDS):
            rows.append(bounds.effect + np.copysign(bounds.doubt, trial))
            sides.append(left * (1 - _MARGIN))
            found = nearest_point(
                np.concatenate(rows) * units, np.concatenate(sides), change / units
            )
            if found is None:
                return change
            trial = found * units
            if (bounds.used(trial) <= left).all():
                break
        return trial

    def _is_safe(self, command: Array, own: Array, left: Array) -> bool:
        fits = (self._bounds.used(command - own) <= left).all()
        return bool(fits) and self._limits.allow(command)
