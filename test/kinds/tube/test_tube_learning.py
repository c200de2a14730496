"""What is learned, and what is refused."""

from dataclasses import replace
from itertools import product

import numpy as np
import pytest
from support.cases import case
from support.linear_machines import (
    CART,
    box,
    cart,
    chain_of_positions,
    estimated_cart,
    learned,
    machine,
)

from benchmarks.springs import springs
from cmz_safe_control import Guard, InputError, NoCertificateError, Transitions, learn
from cmz_safe_control.errors import Cause
from cmz_safe_control.kinds.registry import synthesise
from cmz_safe_control.model.problem import DisturbanceEstimate
from cmz_safe_control.sets.polytope import Polytope
from cmz_safe_control.sets.zonotope import Zonotope

ESTIMATE = DisturbanceEstimate()


def refusal(problem, log):
    with pytest.raises(NoCertificateError) as caught:
        synthesise(problem, log)
    return caught.value


@pytest.mark.parametrize("seed", range(6))
def test_a_stated_bound_covers_the_true_plant_at_every_corner_of_the_limits(seed):
    built = cart(estimation_error=[1e-3 * (seed % 2), 3e-3 * (seed % 2)]).anew(seed)
    certificate = learn(built.problem, built.record(30 + 40 * seed))
    model, noise = certificate.model, built.problem.estimation_error
    corners = np.array(list(product(*[(-1, 1)] * 3))) * np.r_[1 - noise, 1]
    misses = (corners * [1, 1, 2]) @ CART.T - np.c_[corners, np.ones(8)] @ model.theta.T
    worst = np.abs(misses).max(axis=0) + np.diag(built.noise_gain) + noise + CART[:, :2] @ noise
    assert (worst <= certificate.error_bound).all()


@pytest.mark.parametrize(("name", "ceiling"), [("cart", 0.95), ("cartpole", 0.67), ("chain", 0.53)])
def test_the_certified_share_is_within_a_tenth_of_the_ceiling(name, ceiling):
    problem, log = springs(4)[:2] if name == "chain" else (case(name).problem, case(name).data)
    certificate = learn(replace(problem, history=1), log)
    points = np.random.default_rng(0).uniform(
        *problem.state_limits.bounding_box(), (2500, len(problem.states))
    )
    assert (
        0.9 * ceiling
        <= np.mean([certificate.contains(point) for point in points])
        <= ceiling + 0.02
    )


def test_auto_finds_the_history_that_a_stated_bound_needs_and_says_that_it_was_chosen():
    built = chain_of_positions(1).anew(history="auto")
    certificate = learn(built.problem, built.record(500))
    assert (
        certificate.history == 2 and "cannot prove that this history" in certificate.describe()[-1]
    )
    short = refusal(replace(built.problem, history=1), built.record(500))
    assert short.cause is Cause.CONTRADICTION


def test_an_estimate_is_called_one_and_a_proof_is_not():
    estimated, stated = (
        "\n".join(one[2].describe()) for one in (learned(estimated_cart, count=1500), learned(cart))
    )
    assert "not a proof" in estimated and "hold-out test    the bound held on all" in estimated
    assert "proved" not in estimated
    assert "proved" in stated and "estimate" not in stated
    assert all(f"    {name}: " in stated for name in ("position", "speed", "u0"))


def test_the_summary_says_where_the_log_never_came():
    built, log, _ = learned(cart)
    wide = replace(
        built.problem, state_limits=Polytope.from_box([-1, -1], [9, 1]), operating_state=[0.1, 0]
    )
    (line,) = (line for line in learn(wide, log).describe() if "never came near" in line)
    assert "position <= 9" in line and "position >= -1" not in line


def test_a_bound_that_the_end_of_the_log_exceeds_is_refused():
    built = cart(disturbance=ESTIMATE)
    calm = built.record(800)
    built.noise_gain = 2 * built.noise_gain
    error = refusal(built.problem, Transitions.concatenate([calm, built.record(200)]))
    assert error.cause is Cause.ESTIMATE and "of the last 200 steps" in str(error)


@pytest.mark.parametrize("history", [1, 3, "auto"])
@pytest.mark.parametrize("noise", [0, 1e-4, 3e-3, 2e-2])
@pytest.mark.parametrize("controller", ["constant", "measured", "true", "late", "rounded"])
def test_a_log_that_cannot_show_what_a_command_does_is_refused(history, noise, controller):
    plant = [[0.95, 0.1, 0.005], [-0.1, 0.9, 0.1]]
    built = machine(
        plant, [1e-2, 2e-2], disturbance=ESTIMATE, history=history, estimation_error=[noise] * 2
    )
    gain, seen = np.array([[-2.0, -3.0]]), [np.zeros(2)]
    controllers = {
        "constant": lambda *_: np.array([0.3]),
        "measured": lambda _, state: gain @ state,
        "true": lambda *_: gain @ built.x,
        "late": lambda *_: seen.append(built.x) or gain @ seen[-2],
        "rounded": lambda _, state: (gain @ state).round(2),
    }
    assert (
        refusal(built.problem, built.record(1500, controller=controllers[controller])).cause
        is Cause.EXCITATION
    )


