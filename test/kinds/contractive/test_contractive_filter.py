"""`Guard` on the contractive kind, against the true plant."""

import pickle
from dataclasses import replace

import numpy as np
import pytest
from support.cases import case

from cmz_safe_control import Guard, SafetyFilter, learn
from cmz_safe_control.sets.matrix_zonotope import MatrixZonotope
from cmz_safe_control.sets.polytope import Polytope
from cmz_safe_control.sets.zonotope import Zonotope

CART = case("cart")


def cart_certificate(plant=CART.plant, radius=1e-5, **changes):
    problem = replace(CART.problem, prior=MatrixZonotope.from_interval(plant, radius), **changes)
    return learn(problem, CART.data[:0])


def drive(certificate, plant, decide, steps, lasting=0.0):
    """Return the states and answers of a run. A share of the disturbance may be `lasting`."""
    problem, guard = certificate.problem, pickle.loads(pickle.dumps(Guard(certificate)))
    rest, trim, noise = problem.operating_state, problem.operating_input, problem.disturbance
    rng, state, states, answers = np.random.default_rng(0), rest, [], []
    in_flight = [trim] * problem.input_delay
    for step in range(steps):
        answers.append(decide(guard, state))
        assert answers[-1].certified or step < problem.input_delay
        acting, *in_flight = [*in_flight, answers[-1].command]
        factors = lasting + (1 - lasting) * rng.uniform(-1, 1, noise.generators.shape[1])
        state = rest + plant @ np.r_[state - rest, acting - trim] + noise.generators @ factors
        assert problem.state_limits.contains(state, 0)
        states.append(state)
    return np.array(states), answers


def tracking(**set_point):
    return lambda guard, state: guard.track(state, set_point)


def commanding(*command):
    return lambda guard, state: guard.step(state, command)


@pytest.mark.parametrize(
    ("name", "set_point"),
    [
        ("cart", {"position": 0.8}),
        ("cart", {"position": -0.6, "velocity": 0.0}),
        ("cartpole", {"position": -0.6}),
        ("drone", {"z": 0.7}),
        ("drone", {"x": -0.8, "y": 0.5, "z": 0.1}),
    ],
)
def test_a_set_point_is_reached_and_the_other_states_rest(name, set_point):
    stored = case(name)
    states, answers = drive(stored.certificate, stored.plant, tracking(**set_point), 700)
    wanted = [set_point.get(state, 0.0) for state in stored.problem.states]
    assert states[-300:].mean(axis=0) == pytest.approx(wanted, abs=0.01)
    assert not any(answer.intervened for answer in answers[-300:])


@pytest.mark.parametrize("delay", [0, 1])
def test_a_lasting_disturbance_and_a_wrong_model_leave_no_offset_in_any_units(delay):
    error = np.array([[0, 0, 0], [0.004, -0.004, 0.004]])
    certificate = cart_certificate(
        radius=np.abs(error) + 1e-5,
        state_limits=Polytope.from_box([99, -1], [101, 1]),
        input_limits=Polytope.from_box([3], [7]),
        operating_state=[100, 0],
        operating_input=[5],
        input_delay=delay,
    )
    aim = tracking(position=100.5)
    states, _ = drive(certificate, CART.plant + error, aim, 900, lasting=1.0)
    assert states[-1, 0] == pytest.approx(100.5, abs=1e-4)


@pytest.mark.parametrize(("name", "state"), [("cart", "position"), ("cartpole", "position")])
@pytest.mark.parametrize(("aim", "limit"), [(1.5, "<= 1"), (-1e9, ">= -1")])
def test_a_set_point_past_a_limit_is_neared_and_the_limit_named(name, state, aim, limit):
    stored = case(name)
    states, answers = drive(stored.certificate, stored.plant, tracking(**{state: aim}), 600)
    assert np.sign(aim) * states[-200:, 0].mean() > 0.93
    assert {answer[2:4] for answer in answers[-200:]} == {(True, f"{state} {limit}")}


def test_a_speed_that_cannot_be_held_does_not_send_the_cart_to_a_wall():
    states, _ = drive(CART.certificate, CART.plant, tracking(velocity=0.5), 300)
    assert np.abs(states[:, 0]).max() < 0.1


def test_a_set_point_that_the_actuator_cannot_hold_names_the_input():
    spring = np.array([[0.9, 0.0, 0.02], [0.0, 0.5, 0.0]])
    states, answers = drive(cart_certificate(spring), spring, tracking(position=0.9), 200)
    assert states[-50:, 0].mean() == pytest.approx(2 * 0.02 / 0.1, abs=0.01)
    assert answers[-1].limit == "force <= 2"


@pytest.mark.parametrize("name", ["cart", "cartpole", "drone"])
def test_a_safe_command_passes_exactly_and_only_a_clipped_one_blames_an_input(name):
    stored, rng = case(name), np.random.default_rng(1)
    plain, top = SafetyFilter(stored.certificate), stored.problem.input_limits.bounding_box()[1]
    nominals = iter(np.repeat(top * rng.uniform(-1.3, 1.3, (40, len(top))), 20, axis=0))
    seen = set()

    def decide(guard, state):
        nominal = next(nominals)
        answer = guard.step(state, nominal)
        assert answer.intervened == plain(state, nominal).intervened
        assert answer.intervened or np.array_equal(answer.command, nominal)
        assert np.allclose(plain(state, answer.command).command, answer.command, atol=1e-7)
        blamed = answer.limit.partition(" ")[0]
        clipped = np.allclose(answer.command, nominal.clip(-top, top), atol=1e-5)
        if answer.intervened:
            assert blamed in (stored.problem.inputs if clipped else stored.problem.states)
        seen.add(blamed)
        return answer

    drive(stored.certificate, stored.plant, decide, 800)
    assert {"", stored.problem.states[0], stored.problem.inputs[0]} <= seen


def test_braking_for_the_wall_is_blamed_on_the_wall():
    _, answers = drive(CART.certificate, CART.plant, commanding(-2.0), 60)
    braking = [answer.limit for answer in answers if answer.command[0] > 0.5]
    assert set(braking) == {"position >= -1"}
    assert Guard(CART.certificate).step([1.2, 0.0], [0.0]).limit == "position <= 1"


def test_leaning_on_a_limit_in_heavy_noise_does_not_chatter():
    certificate = cart_certificate(disturbance=Zonotope.from_box([-0.012, -0.02], [0.012, 0.02]))
    plain = SafetyFilter(certificate)

    def swings(decide):
        states, answers = drive(certificate, CART.plant, decide, 700)
        assert states[200:, 0].mean() > 0.9
        return (np.abs(np.diff([answer.command[0] for answer in answers[200:]])) > 1).mean()

    assert swings(commanding(2.0)) < 0.07 < swings(lambda guard, state: plain(state, [2.0])) / 2
