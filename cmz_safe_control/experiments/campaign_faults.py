"""The faults that the campaign injects into a certified loop, and the response each must get."""

import tempfile
from collections.abc import Callable, Iterator
from dataclasses import dataclass, replace
from functools import cache, partial
from pathlib import Path
from typing import Any

import numpy as np

from ..arrays import Array
from ..diagnosis.causes import learn
from ..kinds.base.certificate import AnyCertificate
from ..kinds.contractive.certificate import Certificate
from ..kinds.fence.certificate import FenceCertificate
from ..kinds.fence.stopping import Bound
from ..kinds.tube.certificate import TubeCertificate
from ..learning.goals import Goal
from ..learning.jobs import Outcome
from ..learning.learner_state import Offer
from ..learning.saved_state import StateFile
from ..model.fence import YAW
from ..model.problem import Problem
from ..model.transitions import Transitions
from ..sets.polytope import Polytope
from ..sets.zonotope import Zonotope
from ..supervisor.steps import Mode
from .campaign_drive_loop import DriveLoop
from .campaign_loop import ClosedLoop, Loop, Sensor

Random = np.random.Generator

# An injection runs the loop. At the fault and after each later sample, it yields whether the
# response has come, so that the place of the first True is the time taken, in samples.
Injection = Callable[[Any, Random], Iterator[bool]]

_PATIENCE = 200


@dataclass(frozen=True)
class Fault:
    """One kind of fault. It may go unseen only if some model can explain what it did."""

    name: str
    response: str
    inject: Injection
    weight: float = 1.0
    may_go_unseen: bool = False


def _silence(state: Array, stamp: int) -> None:
    return None


def _states_stop(loop: Loop, random: Random) -> Iterator[bool]:
    for _ in range(random.integers(4, 9)):
        loop.sample(_silence)
        yield loop.supervisor.mode is Mode.FALLBACK


def _bad_states(sensor: Sensor, loop: Loop, random: Random) -> Iterator[bool]:
    refused = loop.supervisor.counts.states_refused
    for _ in range(random.integers(1, 6)):
        loop.sample(sensor, bad=True)
        yield loop.supervisor.counts.states_refused > refused


def _old_states(loop: Loop, random: Random) -> Iterator[bool]:
    age = loop.settings.state_timeout + 1
    for _ in range(5):  # first a gap, or the old stamps would be refused as out of order
        loop.sample(_silence)
    yield from _bad_states(lambda state, stamp: (state, stamp - age), loop, random)


def _stuck_stamps(samples_back: int, loop: Loop, random: Random) -> Iterator[bool]:
    stamp = loop.now - samples_back * loop.settings.sample_time
    yield from _bad_states(lambda state, _: (state, stamp), loop, random)


def _nominal_fails(value: float | None, loop: Loop, random: Random) -> Iterator[bool]:
    loop.supervisor.set_point([], [], loop.now)
    loop.nominal = loop.problem.operating_input
    loop.sample()
    loop.nominal = None if value is None else np.full(len(loop.problem.inputs), value)
    for _ in range(8):
        loop.sample()
        yield loop.supervisor.cause in ("the certified gain", "no nominal command")
    loop.nominal = None


def _bad_set_point(loop: Loop, random: Random) -> Iterator[bool]:
    nominal_commands = loop.supervisor.nominal_commands
    refused = nominal_commands.refused
    loop.supervisor.set_point(loop.problem.states[:1], [np.nan], loop.now)
    loop.sample()
    yield nominal_commands.refused > refused and not nominal_commands.set_point


def _late_command(loop: Loop, random: Random) -> Iterator[bool]:
    counted = loop.supervisor.counts.late_commands
    loop.sample(late=True)
    yield loop.supervisor.counts.late_commands > counted


def _steps_lost(loop: Loop, random: Random) -> Iterator[bool]:
    lost, loop.linked = loop.learner.samples.lost_steps, False
    for _ in range(random.integers(1, 4)):
        loop.sample()
        yield False
    loop.linked = True
    loop.sample()
    yield loop.learner.samples.lost_steps > lost


def _carried_outside(loop: ClosedLoop, random: Random) -> Iterator[bool]:
    loop.sample(_silence)
    centre, (_, upper) = loop.problem.operating_state, loop.problem.state_limits.bounding_box()
    target = centre.copy()
    target[0] += 1.05 * (upper[0] - centre[0])
    loop.displace(target - loop.plant.state)
    loop.sample()
    yield loop.supervisor.mode in (Mode.OUTSIDE, Mode.LATE)  # a tube first fills its history


