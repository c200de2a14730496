from dataclasses import replace

import numpy as np
import pytest
from support.cases import case
from support.plants import random_steps, steps_of

from cmz_safe_control import NoCertificateError, Problem, Transitions, learn
from cmz_safe_control.errors import Cause
from cmz_safe_control.model.problem import DisturbanceEstimate
from cmz_safe_control.sets.polytope import Polytope
from cmz_safe_control.sets.zonotope import Zonotope

CART = case("cart")


def refusal(problem, data, **request):
    with pytest.raises(NoCertificateError) as raised:
        learn(problem, data, **request)
    return raised.value.cause, str(raised.value)


def lone_state(disturbance, force=1.0):
    box = Polytope.from_box([-1], [1])
    return Problem(0.1, ("level",), ("valve",), box, disturbance, Polytope(box.H, force * box.h))


@pytest.mark.slow
def test_an_input_that_barely_varied_is_named():
    drone, rng = case("drone"), np.random.default_rng(0)
    inputs = rng.uniform(-1, 1, (200, 3)) * [1, 1e-3, 1]
    data = steps_of(
        drone.plant, drone.problem.disturbance, rng.uniform(-1, 1, (200, 6)), inputs, rng
    )
    cause, message = refusal(drone.problem, data)
    assert cause is Cause.EXCITATION
    assert "ay varied by only" in message
    assert "exceeds the limit" in message


def test_a_weak_actuator_is_named_with_the_strength_needed():
    noise = Zonotope.from_box([-0.2], [0.2])
    data = random_steps(np.array([[1.0, 0.5]]), noise, 300, np.random.default_rng(0))
    cause, message = refusal(lone_state(noise, 0.25), data)
    assert cause is Cause.ACTUATOR
    assert "valve would have to be about 2 times as wide" in message
    # The true plant exceeds it by 1 + 0.2 - 0.5 * 0.25 - 1, and the model set by a little more.
    assert 0.075 <= float(message.split("<= 1 by ")[1].split()[0]) < 0.11
    assert learn(lone_state(noise, 0.5), data).contraction < 1


def test_an_input_with_no_effect_on_an_unstable_state():
    plant = np.array([[1.1, 0, 0], [0, 0.5, 1]])
    data = random_steps(plant, CART.problem.disturbance, 200, np.random.default_rng(0))
    cause, message = refusal(CART.problem, data)
    assert cause is Cause.ACTUATOR
    assert "limit position" in message


def test_a_disturbance_too_large_for_any_actuator():
    noise = Zonotope.from_box([-1.3], [1.3])
    data = random_steps(np.array([[0.5, 1.0]]), noise, 300, np.random.default_rng(0))
    cause, message = refusal(lone_state(noise), data)
    assert cause is Cause.DISTURBANCE
    assert "about 70% of this one" in message


def test_sensor_noise_that_outweighs_one_step_is_named():
    rng = np.random.default_rng(0)
    inputs, levels = np.repeat(rng.choice([-1.0, 1.0], 60), 50)[:, None], [0.0]
    for valve in inputs[:, 0]:
        levels.append(0.998 * levels[-1] + 0.01 * valve)
    data = Transitions.from_run((levels + rng.uniform(-0.02, 0.02, 3001))[:, None], inputs)
    cause, message = refusal(lone_state(DisturbanceEstimate()), data)
    assert cause is Cause.SAMPLE_TIME
    assert "noise on level outweighs" in message


def test_rows_that_set_an_estimated_bound_are_named():
    following = CART.data.next_states.copy()
    following[100, 1] += 0.9
    estimated = replace(CART.problem, disturbance=DisturbanceEstimate())
    cause, message = refusal(estimated, replace(CART.data, next_states=following))
    assert cause is Cause.ROWS
    assert "log.csv row 103" in message


def test_a_bound_that_the_log_exceeds_is_a_contradiction_with_the_bound_needed():
    tight = replace(CART.problem, disturbance=Zonotope.from_box([-1e-3, -2e-3], [1e-3, 2e-3]))
    cause, message = refusal(tight, CART.data)
    assert cause is Cause.CONTRADICTION
    assert "at least 0.0049" in message
    assert "velocity" in message


def test_a_wrong_prior_is_suspected_when_the_disturbance_would_do():
    paper = case("paper_t15")
    wrong = replace(paper.problem, prior=paper.problem.prior.linear_map(2 * np.eye(2)))
    assert "Widen the prior" in refusal(wrong, paper.data)[1]


def test_an_impossible_contraction_comes_with_a_possible_one():
    paper = case("paper_t15")
    cause, message = refusal(paper.problem, paper.data, contraction=0.05)
    assert cause is Cause.CONTRACTION
    offered = float(message.split("there is one with ")[1].split(". ")[0])
    assert learn(paper.problem, paper.data, contraction=offered).contraction <= offered


@pytest.mark.parametrize("delay", [0, 1])
def test_a_trim_on_its_limit_is_blamed_on_the_actuator(delay):
    problem = replace(CART.problem, input_limits=Polytope.from_box([0], [2]), input_delay=delay)
    assert refusal(problem, CART.data)[0] is Cause.ACTUATOR
