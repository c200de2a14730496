"""All that bounds a robot's free space now, from its fence, its localiser and its lasers."""

import cmath
import math
from collections.abc import Iterator
from typing import Any

import numpy as np
import shapely
from numpy.typing import ArrayLike

from ....arrays import Array, checked_array
from ....common.entries import suggestion
from ....errors import InputError
from ....model.sensors import DRIFT
from ..guarantee import FenceGuarantee
from ..response import LEFT
from .edges import LONGEST, Edges
from .ground import Ground
from .odometer import Odometer, Reading
from .scan import Beams, Scan, checked_scan
from .scan_match import REACH, Match, ScanMatcher
from .seen_space import SeenSpace

LASERS, UNSEEN = "fence.scans", "unseen space"
LOST = 0.5  # radians of error in the yaw, from which a pose is of no use
_AHEAD = 1.0  # samples by which a reading may be newer than its step's state
_MATCH_PERIOD, _MATCHED_HITS = 1.0, 60  # seconds between two tests of one correction


class Surroundings:
    """Takes readings at any time, and places each at the next state.

    `reach` is how far from the robot a scan is needed, in metres. `doubt` says that the lasers
    contradict the localiser's stated error, and margins are then wider by what they show.
    """

    def __init__(self, guarantee: FenceGuarantee, reach: float) -> None:
        self._fence = fence = guarantee.fence
        self._sample_time, self._reach = guarantee.problem.sample_time, reach
        self._lasers = {laser.name: laser for laser in fence.scans}
        self._stated = fence.localization_error
        self.drift = self._stated.drift if self._stated else DRIFT if fence.scans else 0.0
        self._pose_errors = guarantee.sensor_errors[:2]
        self.ground = Ground(fence)
        speed = math.hypot(*(max(axis.stopping.top_rates[:LEFT]) for axis in guarantee.axes))
        fastest = speed, max(guarantee.stopping.top_rates[LEFT:])
        noise = guarantee.bounds.travel.slack, guarantee.bounds.turn.slack
        self._odometer = Odometer(self._sample_time, noise, fastest)
        self._seen = SeenSpace(fence, self._odometer, self.drift, reach)
        self._beams: dict[str, Beams] = {}
        self._scans: dict[str, Scan] = {}
        self._new_scans: dict[str, tuple[Beams, Array, float, float]] = {}
        self._new_fix: tuple[list[float], float] | None = None
        self._fix: tuple[list[float], Reading] | None = None
        self._heard_at = self._match_due = 0.0
        self._matcher = ScanMatcher(fence.map) if fence.map and fence.scans else None
        self._match, self.doubt = Match(), ""

    @property
    def is_lost(self) -> bool:
        """Whether the lasers have contradicted the map, and no scan has fitted it since."""
        return self._match.is_lost

    def update_localization(self, transform: ArrayLike, age: float) -> None:
        """Take a `transform` and its `age`, as `Guard.update_localization` describes them."""
        if self._stated is None:
            raise InputError("update_localization needs fence.localization_error in the problem")
        values = checked_array(transform, "the localiser's x, y and yaw", (3,)).tolist()
        if self._new_fix is None or self._new_fix[0] != values:
            self._new_fix = values, self._checked_age(age)

    def update_scan(
        self,
        name: str,
        angles: ArrayLike,
        ranges: ArrayLike,
        age: float,
        duration: float,
        mount: ArrayLike | None,
    ) -> None:
        """Take a scan, as `Guard.update_scan` does.

        That describes the `name`, `angles`, `ranges`, `age`, `duration` and `mount`.
        """
        if name not in self._lasers:
            known = ", ".join(self._lasers) or "none"
            raise InputError(
                f"fence.scans has no laser {name!r}{suggestion(str(name), self._lasers)}; "
                f"it has {known}"
            )
        laser, (directions, values) = self._lasers[name], checked_scan(name, angles, ranges)
        place = (
            laser.mount if mount is None else tuple(checked_array(mount, "mount", (3,)).tolist())
        )
        if not place:
            raise InputError(f"fence.scans.{name} has no mount; state it, or give it with the scan")
        if not 0 <= duration <= self._checked_age(age) + _AHEAD * self._sample_time:
            raise InputError(f"the duration of a scan of {name} must be from 0 to its age")
        beams = self._beams.get(name)
        if beams is None or beams.mount != place or not np.array_equal(beams.angles, directions):
            beams = self._beams[name] = Beams(self._fence, laser, directions, place)
        self._new_scans[name] = beams, values, age, duration

    def do_without_sensors(self) -> None:
        """Take the next pose to be in the fence's frame, and ask for no scans."""
        self._lasers = {}
        self._new_fix = ([0.0, 0.0, 0.0], 0.0) if self._stated else None

    def follow(self, place: complex, yaw: float, jump: tuple[float, float] | None) -> None:
        """Take the next pose, and place the readings that have come since the last.

        The `place`, `yaw` and `jump` are as for `Odometer.follow`.
        """
        odometer = self._odometer
        odometer.follow(place, yaw, jump)
        if jump is None:  # nothing says how old the scans are
            self._scans.clear()
            self._seen.forget()
        if self._new_fix is not None:
            (transform, age), self._new_fix = self._new_fix, None
            self._heard_at = odometer.now.time
            if self._fix is None or transform != self._fix[0]:  # AMCL repeats its last correction
                self._fix, self._match_due = (transform, odometer.earlier(age)), 0.0
        while self._new_scans:
            name, (beams, ranges, age, duration) = self._new_scans.popitem()
            first, before = odometer.earlier(age), self._scans.get(name)
            last = odometer.earlier(age - duration) if duration else first
            scan = Scan(beams, ranges, first, last, self._reach)
            if not scan.is_blind and (before is None or before.reading.time <= first.time):
                self._scans[name] = scan
                self._seen.add(before)
        if self._scans and odometer.now.time >= self._match_due and not self.missing()[0]:
            self._test_the_localiser()

    def missing(self) -> tuple[str, str]:
        """Return the key of a source that the robot must wait for, and the reason; or nothing."""
        now, stated = self._odometer.now.time, self._stated
        if stated is not None:
            key = "fence.localization_error"
            if self._fix is None:
                return key, "the localiser has given no transform yet"
            if 0 < stated.timeout < now - self._heard_at:
                return key, f"the localiser has been silent for over {stated.timeout:g} s"
            if self._ground_errors()[1] - self._match.turn >= LOST:
                return key, "the localiser has made no correction for too long a drive"
        for name, laser in self._lasers.items():
            scan = self._scans.get(name)
            if scan is None or self._errors_since(scan.reading)[1] >= LOST:
                return f"fence.scans.{name}", f"the laser {name} has given no usable scan yet"
            if now - scan.reading.time > laser.timeout + 1e-9:
                silence = f"no usable scan for over {laser.timeout:g} s"
                return f"fence.scans.{name}", f"the laser {name} has given {silence}"
        return "", ""

    def in_ground(self, point: complex) -> tuple[complex, complex]:
        """Return a point of the body, and the heading as a unit vector, in the fence's frame."""
        now = self._odometer.now
        heading = cmath.rect(1, now.yaw)
        place = now.place + heading * point
        if self._fix is None:
            return place, heading
        x, y, yaw = self._fix[0]
        return complex(x, y) + cmath.rect(1, yaw) * place, heading * cmath.rect(1, yaw)

    def obstacles(self, pivot: complex, reach: float) -> list[Edges]:
        """Return the ground's edges within `reach` metres of the `pivot`, and the lasers' hits."""
        (place, heading), (error, yaw_error) = self.in_ground(pivot), self._ground_errors()
        error += yaw_error * abs(pivot)
        found = [
            Edges(name, ends, -place / heading, 1 / heading, error, yaw_error, 0.0, longest)
            for name, ends, longest in self.ground.edges(place, (reach + error) / (1 - yaw_error))
        ]
        for name, scan in self._scans.items():
            key = f"{LASERS}.{name}"
            found.append(self._seen_edges(key, scan.hits, scan.reading, pivot, scan.longest))
        return found

    def has_unseen_space(self, reach: float) -> bool:
        """Say whether a stop of `reach` metres needs the lasers to show that it is free.

        It does not if there is a map that the scans fit, and no obstacle moves.
        """
        fence, now, scans = self._fence, self._odometer.now, self._scans.values()
        travel = max((now.travel - scan.reading.travel for scan in scans), default=0.0)
        is_mapped = (
            fence.map
            and self._match.fits
            and not fence.obstacle_speed
            and reach + travel < self._reach
        )
        return bool(scans and not is_mapped)

    def frontiers(self, pivot: complex, inner_point: complex) -> Iterator[list[Edges]]:
        """Yield the borders of ever more space around the robot that is known to be free.

        Clearing any one is enough.

        Args:
            pivot: The point about which the robot turns, in metres from its pose.
            inner_point: A point inside its body, likewise.
        """
        now, scans = self._odometer.now, list(self._scans.values())
        inner = now.place + cmath.rect(1, now.yaw) * inner_point
        for scan in scans:
            if shapely.contains_xy(scan.polygon, inner.real, inner.imag):
                yield [self._seen_edges(UNSEEN, scan.frontier, scan.reading, pivot)]
        ends, space, _ = self._seen.frontier(scans)
        if shapely.contains_xy(space, inner.real, inner.imag):
            oldest = min((scan.reading for scan in scans), key=lambda reading: reading.time)
            yield [self._seen_edges(UNSEEN, ends, oldest, pivot)]

    def _test_the_localiser(self) -> None:
        if self._matcher is None or self._fence.map is None:
            return
        now, was_lost = self._odometer.now, self.is_lost
        self._match, self.doubt = Match(), ""
        self._match_due, (error, yaw_error) = now.time + _MATCH_PERIOD, self._ground_errors()
        count, (x, y, yaw) = (
            _MATCHED_HITS // len(self._scans),
            self._fix[0] if self._fix else [0] * 3,
        )
        beams = np.hstack([scan.some_beams(count, REACH) for scan in self._scans.values()])
        frame = complex(x, y), cmath.rect(1, yaw)
        match = self._matcher.match(frame, now.place, beams) or Match(fits=not was_lost)
        distance, turn, fits, is_lost = match
        cell = self._fence.map.resolution  # a match is good to about that, over its reach
        self._match = Match(fits=fits, is_lost=is_lost or (was_lost and not fits))
        if self.is_lost:
            self.doubt = (
                "the robot is lost: its lasers do not fit the map, and see through its walls; "
                "give the localiser the robot's pose, or update the map"
            )
        if distance > error + cell or turn > yaw_error + 2 * cell / REACH:
            excess = max(distance + cell - error, 0.0), min(max(turn - yaw_error, 0.0), LOST / 2)
            self._match = Match(*excess)
            self.doubt = (
                f"the lasers fit the map {distance:.2f} m and {turn:.2f} rad from the robot's pose "
                "in it; tune the localiser, or raise fence.localization_error"
            )

    def _seen_edges(
        self, name: str, ends: Any, then: Reading, pivot: complex, longest: float = LONGEST
    ) -> Edges:
        now, speed = self._odometer.now, self._fence.obstacle_speed
        (error, yaw_error), turn = self._errors_since(then), cmath.rect(1, -now.yaw)
        error += yaw_error * abs(pivot) + speed * (now.time - then.time)
        return Edges(name, ends, -now.place * turn - pivot, turn, error, yaw_error, speed, longest)

    def _errors_since(self, then: Reading) -> tuple[float, float]:
        return self._odometer.error_since(then, self.drift, *self._pose_errors)

    def _ground_errors(self) -> tuple[float, float]:
        distance, turn = self._match.distance, self._match.turn
        if self._fix is None or (stated := self._stated) is None:
            return distance, turn
        errors = stated.position + distance, stated.yaw + turn
        return self._odometer.error_since(self._fix[1], stated.drift, *errors)

    def _checked_age(self, age: Any) -> float:
        if not (
            isinstance(age, int | float | np.number) and -_AHEAD <= age / self._sample_time < 1e9
        ):
            raise InputError(f"age must be the seconds from a reading to the next state, not {age}")
        return max(float(age), 0.0)
