"""An estimate needs evidence, and a proof leaves nothing out."""

from dataclasses import replace

import numpy as np
import pytest
from scipy.signal import butter, lfilter

from cmz_safe_control import Guard, InputError, NoCertificateError, Problem, Transitions, learn
from cmz_safe_control.errors import Cause
from cmz_safe_control.experiments.campaign_drives import Drive, DrivenMachine
from cmz_safe_control.guard.violation_monitor import ViolationMonitor
from cmz_safe_control.kinds.base.filter import BoundViolation
from cmz_safe_control.kinds.tube.regression import Windows
from cmz_safe_control.model.problem import DisturbanceEstimate
from cmz_safe_control.sets.polytope import Polytope
from cmz_safe_control.sets.zonotope import Zonotope


def problem(reach=1.0, **keys):
    limits, inputs = Polytope.from_box([-reach], [reach]), Polytope.from_box([-1], [1])
    keys = {"disturbance": DisturbanceEstimate(), "history": "auto", **keys}
    return Problem(0.1, ("x",), ("u",), limits, input_limits=inputs, **keys)


def run(states, commands):
    return Transitions.from_run(np.c_[states], np.c_[commands])


@pytest.mark.parametrize(
    ("reach", "message"), [(3.0, "no state moves"), (0.05, "not seen to move")]
)
@pytest.mark.parametrize("seed", range(3))
def test_a_command_that_does_nothing_certifies_nothing(seed, reach, message):
    random = np.random.default_rng(seed)
    noise = lfilter(*butter(2, 0.15), random.normal(0, 0.005, 2000))
    stick = lfilter([0.002], [1, -0.998], random.normal(0, 1, 2000))
    commands = stick - 0.15 * noise - lfilter([1], [1, -0.5], np.diff(noise, prepend=0))
    with pytest.raises(NoCertificateError, match=message):
        learn(problem(reach), run(noise, commands))


def heater(seed, steps, active):
    """Its relay switches somewhere inside a sample, which only a changing command shows."""
    random = np.random.default_rng(seed)
    commands = np.cumsum(random.random(steps) < 0.2) % 2 * (np.arange(steps) < active)
    acting = commands + random.uniform(0, 0.5, steps) * (np.roll(commands, 1) - commands)
    return run(lfilter([0, 0.05], [1, -0.9], acting) + random.normal(0, 1e-4, steps), commands)


def test_the_hold_out_is_where_something_happens():
    certificate = learn(problem(), heater(0, 3000, 300))
    assert 30 < certificate.evidence.held_back < 100
    later = Windows.of(certificate.model.scaling, heater(1, 1000, 1000), certificate.history)
    assert (np.abs(later.errors(certificate.model.theta)) > certificate.model.error).mean() < 0.05
    with pytest.raises(NoCertificateError, match="Too little happens"):
        learn(problem(), heater(0, 3000, 20))


def unstable(error):
    random, states, commands = np.random.default_rng(0), [0.0], []
    for _ in range(1500):
        commands.append(np.clip(0.6 * random.choice([-1, 1]) - 1.5 * states[-1], -1, 1))
        states.append(1.3 * states[-1] + 0.6 * commands[-1] + 0.02 * random.uniform(-1, 1))
    stated = problem(disturbance=Zonotope.from_box([-0.02], [0.02]), estimation_error=[error])
    return stated, run(states[:-1], commands)


def test_auto_never_drops_the_estimation_error_from_a_proof():
    stated, log = unstable(0.12)
    assert learn(replace(stated, history=2), log).error_bound[0] < 0.12  # in measured values
    with pytest.raises(NoCertificateError):
        learn(stated, log)


def test_under_auto_a_proof_with_history_covers_the_error_of_every_sample():
    random, bound, error, weights = np.random.default_rng(0), 0.002, 0.001, [0.9, -0.4]
    commands = random.choice([-1.0, 1.0], 600)
    pushes = 0.3 * commands + bound * random.uniform(-1, 1, 600)
    states = lfilter([0, 1], [1, *np.negative(weights)], pushes)  # the sensor is exact today
    stated = problem(disturbance=Zonotope.from_box([-bound], [bound]), estimation_error=[error])
    certificate = learn(stated, run(states, commands))
    assert certificate.history == 2
    assert certificate.error_bound[0] >= bound + error * (1 + np.abs(weights).sum())
    certificate.check(run(states, commands))


def test_auto_takes_a_history_of_one_where_only_that_certifies():
    random, states, commands = np.random.default_rng(0), [0.0], []
    for _ in range(600):
        commands.append(0.3 * random.uniform(-1, 1) - 2 * states[-1])
        states.append(1.2 * states[-1] + 0.6 * commands[-1] + 1e-5 * states[-1] ** 2)
    log = run(states[:-1], commands)[np.arange(599) % 2 == 0]  # no two steps in a row
    with pytest.raises(NoCertificateError):
        learn(problem(history=2), log)
    assert learn(problem(), log).history == 1


def axis(mass):
    own = replace(problem(estimation_error=[1e-4]), sample_time=0.05)
    return DrivenMachine(own, (), [Drive(2, mass=mass)], [1.0], 0, np.random.default_rng(1))


@pytest.mark.parametrize("mass", [1.0, 1.35, 1.6, 2.5])
def test_errors_that_keep_coming_back_cost_at_most_two_crossings(mass):
    machine, random, states = axis(1.0), np.random.default_rng(0), []
    commands = np.repeat(random.uniform(-1, 1, 600), 4)
    for command in commands:
        states.append(machine.measure())
        machine.step([command])
    guard, machine, outside = Guard(learn(machine.problem, run(states, commands))), axis(mass), [0]
    for command in np.repeat(np.tile([1.0, -1.0], 15), 90):
        machine.step(guard.step(machine.measure(), [command]).command.tolist())
        outside.append(int(abs(machine.place.real) > 1))
        if guard.withdrawal:
            break
    assert (np.diff(outside) > 0).sum() <= 2 * (mass > 1)
    assert mass > 1 or not guard.withdrawal
    assert "caps the change in a sample" in "".join(guard.certificate.describe())


def test_the_second_crossing_after_an_error_withdraws():
    monitor = ViolationMonitor(tolerant=True)
    for withdrawn in (False, True):
        for violation, crossed in [(BoundViolation("far"), ""), *[(None, "x <= 1")] * 5]:
            monitor.record(violation)
            monitor.record_limit(crossed)
        assert ("past a limit 2 times" in monitor.withdrawal) == withdrawn
        for _ in range(200):
            monitor.record(None)


def test_a_proof_that_would_take_too_long_is_refused_at_once():
    stated, log = unstable(0.0)
    with pytest.raises(InputError, match="limit on the work of a proof"):
        learn(replace(stated, history=48), Transitions.concatenate([log] * 2))


def test_the_named_cause_is_what_sets_the_bound_and_not_a_harmless_fault():
    random, steps = np.random.default_rng(0), np.arange(1200)
    commands = np.repeat(random.uniform(-1, 1, 200), 6)
    ripple = random.uniform(-0.27, 0.27, 1200) * (steps > 300) * (steps % 200 < 25)
    states = lfilter([0, 1], [1, -0.95], (0.04 * commands + ripple) * (steps >= 50))
    with pytest.raises(NoCertificateError, match="Cause: errors that no linear model") as refusal:
        learn(problem(), run(states + random.normal(0, 1e-3, 1200), commands))
    assert refusal.value.cause is Cause.DISTURBANCE