def _until_caught(loop: Loop, sensor: Sensor | None = None) -> Iterator[bool]:
    epoch = loop.supervisor.store.epoch
    for _ in range(_PATIENCE):
        loop.sample(sensor)
        sensor = None
        caught = loop.supervisor.store.epoch > epoch or loop.supervisor.mode is Mode.RETREATING
        yield caught
        if caught:
            return


def _excess(loop: Loop, random: Random) -> Array:
    """Return a push of 2 to 10 times the bound, in one state."""
    held = loop.supervisor.store.in_use
    assert held is not None
    certificate: Any = held.certificate
    if isinstance(certificate, TubeCertificate):
        bound = certificate.error_bound
    else:
        _, bound = certificate.disturbance.bounding_box()
    one = np.eye(len(bound))[random.integers(len(bound))]
    return one * bound * random.uniform(2, 10) * random.choice([-1, 1])


def _plant_changes(loop: Loop, random: Random) -> Iterator[bool]:
    loop.change_payload()
    yield from _until_caught(loop)


def _large_disturbance(loop: ClosedLoop, random: Random) -> Iterator[bool]:
    loop.break_assumptions()
    loop.displace(_excess(loop, random))
    yield from _until_caught(loop)


def _outlier(loop: Loop, random: Random) -> Iterator[bool]:
    loop.break_assumptions()
    error = _excess(loop, random)
    yield from _until_caught(loop, lambda state, stamp: (state + error, stamp))


def _learner_killed(loop: Loop, random: Random) -> Iterator[bool]:
    held = loop.supervisor.store.in_use
    with tempfile.TemporaryDirectory() as folder:
        file = StateFile(Path(folder, "learner.json"), loop.problem)
        file.save_learner(loop.learner.memory)
        loop.linked = False
        for _ in range(random.integers(10, 60)):
            loop.sample()
        loop.start_learner(file.load_learner())
    loop.linked = True
    kept = held is None or loop.supervisor.store.in_use is not None or not loop.assumptions_hold
    yield kept and loop.learner.certificate is not None


def _controller_restarts(loop: Loop, random: Random) -> Iterator[bool]:
    store = loop.supervisor.store
    loop.sample(_silence)
    loop.start_controller()
    newest = store.waiting or store.in_use
    loop.supervisor.store.restore(newest, store.epoch, store.revision, store.withdrawal)
    for _ in range(_PATIENCE):
        loop.sample()
        resumed = loop.supervisor.mode in (Mode.CERTIFIED, Mode.OUTSIDE, Mode.RETREATING)
        yield resumed
        if resumed:
            return


def _bad_certificate(kind: str, loop: Loop, random: Random) -> Iterator[bool]:
    store = loop.supervisor.store
    assert store.in_use is not None
    good, before = store.in_use.certificate, (store.in_use, store.waiting, store.rejected)
    if kind == "stale":
        loop.offer(Offer(good, store.epoch, store.revision - 1))
    else:
        bad = _altered(good) if kind == "altered" else _foreign()
        loop.offer(Offer(bad, store.epoch, store.revision + 1))
    yield (store.in_use, store.waiting, store.rejected - 1) == before


def _altered(good: Any) -> AnyCertificate:
    if isinstance(good, TubeCertificate):  # an estimate may have been widened many times over
        return replace(good, model=replace(good.model, error=good.model.error / 1000))
    if isinstance(good, FenceCertificate):
        return replace(good, bounds=good.bounds._replace(travel=Bound(0.0, 0.0)))
    return replace(good, contraction=good.contraction / 2)


@cache
def _foreign() -> Certificate:
    limits, push = Polytope.from_box([-1], [1]), Zonotope.from_box([-0.01], [0.01])
    steps = Transitions.from_steps([[1], [0]], [[0], [1]], [[0.5], [1.0]])
    return learn(Problem(0.05, ("level",), ("flow",), limits, push), steps)


def _solver_fails(loop: Loop, random: Random) -> Iterator[bool]:
    loop.learner.submit(Goal(adapt=True))
    solve, loop.solve = loop.solve, lambda job: Outcome("solver", "an injected failure")
    loop.sample()
    loop.serve_learner()
    loop.solve = solve
    loop.learner.cancel()
    result = loop.learner.take_result()
    yield result is not None and result.cause == "solver" and result.certificate is not None


def _rival_goals(loop: Loop, random: Random) -> Iterator[bool]:
    loop.learner.submit(Goal(source="loop", samples=1))
    second = loop.learner.submit(Goal())
    loop.learner.next_job(0.0)
    loop.learner.cancel()
    first = loop.learner.take_result()
    yield [result and result.cause for result in (first, second)] == ["cancelled", "busy"]


def _clock_pauses(loop: Loop, random: Random) -> Iterator[bool]:
    yield all(loop.supervisor.poll(loop.now) is None for _ in range(50))


