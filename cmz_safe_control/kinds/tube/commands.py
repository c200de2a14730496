"""A tube's commands: in the user's units and inside the limits, and no faster than is known."""

import numpy as np

from ...arrays import Array
from ...model.wording import limit_names
from .certificate import TubeCertificate

# While errors are near their bound, wishes are slowed quickly, and then freed slowly.
_STRAINED = 0.9
_SLOWER, _FASTER, _SLOWEST = 0.8, 1.002, 0.1
_WARY_STRIDE = 0.2  # half-widths of an input
_INWARDS = (1 - 1e-12, 1 - 1e-9, 1 - 1e-6, 0.0)  # of the way from the middle to a facet


class Commands:
    """Lists of floats are scaled, and arrays are in the user's units.

    A machine has few inputs, and plain floats are then several times as quick as arrays.
    """

    def __init__(self, certificate: TubeCertificate) -> None:
        problem, model = certificate.problem, certificate.model
        assert problem.input_limits is not None
        self._limits = limits = problem.input_limits
        self._names = limit_names(limits, problem.inputs, "input_limits")
        self._is_box = bool((np.count_nonzero(limits.H, axis=1) == 1).all())
        self._middle = limits.middle()
        ends = model.scaling.input_origin, model.scaling.input_scale, *limits.bounding_box()
        self._each = list(zip(*(values.tolist() for values in ends), strict=True))
        self._strides: list[float] = []
        if model.changes is not None:
            self._strides = certificate.coverage.changes[len(problem.states) :].tolist()
        self._stride_names = model.limits.names[-len(problem.inputs) :]
        self._pace = 1.0

    def scaled(self, command: Array) -> list[float]:
        """Return a command in the model's coordinates."""
        pairs = zip(command.tolist(), self._each, strict=False)
        return [(value - origin) / scale for value, (origin, scale, _, _) in pairs]

    def unscaled(self, scaled: list[float]) -> Array:
        """Return a scaled command in the user's units, and inside the input limits."""
        pairs = zip(scaled, self._each, strict=False)
        command = np.array(
            [
                min(max(origin + scale * value, low), high)
                for value, (origin, scale, low, high) in pairs
            ]
        )
        return command if self._is_box else self._inside(command)

    def settle(self, values: Array, start: int) -> Array:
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

    def limited(self, wish: Array) -> tuple[Array, list[float], str]:
        """Return the nearest command inside the limits, that scaled, and any limit that held it."""
        if self._is_box:
            scaled = []
            for value, (origin, scale, low, high) in zip(wish.tolist(), self._each, strict=False):
                if not low <= value <= high:
                    break
                scaled.append((value - origin) / scale)
            else:
                return wish, scaled, ""
        excess = self._limits.H @ wish - self._limits.h
        if not self._is_box and (excess <= 0).all():
            return wish, self.scaled(wish), ""
        inside = wish.clip(*self._limits.bounding_box())
        inside = inside if self._is_box else self._inside(inside)
        name = self._names[int((excess / np.abs(self._limits.H).sum(axis=1)).argmax())]
        return inside, self.scaled(inside), name

    def paced(self, wish: list[float], last: list[float]) -> tuple[list[float], str]:
        """Return a wish that is no further from the last command than the log's, and any reason."""
        target, reason = wish, ""
        for place, stride in enumerate(self._strides):
            change, most = wish[place] - last[place], self._pace * stride
            if abs(change) > most:
                target = [*target]
                target[place] = last[place] + (most if change > 0 else -most)
                reason = self._stride_names[place][change > 0]
        return target, reason

    def wary(self, wish: list[float], last: list[float]) -> tuple[list[float], str]:
        """Return a wish that stays near the last command, for a machine of unknown speed."""
        wish, reason = self.paced(wish, last)
        near = [
            min(max(new, old - _WARY_STRIDE), old + _WARY_STRIDE)
            for new, old in zip(wish, last, strict=True)
        ]
        return near, reason if near == wish else "too few samples to know the speeds"

    def reset(self) -> None:
        """Free the pace."""
        self._pace = 1.0

    def feel(self, strain: float) -> None:
        """Take a step's largest error, as a share of its bound."""
        if strain > _STRAINED:
            self._pace = max(_SLOWER * self._pace, _SLOWEST)
        elif self._pace < 1.0:
            self._pace = min(_FASTER * self._pace, 1.0)

    def _inside(self, command: Array) -> Array:
        """Draw a command towards the middle of slanted limits, until it is exactly inside."""
        rows, sides, way = self._limits.H, self._limits.h, command - self._middle
        if (rows @ command <= sides).all():
            return command
        reach = (rows @ way / (sides - rows @ self._middle)).max()
        drawn = (self._middle + share * way / max(reach, 1.0) for share in _INWARDS)
        return next((point for point in drawn if (rows @ point <= sides).all()), self._middle)
