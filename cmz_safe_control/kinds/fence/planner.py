"""How much of a command leaves the robot's whole stop in free space.

The command is scaled as a whole, so its path keeps its curvature. A larger share has a larger
swept set, so a few tries find nearly the largest that fits.
"""

import math
from collections.abc import Callable, Sequence
from typing import NamedTuple

import numpy as np

from ...arrays import Array
from ...model.fence import YAW, X, Y
from ...model.grid import Places
from .axis import Axis
from .choice import Choice
from .coverage import allowed_commands
from .envelope import Drive, Envelope
from .guarantee import APPROACH_RESERVE, HELD, FenceGuarantee
from .obstacles.edges import Edges, Nearby
from .obstacles.ground import MAP
from .obstacles.surroundings import LASERS, UNSEEN, Surroundings
from .response import BACKWARD, FORWARD, LEFT
from .stopping import effort
from .swept_set import Body

_LEAST_SHARE = 1 / 64  # of a command; less is not worth sending
_TRIES, _CLOSE_ENOUGH = 4, 0.004  # in the search for a share, and metres of room left unused
_TOO_NEAR = 0.001  # metres of room, under which an edge only asks that the robot comes no nearer
_ROUNDING, _NO_NEARER = 1e-9, 1e-6
_CENTRED = 0.01  # metres between a disc's centre and its pivot
_SCAN_REACH = 1.5  # times the longest stop
_WAY_BACK_SPEED = 0.1  # m/s: away from an edge, on the wrong side of a polygon or a mask, or lost


class _Limit(NamedTuple):
    """The share of a command that may go, whether its stop fits, and what is in the way."""

    share: float
    is_safe: bool
    name: str = ""
    place: complex | None = None