def _clock_jumps_back(loop: Loop, random: Random) -> Iterator[bool]:
    timeouts = loop.supervisor.counts.timeouts
    loop.sample(_silence)
    loop.now -= int(random.choice([2, 3, 1000])) * loop.settings.sample_time
    loop.sample()
    paired = loop.last is None or loop.last.follows
    yield not paired and loop.supervisor.counts.timeouts == timeouts


def _deactivation(loop: Loop, random: Random) -> Iterator[bool]:
    last = loop.supervisor.deactivate(loop.now, "deactivated")
    loop.publish(last)
    loop.active = False
    for _ in range(3):
        loop.sample()
    loop.active = True
    loop.supervisor.activate(loop.now)
    fallback = loop.settings.fallback_command
    yield last is not None and loop.last is last and np.array_equal(last.input, fallback)


def _frames_part(loop: DriveLoop, random: Random) -> Iterator[bool]:
    """The yaw comes from another frame from now on, while the pilot drives to and fro."""
    loop.finish()
    loop.break_assumptions()
    offset = np.eye(len(loop.problem.states))[YAW] * random.uniform(0.8, np.pi)
    for sample in range(_PATIENCE):
        loop.nominal = np.array(loop.machine.units) * [(1, -1)[sample // 40 % 2], 0]
        loop.sample(lambda state, stamp: (state + offset, stamp))
        yield loop.supervisor.store.halted
        if loop.supervisor.store.halted:
            return


def _creep(loop: DriveLoop, random: Random) -> Iterator[bool]:
    loop.finish()
    loop.break_assumptions()
    loop.nominal = None
    step = random.uniform(0.01, 0.05) * loop.problem.sample_time * 1j ** random.uniform(0, 4)
    for _ in range(20 * _PATIENCE):
        loop.machine.place += step
        loop.sample()
        yield (reported := "creeps" in loop.supervisor.cause or loop.supervisor.store.halted)
        if reported:
            return


def _nan(state: Array, stamp: int) -> tuple[Array, int]:
    return np.r_[np.nan, state[1:]], stamp


def _too_long(state: Array, stamp: int) -> tuple[Array, int]:
    return np.r_[state, 0.0], stamp


# Faults that cost a new certificate, or its check, are drawn less often.
FAULTS = (
    Fault("states stop", "fallback command", _states_stop),
    Fault("state is NaN", "refused", partial(_bad_states, _nan)),
    Fault("state of the wrong size", "refused", partial(_bad_states, _too_long)),
    Fault("state is old", "refused", _old_states),
    Fault("stamp is repeated", "refused", partial(_stuck_stamps, 0)),
    Fault("state out of order", "refused", partial(_stuck_stamps, 1)),
    Fault("nominal command stops", "certified gain", partial(_nominal_fails, None)),
    Fault("nominal command is NaN", "certified gain", partial(_nominal_fails, np.nan)),
    Fault("set-point is NaN", "refused", _bad_set_point),
    Fault("command is late", "counted", _late_command),
    Fault("steps are lost", "counted", _steps_lost),
    Fault("state outside the set", "not certified", _carried_outside),
    Fault("plant changes", "caught", _plant_changes, 0.2, may_go_unseen=True),
    Fault("disturbance past its bound", "caught", _large_disturbance, 0.2, may_go_unseen=True),
    Fault("one outlier", "caught", _outlier, 0.2, may_go_unseen=True),
    Fault("learner killed, restarted", "resumed", _learner_killed, 0.3),
    Fault("controller restarts", "resumed", _controller_restarts),
    Fault("certificate altered", "rejected", partial(_bad_certificate, "altered"), 0.3),
    Fault("certificate stale", "rejected", partial(_bad_certificate, "stale"), 0.3),
    Fault("certificate for another problem", "rejected", partial(_bad_certificate, "foreign")),
    Fault("solver fails", "goal told", _solver_fails, 0.3),
    Fault("second goal, then a cancel", "both answered", _rival_goals, 0.3),
    Fault("clock pauses", "no timeout", _clock_pauses),
    Fault("clock jumps back", "no transition", _clock_jumps_back),
    Fault("deactivation", "fallback last", _deactivation),
)

# A drive is never carried about or kicked, and its learner has the log.
_OF_LINEAR_MACHINES = (_carried_outside, _large_disturbance, _outlier)
DRIVE_FAULTS = tuple(fault for fault in FAULTS if fault.inject not in _OF_LINEAR_MACHINES)
FENCE_FAULTS = (
    *DRIVE_FAULTS,
    Fault("yaw from another frame", "stopped", _frames_part, 0.2, may_go_unseen=True),
    Fault("robot creeps", "reported", _creep, 0.2),
)
