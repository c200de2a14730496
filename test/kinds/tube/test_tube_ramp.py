"""Drivers that limit acceleration."""

import json
from dataclasses import replace
from functools import cache

import numpy as np
import pytest

from cmz_safe_control import Guard, InvalidCertificateError, Transitions, check_certificate, learn
from cmz_safe_control.files.certificate_file import certificate_from_json, certificate_to_json
from cmz_safe_control.files.problem_file import problem_from_dict
from cmz_safe_control.kinds.tube.ramp import Ramp, RampState

UPPER, FASTEST = np.array([4, 4, 2.5, 2.5]), 2.0
PROBLEM = {
    "sample_time": 0.1,
    "states": ["x", "y", "vx", "vy"],
    "inputs": ["ux", "uy"],
    "state_limits": {"lower": (-UPPER).tolist(), "upper": UPPER.tolist()},
    "input_limits": {"lower": [-FASTEST] * 2, "upper": [FASTEST] * 2},
    "disturbance": {"estimate": {"margin": 1.2}},
    "history": "auto",
}


class Drone:
    """A speed loop one sample late, whose acceleration is limited in each axis or in length."""

    def __init__(self, seed, lag, most, is_round):
        self.random, self.lag, self.most = np.random.default_rng(seed), lag, most
        self.state, self.waiting, self.is_round = np.zeros(4), np.zeros(2), is_round

    def measure(self):
        return self.state + self.random.uniform(-0.005, 0.005, 4)

    def step(self, command):
        gust = self.random.uniform(-0.1, 0.1, 2)
        for _ in range(10):
            push = (self.waiting - self.state[2:]) / self.lag
            size = np.hypot(*push) if self.is_round else np.abs(push)
            self.state[2:] += 0.01 * (push / np.maximum(size / self.most, 1) + gust)
            self.state[:2] += 0.01 * self.state[2:]
        self.waiting = np.array(command)


@cache
def learned(*build):
    drone, states, commands = Drone(0, *build), [], []
    for sample in range(2000):
        if sample % 9 == 0:
            aim = drone.random.uniform(-FASTEST, FASTEST, 2)
        states.append(drone.measure())
        commands.append((aim - 0.4 * states[-1][:2]).clip(-FASTEST, FASTEST))
        drone.step(commands[-1])
    log = Transitions.from_run(states, commands)
    return learn(problem_from_dict(PROBLEM, "the drone"), log), log


@pytest.mark.parametrize("build", [(0.3, 2.0, True), (0.2, 1.5, False), (0.02, 2.5, False)])
def test_the_limit_is_found_and_the_guard_keeps_the_limits_and_lets_go(build):
    certificate, log = learned(*build)
    ramp = certificate.model.ramp
    assert ramp.rates * FASTEST / 0.1 == pytest.approx([build[1]] * 2, rel=0.15)
    assert bool(ramp.coupled) == build[2] and "driver seems" in "".join(certificate.describe())
    check_certificate(certificate, transitions=log)

    drone, guard, reach, answers = Drone(1, *build), Guard(certificate), 0, []
    for sample in range(1500):
        if sample % 70 == 0:
            nominal = drone.random.choice([-FASTEST, FASTEST], 2)
        nominal = nominal if sample < 1200 else -0.4 * drone.state[:2]
        answers.append(guard.step(drone.measure(), nominal * (sample > guard.warm_up)))
        drone.step(answers[-1].command)
        reach = max(reach, *abs(drone.state) / UPPER)
        assert abs(answers[-1].command).max() <= FASTEST
    assert 0.85 < reach <= 1 and np.mean([answer.certified for answer in answers]) > 0.95
    assert not answers[0].certified and not any(answer.intervened for answer in answers[-200:])


def test_a_ramp_is_stored_as_format_3_and_an_altered_one_is_rejected():
    certificate, log = learned(0.3, 2.0, True)
    text = certificate_to_json(certificate)
    assert json.loads(text)["format"] == 3
    assert certificate_to_json(certificate_from_json(text)) == text
    ramp = certificate.model.ramp
    for change in ({"rates": 1.5 * ramp.rates}, {"coupled": ()}, {"gains": 0 * ramp.gains}):
        model = replace(certificate.model, ramp=replace(ramp, **change))
        with pytest.raises(InvalidCertificateError):
            check_certificate(replace(certificate, model=model), transitions=log)


@pytest.mark.parametrize("seed", range(20))
def test_once_a_ramp_is_known_it_is_where_it_would_be_from_any_start(seed):
    random = np.random.default_rng(seed)
    rate, gain = random.uniform(0.05, 0.5), random.choice([1, random.uniform(0.1, 0.9)])
    ramp = Ramp(np.full(2, rate), np.full(2, gain), (0, 1) if seed % 2 else ())
    state, true, command = RampState(ramp), random.uniform(-1, 1, 2), random.uniform(-1, 1, 2)
    for _ in range(ramp.warm_up):
        change = gain * (command - true)
        size = np.hypot(*change) if ramp.coupled else np.abs(change)
        true = true + change / np.maximum(size / rate, 1)
        value = state.advance(command.tolist())
        assert not state.is_known or value == pytest.approx(true, abs=0.06 * rate)
    assert state.is_known
    wanted = np.add(value, 0.999 * random.uniform(-1, 1, 2) * ramp.free_changes).tolist()
    assert state.towards(state.command_for(wanted)) == pytest.approx(wanted)