def test_steps_that_stand_alone_under_feedback_are_refused_too():
    states = np.random.default_rng(0).uniform(-1, 1, (300, 2))
    inputs = (states @ [[-0.7], [-0.9]]).round(4)
    noise = np.random.default_rng(1).uniform(-1e-2, 1e-2, states.shape)
    steps = Transitions.from_steps(states, inputs, np.c_[states, inputs] @ CART.T + noise)
    assert refusal(cart(disturbance=ESTIMATE).problem, steps).cause is Cause.EXCITATION


def test_steps_of_a_set_point_are_excitation_enough():
    built = estimated_cart()
    aims = np.repeat(built.random.uniform(-0.7, 0.7, 40), 50)
    log = built.record(2000, controller=lambda k, state: 1.3 * (aims[k] - state) - 1.5 * built.x[1])
    assert learn(built.problem, log).error_shares.max() < 0.5


def test_a_log_that_is_too_short_or_too_broken_says_so():
    built, log, _ = learned(estimated_cart, count=1500)
    problem = replace(built.problem, history=12)
    assert "too short for a history of 12" in str(refusal(problem, log[:100]))
    assert "too broken for a history of 12" in str(
        refusal(problem, log[np.arange(len(log)) % 9 > 0])
    )
    assert "too short" in str(refusal(built.problem, log[:0]))


def test_a_refusal_names_the_limit_that_tightening_uses_up():
    built, log, _ = learned(cart)
    tight = replace(built.problem, disturbance=Zonotope.from_box([-1e-3, -0.2], [1e-3, 0.2]))
    error = refusal(tight, log)
    assert error.cause is Cause.DISTURBANCE and "of the room under the limit" in str(error)


def test_limits_with_no_steady_state_inside_are_refused():
    built = machine([[0.9, 0.02]], [1e-3])
    problem = replace(
        built.problem, state_limits=Polytope.from_box([0.6], [1]), operating_state=[0.8]
    )
    assert refusal(problem, built.record(300)).cause is Cause.ACTUATOR


def test_a_machine_too_slow_for_the_horizon_is_refused():
    built = machine([[0.99995, 0, 0], [0, 0.5, 0.1]], [1e-9, 1e-3])
    states, inputs = np.random.default_rng(0).uniform(-1, 1, (2, 200, 2))
    steps = Transitions.from_steps(
        states, inputs[:, :1], np.c_[states, inputs[:, :1]] @ built.plant.T
    )
    assert "settle" in str(refusal(built.problem, steps))


@pytest.mark.parametrize(
    ("keys", "message"),
    [
        ({"history": 49}, "1 to 48 samples"),
        ({"history": 0}, "history must be"),
        ({"input_limits": None}, "needs input_limits"),
        ({"states": tuple("abcdefghijklmnopqrstuvwxy"), "state_limits": box(*[1] * 25)}, "1 to 24"),
    ],
)
def test_a_problem_past_the_limits_is_refused_as_input(keys, message):
    with pytest.raises(InputError, match=message):
        replace(cart().problem, **keys)


def test_the_options_of_the_other_kind_are_refused():
    built, log, _ = learned(cart)
    with pytest.raises(InputError, match="no contraction"):
        learn(built.problem, log, contraction=0.9)


def test_a_slow_log_gives_a_guard_that_keeps_commands_as_slow():
    lagging = [[0.9, 0.1, 0.0], [0, 0.97, 0.02]]
    built = machine(
        lagging, [0, 1e-4], 1, 1.0, disturbance=ESTIMATE, history="auto", estimation_error=[2e-3]
    )
    log = built.record(1200, controller=lambda k, _: np.round([np.sin(k / 40)], 2))
    certificate, built = learn(built.problem, log), built.anew()
    guard, commands = Guard(certificate), []
    for k in range(600):
        commands.append(guard.step(built.measure(), [(-1) ** (k // 130)]).command)
        built.step(commands[-1])
    assert (
        np.abs(np.diff(commands, axis=0)).max() <= 1.05 * np.abs(np.diff(log.inputs, axis=0)).max()
    )
    assert np.ptp(commands) > 1.5 and "u0: 0.03 (0.3 per second)" in " ".join(
        certificate.describe()
    )
