"""Trim, estimation error and delay, each in closed loop at its worst, against the true state."""

from dataclasses import replace
from itertools import product

import numpy as np
import pytest
from support.cases import case
from support.plants import true_contraction, worst_push

from cmz_safe_control import Problem, SafetyFilter, Transitions, check_certificate, learn
from cmz_safe_control.kinds.contractive.estimate_review import review_estimate
from cmz_safe_control.kinds.contractive.monitor import ModelMonitor
from cmz_safe_control.model.problem import DisturbanceEstimate
from cmz_safe_control.sets.matrix_zonotope import MatrixZonotope
from cmz_safe_control.sets.polytope import Polytope

CART = case("cart")
A, B = CART.plant[:, :2], CART.plant[:, 2:]
BOUND = CART.problem.disturbance.bounding_box()[1]
REST, TRIM = np.array([10.0, 0.0]), np.array([5.3])
SHIFTED = {
    "state_limits": Polytope.from_box([9, -1], [11, 1]),
    "input_limits": Polytope.from_box([3], [7]),
    "operating_state": REST,
}
ERROR = np.array([1e-3, 4e-3])
NEAR = MatrixZonotope.from_interval(CART.plant, 0.02)
TILTED = MatrixZonotope(
    np.concatenate([NEAR.generators, np.full((1, 2, 3), 0.01)]), CART.plant + 0.005
)
VARIANTS = {
    "known trim": {**SHIFTED, "operating_input": TRIM},
    "learned trim": {**SHIFTED, "learn_trim": True},
    "learned trim, full prior": {**SHIFTED, "learn_trim": True, "prior": TILTED},
    "error": {"estimation_error": ERROR},
    "error, prior": {"estimation_error": ERROR, "prior": NEAR},
    "delay": {"input_delay": 1},
    "long delay": {"input_delay": 2},
    "delay, no input limits": {"input_delay": 1, "input_limits": None},
    "everything": {**SHIFTED, "learn_trim": True, "estimation_error": ERROR, "input_delay": 1},
}


def record(problem, trim, rng, count=600):
    state, sent, measured = np.zeros(2), [np.zeros(1)] * problem.input_delay, []
    for k in range(count):
        measured.append(state + problem.estimation_error * rng.uniform(-1, 1, 2))
        sent.append(-state @ [1.0, 1.0] + np.sin(k / 15) / 2 + rng.uniform(-1.2, 1.2, 1))
        state = A @ state + B @ sent[k] + BOUND * rng.uniform(-1, 1, 2)
    states, commands = measured + problem.operating_state, sent[problem.input_delay :] + trim
    return Transitions.from_run(states, commands, problem.input_delay)


@pytest.mark.slow
@pytest.mark.parametrize("variant", VARIANTS)
def test_the_true_state_stays_inside_at_the_worst_case(variant):
    problem, rng = replace(CART.problem, **VARIANTS[variant]), np.random.default_rng(0)
    rest, trim = problem.operating_state, TRIM * problem.operating_state.any()
    data = record(problem, trim, rng)
    certificate = learn(problem, data)
    check_certificate(certificate, problem, data)
    assert certificate.operating_input == pytest.approx(trim, abs=0.02)
    assert certificate.share_of_limits > 0.6

    guard, monitor, region = (
        SafetyFilter(certificate),
        ModelMonitor(certificate),
        certificate.invariant_set,
    )
    errors = problem.estimation_error * np.array(list(product((-1, 1), repeat=2)))
    state, seen, farthest = rest.copy(), rest.copy(), 0.0
    in_flight = [certificate.operating_input] * problem.input_delay
    for k in range(3000):
        reckless = trim + 50 * np.sign(np.sin(k / 40)) if k % 700 < 600 else [np.nan]
        answer = guard(np.concatenate([seen, *in_flight]), reckless)
        assert answer.certified
        assert problem.input_limits is None or problem.input_limits.contains(answer.command, 0)
        acting, *in_flight = [*in_flight, answer.command]
        state = rest + A @ (state - rest) + B @ (acting - trim)
        state += worst_push(
            certificate, np.concatenate([state, *in_flight]) - certificate.operating_state
        )
        options = [
            np.concatenate([state + e, *in_flight]) - certificate.operating_state for e in errors
        ]
        before, seen = seen, state + errors[(options @ region.H.T / region.h).max(axis=1).argmax()]
        assert problem.state_limits.contains(state, 0)
        assert k % 10 or monitor.explains(before, acting, seen)
        farthest = max(farthest, abs(state[0] - rest[0]))
    assert farthest > 0.9


def test_a_learned_trim_is_chosen_with_the_gain_on_contractive_limits():
    rng = np.random.default_rng(1)
    plant, offset = np.array([[0.9, 0.05]]), -2.0
    states, inputs = rng.uniform(-10, 10, (80, 1)), rng.uniform(0, 100, (80, 1))
    following = np.hstack([states, inputs]) @ plant.T + offset + rng.uniform(-0.3, 0.3, (80, 1))
    problem = Problem(
        20.0,
        ("temperature",),
        ("power",),
        Polytope.from_box([40], [60]),
        DisturbanceEstimate(1.5),
        Polytope.from_box([0], [100]),
        operating_state=[50],
        learn_trim=True,
    )
    data = Transitions.from_steps(states + 50, inputs, following + 50)
    certificate = learn(problem, data)
    assert certificate.covers_limits
    assert certificate.operating_input == pytest.approx(40, abs=1.5)
    assert certificate.model_set.contains([[0.9, 0.05, offset]])
    assert certificate.model_set.as_cmz().contains([[0.9, 0.05, offset]])
    lower, upper = certificate.model_set.bounding_box()
    assert lower[0, 2] < offset < upper[0, 2] < offset + 0.5
    assert true_contraction(certificate, plant, offset) <= certificate.contraction

    review = review_estimate(certificate, data)
    assert (review.hold_out_steps, review.exceeded, review.fragile) == (20, 0, False)
    wider = replace(problem, disturbance=DisturbanceEstimate(review.surviving_margin * 0.999))
    assert learn(wider, data).contraction < 1


def test_a_rougher_end_of_the_log_shows_in_the_review():
    following = CART.data.next_states.copy()
    following[-20, 1] += 0.008
    data = replace(CART.data, next_states=following)
    certificate = learn(replace(CART.problem, disturbance=DisturbanceEstimate(1.1)), data)
    review = review_estimate(certificate, data)
    assert review.exceeded >= 1
    assert review.fragile