class Planner:
    """Decides for any footprint, drive and sources. `docking_speed` is as in `Guard.dock`."""

    def __init__(self, guarantee: FenceGuarantee, axes: Sequence[Axis]) -> None:
        self._guarantee, self._axes, fence = guarantee, axes, guarantee.fence
        self._drive = Drive(guarantee, [axis.braking for axis in axes])
        self._pivot = guarantee.stopping.pivot
        self._body = Body(fence, self._pivot)
        self._at_rest = self._body.support(Envelope())
        # A robot that stops this much shorter is still certified after most corrections.
        stated = fence.localization_error
        self._reserve = APPROACH_RESERVE + (stated.position / 2 if stated else 0.0)
        self._is_round = not len(fence.footprint) and abs(self._pivot) < _CENTRED
        self._stop = (0.0,) * len(guarantee.problem.inputs)
        self._allowed = allowed_commands(guarantee.problem).tolist()
        self._moving_obstacles, self._blind_speed = bool(fence.obstacle_speed), fence.blind_speed
        self.surroundings = Surroundings(guarantee, self._scan_reach())
        self.docking_speed = 0.0
        self.reset()

    def reset(self) -> None:
        """Forget the past commands."""
        self._is_stopping_safely = False  # only zeros have followed a certified command
        self._chosen: tuple[tuple[float, ...], complex | None] = self._stop, None

    def see(self, state: list[float], follows: bool) -> None:
        """Take the next `state`, after the axes have. It `follows` the last unless after a gap."""
        self._drive.see()
        self._is_stopping_safely &= follows and not any(axis.upset for axis in self._axes)
        places, yaws = zip(*(axis.pose.jump for axis in self._axes), strict=True)
        jump = (sum(places), max(yaws)) if follows else None
        self.surroundings.follow(complex(state[X], state[Y]), state[YAW], jump)

    def sent(self, command: tuple[float, ...], fits: bool, certified: bool) -> None:
        """Take the `command` that went out, whether its stop `fits`, and if it was `certified`."""
        self._is_stopping_safely &= self._is_stop(command)
        self._is_stopping_safely |= certified and not self.surroundings.doubt

    def choose(self, nominal: tuple[float, ...]) -> Choice:
        """Return as much of a nominal command as is safe."""
        command, limit = self._covered(nominal)
        name, cause = self.surroundings.missing()
        if name:
            self._chosen = self._stop, None
            return Choice(self._stop, False, name, cause)
        found = self._limited(command)
        if self.surroundings.is_lost and found.share > self._slowed(command, _WAY_BACK_SPEED):
            found = _Limit(self._slowed(command, _WAY_BACK_SPEED), False, MAP)
        cause = "" if found.is_safe else _too_near(found.name)
        if found.share < 1 and (slow := self._way_out(command, found)) > found.share:
            found, cause = found._replace(share=slow, is_safe=False), _too_near(found.name)
        if self.docking_speed and found.share < (slow := self._slowed(command, self.docking_speed)):
            slow = max(found.share, self._limited(command, slow, (MAP, LASERS)).share)
            found, cause = found._replace(share=slow, is_safe=False), "the robot is docking"
        chosen = self._drive.scaled(command, found.share)
        if not (found.is_safe or found.share):
            # A car that brakes can still steer into a wall.
            is_safe = any(chosen) and self._limited(self._stop).is_safe
            chosen, found = self._stop, found._replace(is_safe=is_safe)
        if self._is_stop(chosen) and (found.is_safe or self._stop_still_holds()):
            cause = ""
        self._chosen, cause = (chosen, found.place), self.surroundings.doubt or cause
        return Choice(chosen, found.is_safe, found.name if chosen != command else limit, cause)

    def drawing(self) -> dict[str, list[Places]]:
        """Return the body, the last answer's swept set and what limited it, in the pose's frame."""
        command, place = self._chosen
        swept = self._body.outlines(self._body.support(self._drive.envelope(command)))
        curves = {"footprint": self._body.outlines(self._at_rest), "swept_stop": swept}
        curves["limit"] = [] if place is None else [np.array([place])]
        return {name: [one + self._pivot for one in own] for name, own in curves.items()}

    def _covered(self, nominal: tuple[float, ...]) -> tuple[tuple[float, ...], str]:
        """Return as much of a command as the input limits allow and the log covered."""
        guarantee, drive, limit = self._guarantee, self._drive, ""
        covered, command = guarantee.covered, nominal
        for name, most in (
            ("input_limits", self._allowed),
            ("the range of commands in the log", covered),
        ):
            ends = [most[2 * place + (value < 0)] for place, value in enumerate(command)]
            shares = [end / abs(value) for end, value in zip(ends, command, strict=True) if value]
            if min(shares, default=1.0) < 1:
                speeds = shares[: bool(command[0])] if drive.steers else shares
                command, limit = drive.scaled(command, min([1.0, *speeds])), name
                command = tuple(map(math.copysign, map(min, map(abs, command), ends), command))
        if (total := effort(command, covered)) > guarantee.together + _ROUNDING:
            fixed = effort(drive.scaled(command, 0.0), covered)
            command = drive.scaled(command, (guarantee.together - fixed) / (total - fixed))
            limit = "the range of commands in the log"
        if any(
            value * axis.pose.stalled > 0 for value, axis in zip(command, self._axes, strict=False)
        ):
            return drive.scaled(command, 0.0), "a pose that does not move"
        return command, limit

    def _limited(
        self, command: tuple[float, ...], most: float = 1.0, ignored: tuple[str, ...] = ()
    ) -> _Limit:
        """Return the largest share up to `most` that every source allows, but those `ignored`."""
        surroundings, pivot = self.surroundings, self._pivot
        forbidding, place, heading = self._forbidding(ignored)
        if forbidding:
            most = min(most, self._way_back(command, forbidding, place, heading))
        swept = self._swept(command, most)
        reach = float(swept[0].max())
        sources = [
            edges
            for edges in surroundings.obstacles(pivot, reach)
            if edges.name != forbidding and not edges.name.startswith(ignored)
        ]
        found = self._within(sources, command, most, swept)
        if forbidding:
            found = _Limit(found.share, False, forbidding)
        if LASERS in ignored or not surroundings.has_unseen_space(np.inf if ignored else reach):
            return found
        swept, seen = swept if found.share == most else self._swept(command, found.share), None
        for frontier in surroundings.frontiers(pivot, self._body.inner_point):
            own = self._within(frontier, command, found.share, swept)
            if own.is_safe and own.share == found.share:
                return found
            seen = max(own, seen or own, key=lambda limit: (limit.share, limit.is_safe))
        seen = seen or _Limit(0.0, False, UNSEEN)
        blind = 0.0 if ignored else min(found.share, self._slowed(command, self._blind_speed))
        if seen.share < blind:
            return seen._replace(share=blind, is_safe=False)
        named = found if found.name else seen  # what is seen ends at a wall too
        return named._replace(share=seen.share, is_safe=seen.is_safe and found.is_safe)

    def _way_out(self, command: tuple[float, ...], found: _Limit) -> float:
        """Return the share of a command that keeps a robot from being wedged, uncertified."""
        slow = self._slowed(command, _WAY_BACK_SPEED)
        if found.share >= slow:
            return 0.0
        if self._is_round and not any(command[:-1]) and not any(self._drive.bare(command).travels):
            return slow  # a disc covers no new ground as it turns
        is_lost = self.surroundings.doubt or found.name == MAP == self._forbidding()[0]
        if is_lost and self._guarantee.fence.scans:
            return self._limited(command, slow, (MAP,)).share
        return 0.0

    def _within(
        self,
        sources: list[Edges],
        command: tuple[float, ...],
        most: float,
        swept: tuple[Array, float],
    ) -> _Limit:
        """Return the largest share up to `most` that keeps clear of some edges.

        An edge that is already too near allows, uncertified, what brings the robot no nearer to it.
        """
        nearby = Nearby.of(sources, self._body.normals, *swept) if sources else None
        if nearby is None or (gaps := nearby.gaps(*swept)).min() >= 0:
            return _Limit(most, True)
        name, place = nearby.source_of(int(gaps.argmin()))
        edges, at_most = nearby.only(gaps < 0), gaps[gaps < 0]
        at_least = edges.gaps(*self._swept(command, most * _LEAST_SHARE))
        stopping = (
            edges.gaps(*self._swept(command, 0.0)) if at_least.min() < _TOO_NEAR else at_least
        )
        is_near = stopping < _TOO_NEAR
        far, ends = edges, (at_least, at_most)
        if is_near.any():
            far, ends = edges.only(~is_near), (at_least[~is_near], at_most[~is_near])
        share = _largest(lambda share: far.gaps(*self._swept(command, share)), most, *ends)
        is_leaving = (place * complex(*command[:-1]).conjugate()).real < 0
        if is_leaving and share < (slow := min(most, self._slowed(command, _WAY_BACK_SPEED))):
            # The errors of any motion reach an edge that is near enough, even one behind.
            blocking = edges.only(edges.gaps(*self._swept(command, slow)) < 0)
            if self._no_nearer(blocking, command, slow) == slow:
                return _Limit(slow, not len(blocking.errors), name, place)
        if far is edges:
            return _Limit(share, True, name, place)
        share = share and self._no_nearer(edges.only(is_near), command, share)
        return _Limit(share, bool(stopping.min() >= 0 and not share), name, place)

    def _no_nearer(self, edges: Nearby, command: tuple[float, ...], most: float) -> float:
        """Return a share up to `most` that brings the robot no nearer to any of some edges."""
        present = edges.distances(self._at_rest) - _NO_NEARER

        def allows(share: float) -> bool:
            bare = self._body.support(self._drive.bare(self._drive.scaled(command, share)))
            return bool((edges.distances(bare) >= present).all())

        if allows(most):
            return most
        if not allows(most * _LEAST_SHARE):
            return 0.0
        return next(filter(allows, (most / 2, most / 4, most / 8)), most * _LEAST_SHARE)

    def _swept(self, command: tuple[float, ...], share: float) -> tuple[Array, float]:
        """Return the support of a stop's swept set and, if obstacles move, how long it lasts."""
        scaled, radius = self._drive.scaled(command, share), self._body.radius
        travels, left, right, margin, steered = self._drive.envelope(scaled, self._reserve, radius)
        # The stop is bounded in the odometry's frame, which drifts during it too.
        margin += self.surroundings.drift * (sum(travels) + radius * (left + right))
        seconds = self._drive.seconds(scaled) if self._moving_obstacles else 0.0
        return self._body.support(Envelope(travels, left, right, margin, steered)), seconds

    def _is_stop(self, command: tuple[float, ...]) -> bool:
        """Say whether a command is zeros, or only steers a car that is at rest."""
        if not self._drive.steers or command[0] or not command[-1]:
            return not any(command)
        return not any(self._drive.bare(command).travels)

    def _stop_still_holds(self) -> bool:
        """Say whether zeros go on with a certified stop, which nothing has been seen to enter."""
        if not self._is_stopping_safely:
            return False
        bare = self._body.support(self._drive.bare(self._stop))
        sources = self.surroundings.obstacles(self._pivot, float(bare.max()))
        nearby = Nearby.of(sources, self._body.normals, bare, 0.0)
        is_clear = nearby is None or nearby.distances(bare).min() > 0
        return bool(is_clear and not self._forbidding()[0])

    def _forbidding(self, ignored: tuple[str, ...] = ()) -> tuple[str, complex, complex]:
        """Return a source that forbids the robot's place, if any, with that place and heading."""
        place, heading = self.surroundings.in_ground(self._body.inner_point)
        return self.surroundings.ground.forbidding(place, ignored), place, heading

    def _slowed(self, command: tuple[float, ...], speed: float) -> float:
        """Return the share of a command at which no part of the robot is faster than this."""
        fastest = self._drive.top_speed(command, self._body.radius)
        return min(speed / fastest, 1.0) if fastest else 0.0

    def _way_back(
        self, command: tuple[float, ...], name: str, place: complex, heading: complex
    ) -> float:
        """Return the share of a command that a robot on forbidden ground may have."""
        way = self.surroundings.ground.way_back(name, place, self._body.radius)
        velocity = heading * complex(*command[:-1])
        is_allowed = name != MAP and (velocity * way.conjugate()).real >= abs(velocity * way) / 2
        return self._slowed(command, _WAY_BACK_SPEED) if is_allowed and way else 0.0

    def _scan_reach(self) -> float:
        """Return a distance that holds any stop, also after a scan's timeout."""
        guarantee, fence = self._guarantee, self._guarantee.fence
        age = max((laser.timeout for laser in fence.scans), default=0.0)
        reach = 0.0
        for axis in guarantee.axes:
            stops = (axis.stopping.full_travel(one, held=HELD) for one in (FORWARD, BACKWARD))
            reach += _SCAN_REACH * (1 + axis.bounds.travel.share) * max(stops) + axis.tail.travel
            reach += age * max(axis.stopping.top_rates[:LEFT])
        seconds = age + guarantee.stop_samples * guarantee.problem.sample_time
        return reach + 2 * self._body.radius + _SCAN_REACH * fence.obstacle_speed * seconds


def _largest(gaps: Callable[[float], Array], most: float, at_low: Array, at_high: Array) -> float:
    """Return a share near the largest that leaves every gap, or else zero.

    The gaps at the least share and at `most` are given. This is the Illinois method, which
    returns only a share that it has tested.
    """
    if not len(at_low) or at_low.min() < 0:
        return 0.0 if len(at_low) else most
    low, high = most * _LEAST_SHARE, most
    for _ in range(_TRIES):
        if at_low.min() < _CLOSE_ENOUGH:
            break
        closing = np.maximum(at_low - at_high, _ROUNDING)
        share = low + (high - low) * min(float(((at_low - _CLOSE_ENOUGH / 2) / closing).min()), 1)
        found = gaps(share)
        if found.min() >= 0:
            low, at_low, at_high = share, found, at_high / 2
        else:
            high, at_high, at_low = share, found, at_low / 2 + _CLOSE_ENOUGH / 2
    return low


def _too_near(name: str) -> str:
    if name == UNSEEN:
        return "the robot's stop reaches space that no laser has seen"
    return f"the robot is too near {name}, or past it"
