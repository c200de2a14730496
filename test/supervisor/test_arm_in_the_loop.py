"""An arm on MuJoCo, from a bag through `cmz init` to the supervisor, on a simulated clock."""

import numpy as np
import pytest
from support.arm_loop import ArmLoop, nanoseconds, prepared

from benchmarks.ground import jointed_arm
from benchmarks.ground.jointed_arm import MIDDLE, MODES, START, reckless, towards
from cmz_safe_control import load_certificate
from cmz_safe_control.supervisor.certificate_store import CheckedCertificate
from cmz_safe_control.supervisor.settings import SupervisorSettings
from cmz_safe_control.supervisor.supervisor import Supervisor

pytest.importorskip("mujoco")
pytestmark = [pytest.mark.slow, pytest.mark.parametrize("mode", MODES)]
JITTER = 2e-3


def certified(steps):
    return np.mean([step.mode.value == "certified" for step in steps])


def moved(loop, *arguments, **options):
    before = loop.arm.angles.copy()
    loop.run(*arguments, **options)
    return abs(loop.arm.angles - before).max()


@pytest.mark.parametrize("lost", [0, 0.02])
def test_jitter_and_single_lost_states_cost_few_certified_steps_and_no_limit(mode, lost):
    loop = ArmLoop(mode, JITTER, lost=lost)
    loop.run(1)
    steps = loop.run(20, reckless(mode, loop.arm.random))
    assert certified(steps) >= 0.95 and 0.85 < loop.arm.reach <= 1


def test_it_stands_still_at_the_start_in_silence_at_a_timeout_and_at_shutdown(mode):
    loop = ArmLoop(mode, JITTER)
    assert moved(loop, 2) < 0.002

    loop.run(0.6, towards(mode, START, MIDDLE))
    loop.run(1)
    assert moved(loop, 3) < 0.002 and abs(loop.arm.angles - START).max() > 0.2

    loop.run(0.6, towards(mode, loop.arm.angles, START))
    assert moved(loop, 2, states=False) < 0.1

    loop.run(0.6, towards(mode, loop.arm.angles, MIDDLE))
    loop.send(loop.supervisor.deactivate(nanoseconds(loop.now), "shut down"))
    assert moved(loop, 2) < 0.1


def test_keeping_the_direction_slows_all_joints_together(mode):
    direction, bends = np.array([0.9, -0.2, -0.3]), []
    command = START + direction / 2 if mode == "position" else direction
    for keep_direction in (False, True):
        loop = ArmLoop(mode, JITTER, keep_direction=keep_direction)
        loop.run(1)
        loop.run(3, lambda _: command)
        way = loop.arm.angles - START
        bends.append(np.linalg.norm(way - direction * way[0] / direction[0]))
        assert loop.arm.reach <= 1 and way[0] > 0.2
    assert bends[1] < 0.02 and bends[0] > 2 * bends[1]


def test_a_constant_fallback_is_warned_of_only_where_it_would_throw_the_arm(mode):
    certificate = load_certificate(prepared(mode, JITTER, 0) / "certificate.json")
    problem = certificate.problem
    constant = MIDDLE if mode == "position" else np.zeros(3)
    settings = SupervisorSettings.for_problem(problem, fallback_command=constant)
    supervisor = Supervisor(problem, settings)
    supervisor.store.restore(CheckedCertificate.check(certificate, problem), 0, 0, "")
    assert ("hold_states" in supervisor.fallback_warning()) == (mode == "position")
    assert certificate.problem.sample_time == jointed_arm.COMMAND_PERIOD
