"""`Guard.step` among keep-out zones, against the same drone with none."""

from collections.abc import Iterator
from itertools import product
from typing import Any

import numpy as np

from cmz_safe_control import Guard
from cmz_safe_control.arrays import Array

from .ground.case import certify
from .ground.machine import Input, PilotedMachine, State
from .guarding import in_turns, timed_steps
from .report import DisagreementError, Row, duration

# Twenty pillars, with aisles of 1.6 m between them, and none in the middle.
_PILLARS = [
    {"x": [x - 0.3, x + 0.3], "y": [y - 0.3, y + 0.3]}
    for x, y in product((-4.4, -2.2, 0.0, 2.2, 4.4), (-3.3, -1.1, 1.1, 3.3))
]


class Drone(PilotedMachine):
    """Its autopilot follows velocity commands two samples late, with a lag, and in gusts."""

    sample_time = 0.1
    states = (State("x", -6, 6, 5e-3), State("y", -5, 5, 5e-3), State("z", 0.3, 3.3, 5e-3))
    inputs = (Input("east", -2, 2), Input("north", -2, 2), Input("up", -1, 1))
    steered, dither, settling_samples = ("x", "y", "z"), 0.7, 50
    zones: tuple[dict[str, list[float]], ...] = ()
    _LAG, _SUBSTEPS = 0.35, 10

    def _start(self) -> None:
        self._position, self._velocity, self._gust = self.middle.copy(), np.zeros(3), np.zeros(3)
        self._in_flight = [np.zeros(3)] * 2

    def true_state(self) -> Array:
        return self._position

    def step(self, command: Array) -> None:
        acting, *self._in_flight = *self._in_flight, command
        self._gust = np.clip(0.9 * self._gust + self.random.normal(0, 0.03, 3), -0.15, 0.15)
        for step in [self.sample_time / self._SUBSTEPS] * self._SUBSTEPS:
            self._velocity += step * ((acting - self._velocity) / self._LAG + self._gust)
            self._position += step * self._velocity
        x, y, _ = self._position
        if any(
            zone["x"][0] < x < zone["x"][1] and zone["y"][0] < y < zone["y"][1]
            for zone in self.zones
        ):
            raise DisagreementError(f"the drone is inside a zone at {self._position}")

    def _control_law(self, set_point: Array) -> Array:
        return 1.2 * (set_point - self._position)

    def problem(self) -> dict[str, Any]:
        return super().problem() | {"keep_out": list(self.zones)}


class _AmongPillars(Drone):
    zones = tuple(_PILLARS)


def measure(quick: bool) -> Iterator[Row]:
    log = Drone(0).record()
    runs = [timed_steps(kind(1), Guard(certify(kind(0), log))) for kind in (_AmongPillars, Drone)]
    among, alone = ([step[0] for step in steps] for steps in in_turns(runs, quick))
    for what, share, most in (("median", 50, 3), ("p99", 99, None)):
        ours, baseline = np.percentile([among, alone], share, axis=1)
        yield Row(
            f"`Guard.step` on a drone, with {len(_PILLARS)} zones against none, {what}",
            duration(ours),
            duration(baseline),
            f"{ours / baseline:.1f} times as long",
            f"{most} at most" if most else "",
            None if most is None else ours <= most * baseline,
        )
