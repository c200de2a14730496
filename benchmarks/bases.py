"""Three drives among walls, by map and by laser; and the time that those sources take."""

import math
import tempfile
import time
from collections.abc import Iterator
from itertools import islice
from pathlib import Path

import numpy as np

from cmz_safe_control import Guard

from .ground.base_judge import GuardedPilot, judge_base
from .ground.bases import BUILDS, SAMPLE_TIME, Base, certify
from .report import DisagreementError, Row, duration

_BEAMS = np.linspace(-math.pi, math.pi, 1080, endpoint=False)
_TARGETS = {"median": (0.5, 0.5e-3), "p99": (0.99, 2e-3)}  # each quantile, and its seconds


def measure(quick: bool) -> Iterator[Row]:
    for name, build in islice(BUILDS.items(), 1 if quick else None):
        with tempfile.TemporaryDirectory() as folder:
            guards = {
                source: Guard(certify(build, Path(folder), *source.split(" and ")))
                for source in ("map", "laser", "map and laser")
            }
        yield from _timed(name, Base(build), guards.pop("map and laser"), 300 if quick else 4000)
        for source, guard in guards.items():
            base = Base(build)
            verdict = judge_base(base, GuardedPilot(base, guard), 500 if quick else 4000)
            if base.contacts:
                raise DisagreementError(f"the {name} base touched a wall, by {source}")
            nearest, door = verdict.figures["nearest"], verdict.figures["door_time"]
            yield Row(
                f"The {name} base by {source}: nearest gap, and time through the door",
                f"{100 * nearest:.1f} cm, {door:.2f}x",
                target=", ".join(verdict.missed) or "all",
                met=not verdict.missed,
            )


def _timed(name: str, base: Base, guard: Guard, samples: int) -> Iterator[Row]:
    """Every sample has a new scan."""
    seconds, ranges = [], base.scan(_BEAMS)
    for sample, nominal in enumerate(islice(base.joystick(), samples)):
        state, transform, newer = base.measure(), base.localize(), base.scan(_BEAMS)
        began = time.perf_counter()
        if not sample % 8:
            guard.update_localization(transform)
        guard.update_scan("laser", _BEAMS, ranges, age=SAMPLE_TIME)
        command = guard.step(state, nominal).command
        seconds.append(time.perf_counter() - began)
        base.step(command)
        ranges = newer
    for which, (quantile, target) in _TARGETS.items():
        found = float(np.quantile(seconds, quantile))
        work = f"A decision for the {name} base, with a map and 1,080 new beams, {which}"
        yield Row(work, duration(found), target=duration(target), met=found < target)
