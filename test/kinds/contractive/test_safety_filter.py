import pickle

import cvxpy as cp
import numpy as np
import pytest
from support.cases import BOXED, case
from support.plants import worst_push

from benchmarks.baselines import corners
from cmz_safe_control import InputError, SafetyFilter
from cmz_safe_control.kinds.contractive import safety_filter
from cmz_safe_control.kinds.contractive.facet_bounds import FacetBounds


def states_near_the_edge(certificate, count, rng):
    region = certificate.invariant_set
    rays = rng.normal(size=(count, region.dimension)) * region.bounding_box()[1]
    edge = rays / (rays @ region.H.T / region.h).max(axis=1, keepdims=True)
    return edge * np.minimum(rng.uniform(0.9, 1.05, (count, 1)), 1.0)


@pytest.mark.slow
@pytest.mark.parametrize("name", BOXED)
def test_a_hundred_thousand_reckless_steps_break_no_limit(name):
    stored, rng = case(name), np.random.default_rng(0)
    guard, problem = SafetyFilter(stored.certificate), stored.problem
    reach, strength = problem.state_limits.bounding_box()[1], problem.input_limits.bounding_box()[1]
    nominals = np.repeat(3 * strength * rng.normal(size=(2000, len(strength))), 50, axis=0)
    state, visited, sent = np.zeros(len(reach)), [], []
    for nominal in nominals:
        answer = guard(state, nominal)
        assert answer.certified
        state = stored.plant @ np.concatenate([state, answer.command])
        state += worst_push(stored.certificate, state)
        visited.append(state)
        sent.append(answer.command)
    assert (np.abs(sent) <= strength).all()
    assert 0.99 < (np.abs(visited) / reach).max() <= 1
    assert np.abs(visited)[:, 0].max() > 0.9 * reach[0]


@pytest.mark.parametrize("name", ["paper_t5", "skewed_3x2", "cart", "drone"])
def test_answers_are_safe_for_every_model_and_pass_a_second_time(name):
    certificate, rng = case(name).certificate, np.random.default_rng(1)
    guard, design = SafetyFilter(certificate), certificate.design()
    loop, rows, scaling = design.loop, design.shape.rows, certificate.model_set.scaling
    for state in states_near_the_edge(certificate, 25, rng):
        own = certificate.command(state)
        assert not guard(state, own).intervened
        answer = guard(state, own + 30 * rng.normal(size=len(own)))
        assert bool(answer.limit) == answer.intervened
        regressors = np.tile(scaling.regressors(state[None], answer.command[None]), (len(rows), 1))
        assert (loop.model_set.support(rows, regressors)[0] + loop.model_set.push(rows) <= 1).all()
        again = guard(state, answer.command)
        assert not again.intervened
        assert np.array_equal(again.command, answer.command)


@pytest.mark.parametrize("name", ["skewed_3x2", "cart", "drone"])
def test_the_replacement_is_the_nearest_certified_command(name):
    certificate, rng = case(name).certificate, np.random.default_rng(2)
    guard, bounds = SafetyFilter(certificate), FacetBounds(certificate)
    limits = certificate.problem.input_limits
    for state in states_near_the_edge(certificate, 15, rng):
        own, left, _ = bounds.at(state)
        nominal, command = 5 * rng.normal(size=len(own)), cp.Variable(len(own))
        safe = [bounds.effect @ (command - own) + bounds.doubt @ cp.abs(command - own) <= left]
        safe += [] if limits is None else [limits.H @ command <= limits.h]
        distance = cp.Problem(cp.Minimize(cp.norm(command - nominal)), safe).solve(cp.CLARABEL)
        assert np.linalg.norm(guard(state, nominal).command - nominal) == pytest.approx(
            distance, abs=1e-4
        )


def test_a_command_with_room_to_spare_on_the_true_plant_passes():
    cart, rng = case("cart"), np.random.default_rng(3)
    guard, region = SafetyFilter(cart.certificate), cart.certificate.invariant_set
    noise_reach, passed = np.abs(region.H @ cart.problem.disturbance.generators).sum(axis=1), 0
    for state in states_near_the_edge(cart.certificate, 300, rng):
        nominal = rng.uniform(-2, 2, 1)
        if (region.H @ cart.plant @ np.r_[state, nominal] + noise_reach <= region.h - 0.004).all():
            assert not guard(state, nominal).intervened
            passed += 1
    assert passed > 100


def test_the_limit_behind_an_intervention_is_named():
    guard = pickle.loads(pickle.dumps(SafetyFilter(case("cart").certificate)))
    assert guard([0, 0], [2.0])[1:] == (True, False, "")
    assert guard([0, 0], 9).command == [2.0]
    assert guard([0, 0], [9]).limit == "force <= 2"
    assert guard([0, -0.99], [-2]).limit == "velocity >= -1"
    assert guard([0.99, 0.1], [2]).limit == "position <= 1"
    assert (
        SafetyFilter(case("drone").certificate)([0, 0, 0, 0.99, 0, 0], [0, 2, 0]).limit == "vy <= 1"
    )


@pytest.mark.parametrize("name", ["cart", "drone"])
def test_wild_commands_and_states_get_an_answer_inside_the_input_limits(name):
    certificate = case(name).certificate
    guard, (m, n) = SafetyFilter(certificate), certificate.gain.shape
    for size in (np.nan, np.inf, 1e308, -1e12):
        answer = guard(np.full(n, 0.1), np.full(m, size))
        assert answer.certified
        assert answer.intervened
        assert certificate.problem.input_limits.contains(answer.command, 0)
    for size in (1.2, 50, 1e200):
        answer = guard(np.full(n, size), np.zeros(m))
        assert not answer.certified
        assert certificate.problem.input_limits.contains(answer.command, 0)
        assert answer.command == pytest.approx(np.full(m, -2), abs=1e-3)
    for state, command in (([np.nan] * n, [0] * m), ([0] * (n + 1), [0] * m), ([0] * n, [0] * 4)):
        with pytest.raises(InputError):
            guard(state, command)


def test_the_sets_own_corners_count_as_inside():
    certificate = case("cart").certificate
    guard, region = SafetyFilter(certificate), certificate.invariant_set
    assert all(guard(corner, [0]).certified for corner in corners(region.H, region.h))


@pytest.mark.parametrize("wrong", [None, np.full(3, 50.0), np.full(3, np.nan)])
def test_a_failing_solver_never_lets_an_unsafe_command_out(monkeypatch, wrong):
    guard, state = SafetyFilter(case("drone").certificate), [0, 0.99, 0, 0, 0, 0]
    with monkeypatch.context() as patch:
        patch.setattr(safety_filter, "nearest_point", lambda *arguments: wrong)
        answer = guard(state, [2, 1, 0])
    assert answer.intervened
    assert not guard(state, answer.command).intervened
