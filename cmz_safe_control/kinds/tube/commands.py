"""A tube's commands: in the user's units and inside the limits, and no faster than in the log."""

import numpy as np

from ...arrays import Array
from ...model.wording import limit_names
from ..base.rest import are_positions
from .guarantee import TubeGuarantee
from .history_buffer import HistoryBuffer
from .limits import change_names
from .ramp import SLACK

# While errors are near their bound, the rate limit tightens quickly, and then recovers slowly.
_NEAR_THE_BOUND = 0.9
_SLOWER, _FASTER, _SLOWEST = 0.8, 1.002, 0.1
_CAUTIOUS_CHANGE = 0.2  # half-widths of an input
_INWARDS = (1 - 1e-12, 1 - 1e-9, 1 - 1e-6, 0.0)  # of the way from the middle to a facet


class Commands:
    """Lists of floats are scaled, and arrays are in the user's units.

    A machine has few inputs, and plain floats are then several times as quick as arrays.
    """

    def __init__(self, certificate: TubeGuarantee) -> None:
        problem, model = certificate.problem, certificate.model
        assert problem.input_limits is not None
        self._limits = limits = problem.input_limits
        self._names = limit_names(limits, problem.inputs, "input_limits")
        self._is_box = bool((np.count_nonzero(limits.H, axis=1) == 1).all())
        self._middle = limits.middle()
        ends = model.scaling.input_origin, model.scaling.input_scale, *limits.bounding_box()
        self._each = list(zip(*(values.tolist() for values in ends), strict=True))
        self._rate_limits: list[float] = []
        if model.changes is not None:
            changes = np.minimum(certificate.coverage.changes, model.hard_changes / SLACK)
            self._rate_limits = changes[len(problem.states) :].tolist()
        # The certificate's own limits on change are wider, to leave room for rejecting errors.
        rates = zip(problem.inputs, self._rate_limits, model.scaling.input_scale, strict=False)
        self._rate_names = [change_names(name, most * unit) for name, most, unit in rates]
        self._rate_scale = 1.0
        self.keeps_direction = False
        self._rest = problem.operating_input.clip(*limits.bounding_box())
        self._are_positions = are_positions(certificate)

    def rest(self, last: list[float]) -> list[float]:
        """Return the command from which a direction counts: for a position, the last one."""
        return list(np.where(self._are_positions, last, self.scaled(self._rest)).tolist())

    def shortened(self, nominal: Array, last: list[float]) -> Array:
        """Return a command drawn towards `rest` until it is about inside the input limits."""
        rest, rows = self.unscaled(self.rest(last)), self._limits.H
        room, wanted = self._limits.h - rows @ rest, rows @ (nominal - rest)
        if not (is_past := wanted > room).any():
            return nominal
        return np.asarray(rest + (room[is_past] / wanted[is_past]).min() * (nominal - rest))

    def scaled(self, command: Array) -> list[float]:
        """Return a command in the model's coordinates."""
        pairs = zip(command.tolist(), self._each, strict=False)
        return [(value - origin) / scale for value, (origin, scale, _, _) in pairs]

    def unscaled(self, scaled: list[float]) -> Array:
        """Return a scaled command in the user's units, and inside the input limits."""
        pairs = zip(scaled, self._each, strict=False)
        each = [min(max(origin + scale * u, low), high) for u, (origin, scale, low, high) in pairs]
        command = np.array(each)
        return command if self._is_box else self._inside(command)

    def clip_in_place(self, values: Array, start: int) -> Array:
        """Return `unscaled` of the command at `start`, and put `scaled` of that in its place."""
        if not self._is_box:
            command = self.unscaled(values[start:].tolist())
            values[start : start + len(command)] = self.scaled(command)
            return command
        each = []
        for place, (origin, scale, low, high) in enumerate(self._each, start):
            each.append(min(max(origin + scale * values.item(place), low), high))
            values[place] = (each[-1] - origin) / scale
        return np.array(each)

    def limited(self, nominal: Array) -> tuple[Array, list[float], str]:
        """Return the command clipped to the limits, its scaled value, and any active limit."""
        if self._is_box:
            scaled = []
            for u, (origin, scale, low, high) in zip(nominal.tolist(), self._each, strict=False):
                if not low <= u <= high:
                    break
                scaled.append((u - origin) / scale)
            else:
                return nominal, scaled, ""
        excess = self._limits.H @ nominal - self._limits.h
        if not self._is_box and (excess <= 0).all():
            return nominal, self.scaled(nominal), ""
        inside = nominal.clip(*self._limits.bounding_box())
        inside = inside if self._is_box else self._inside(inside)
        name = self._names[int((excess / np.abs(self._limits.H).sum(axis=1)).argmax())]
        return inside, self.scaled(inside), name

    def rate_limited(self, nominal: list[float], last: list[float]) -> tuple[list[float], str]:
        """Return the nominal command within the rate limit, and the name of any active limit."""
        target, reason = nominal, ""
        for place, rate_limit in enumerate(self._rate_limits):
            change, most = nominal[place] - last[place], self._rate_scale * rate_limit
            if abs(change) > most:
                target = [*target]
                target[place] = last[place] + (most if change > 0 else -most)
                reason = self._rate_names[place][change > 0]
        if reason and self.keeps_direction:
            changes = np.subtract(nominal, last)
            share = min(
                abs(t - old) / abs(c) for t, old, c in zip(target, last, changes, strict=True) if c
            )
            target = (last + share * changes).tolist()
        return target, reason

    def paced(
        self, nominal: list[float], last: list[float] | None, buffer: HistoryBuffer
    ) -> tuple[list[float], str]:
        """Return the nominal command as fast as it may change now, and any reason for slowing."""
        if buffer.speed_unknown:
            return self._cautious(nominal, buffer.newest_command)
        return (nominal, "") if last is None else self.rate_limited(nominal, last)

    def _cautious(self, nominal: list[float], last: list[float]) -> tuple[list[float], str]:
        """Return the nominal command kept near the last one, for a machine of unknown speed."""
        nominal, reason = self.rate_limited(nominal, last)
        near = [
            min(max(new, old - _CAUTIOUS_CHANGE), old + _CAUTIOUS_CHANGE)
            for new, old in zip(nominal, last, strict=True)
        ]
        return near, reason if near == nominal else "too few samples to know the speeds"

    def reset(self) -> None:
        """Restore the full rate limit."""
        self._rate_scale = 1.0

    def adapt_rate(self, error_ratio: float) -> None:
        """Scale the rate limit, given a step's largest error as a share of its bound."""
        if error_ratio > _NEAR_THE_BOUND:
            self._rate_scale = max(_SLOWER * self._rate_scale, _SLOWEST)
        elif self._rate_scale < 1.0:
            self._rate_scale = min(_FASTER * self._rate_scale, 1.0)

    def _inside(self, command: Array) -> Array:
        """Draw a command towards the middle of slanted limits, until it is exactly inside."""
        rows, sides, direction = self._limits.H, self._limits.h, command - self._middle
        if (rows @ command <= sides).all():
            return command
        reach = (rows @ direction / (sides - rows @ self._middle)).max()
        drawn = (self._middle + share * direction / max(reach, 1.0) for share in _INWARDS)
        return next((point for point in drawn if (rows @ point <= sides).all()), self._middle)
