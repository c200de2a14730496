"""With a stated bound, a certified step is followed by another, on the true plant."""

import numpy as np
import pytest
from support.linear_machines import CART, cart, chain, chain_of_positions, learned, machine

from cmz_safe_control import Guard
from cmz_safe_control.sets.polytope import Polytope
from cmz_safe_control.sets.zonotope import Zonotope

DIAMOND = Polytope([[1, 1], [-1, -1], [1, -0.5], [-0.6, 1], [0, -1]], [1, 1.2, 1, 1, 0.8])
TRIANGLE = Polytope([[1, 1], [-1, 0.3], [0.2, -1]], [1, 1, 1])


def unstable_tank():
    return machine([[1.05, 0.2]], [0.01])


def delayed_cart():
    return cart(input_delay=3)


def noisy_cart_in_a_diamond():
    return cart(state_limits=DIAMOND, estimation_error=[2e-3, 4e-3])


def slanted_inputs():
    return machine([[1, 0.1, 0.1, 0], [-0.1, 1, 0.03, 0.1]], [2e-3, 2e-3], input_limits=TRIANGLE)


def cart_disturbed_along_a_line():
    built = cart(disturbance=Zonotope(0.05 * CART[:, 2:], np.zeros(2)))
    built.noise_gain = np.c_[0.05 * CART[:, 2:], np.zeros(2)]
    return built


def delayed_positions():
    return chain_of_positions(1).anew(0, input_delay=2)


MACHINES = {
    "one unstable state": (unstable_tank,),
    "cart": (cart,),
    "delay": (delayed_cart,),
    "polytope and estimation error": (noisy_cart_in_a_diamond,),
    "polytope of inputs": (slanted_inputs,),
    "flat disturbance": (cart_disturbed_along_a_line,),
    "8 states": (chain, 4),
    "12 states and a prior": (chain, 6, 1e-3),
    "24 states and a prior": (chain, 12, 4e-5),
    "1 of 2 states hidden": (chain_of_positions, 1),
    "hidden and delayed": (delayed_positions,),
    "3 of 6 states hidden": (chain_of_positions, 3),
}


def worst_disturbance(built, ahead):
    """Return the corner of the disturbance that most adds to the largest state so far ahead."""
    n = len(built.plant)
    motion = np.linalg.matrix_power(built.plant[:, :n], ahead)
    rows = built.problem.state_limits.H @ motion[: len(built.truth)]
    nearest = (rows @ built.x / built.problem.state_limits.h).argmax()
    return np.where(rows[nearest] @ built.noise_gain < 0, -1.0, 1.0)


@pytest.mark.parametrize("name", MACHINES)
def test_no_certified_step_is_followed_by_an_uncertified_one_or_a_violation(name):
    built, _, certificate = learned(*MACHINES[name], count=40 if "24" in name else 600)
    built, guard = built.anew(), Guard(certificate)
    limits, random = built.problem.state_limits, built.random
    lower, upper = built.problem.input_limits.bounding_box()
    for _ in range(certificate.model.layout.commands):
        guard.observe(built.measure(), 0 * lower)
        built.step(0 * lower)
    depth = interventions = 0
    for k in range(900):
        if k % 60 == 0 or (k > 600 and random.random() < 0.3):
            nominal, ahead = (
                1.1 * np.where(random.random(len(lower)) < 0.5, lower, upper),
                random.integers(1, 8),
            )
        state = built.measure(worst=True)
        if 400 <= k < 500:
            answer = guard.track(state, {built.problem.states[0]: 5.0})
        else:
            answer = guard.step(state, nominal)
        assert answer.certified, (k, answer)
        built.step(answer.command, worst_disturbance(built, ahead))
        assert built.keeps_limits(answer.command), k
        depth = max(depth, (limits.H @ built.truth / limits.h).max())
        interventions += answer.intervened and not answer.limit.startswith("u")
    assert depth > 0.85 and interventions > 50


def test_the_last_plan_alone_keeps_the_limits_when_the_solver_fails(monkeypatch):
    built, _, certificate = learned(cart)
    built, guard = built.anew(), Guard(certificate)
    for k in range(300):
        if k == 9:  # at full speed, towards the wall
            monkeypatch.setattr(
                "cmz_safe_control.kinds.tube.program.Program.solve", lambda *_: None
            )
        answer = guard.step(built.measure(), [2.0])
        built.step(answer.command, np.ones(2))
        assert answer.certified and built.keeps_limits(answer.command)


def test_a_solver_that_lies_gets_nothing_unsafe_out(monkeypatch):
    from cmz_safe_control.kinds.tube.program import Program, Proposal

    built, _, certificate = learned(cart)
    built, guard, honest = built.anew(), Guard(certificate), Program.solve
    guard.step(built.measure(), [0.0])

    def lie(program, xi, target):
        found = honest(program, xi, target)
        return found and found._replace(plan=found.plan + built.random.choice([0.05, 1, np.nan]))

    monkeypatch.setattr(Program, "solve", lie)
    monkeypatch.setattr(Program, "solve_with", lambda *_: Proposal(np.ones(4), np.zeros(0)))
    built.step(np.zeros(1))
    for _ in range(200):
        answer = guard.step(built.measure(), [2.0])
        built.step(answer.command, np.ones(2))
        assert answer.certified and built.keeps_limits(answer.command)
