"""What a tube's guard does with nominal commands, set-points, gaps and bound violations."""

import pickle

import numpy as np
import pytest
from support.linear_machines import cart, estimated_cart, learned, machine

from cmz_safe_control import Guard, InputError, SafetyFilter, learn
from cmz_safe_control.model.problem import DisturbanceEstimate
from cmz_safe_control.sets.zonotope import Zonotope

STILL = np.zeros(2)


def started(build, policy=""):
    built, _, certificate = learned(build, count=1500 if build is estimated_cart else 600)
    built, guard = built.anew(), Guard(certificate, policy)
    for _ in range(certificate.history):
        guard.observe(built.measure(), [0.0])
        built.step(np.zeros(1))
    return built, guard


def drive(built, decide, steps, w=None):
    answers = []
    for _ in range(steps):
        answers.append(decide(built.measure()))
        built.step(answers[-1].command, w)
        assert built.keeps_limits(answers[-1].command)
    return answers


@pytest.mark.parametrize("build", [cart, estimated_cart])
def test_a_safe_command_passes_bit_for_bit(build):
    built, guard = started(build)
    for k in range(200):
        nominal = built.regulator() @ built.x + 0.3 * np.sin(k / 3)
        answer = guard.step(built.measure(), nominal)
        assert answer.command.tolist() == nominal.tolist()
        assert answer[1:] == (True, False, "", "")
        built.step(answer.command)


def test_a_command_on_its_limit_passes_and_one_past_it_is_clipped_by_name():
    _, guard = started(cart)
    assert guard.step(STILL, [2.0])[1:] == (True, False, "", "")
    guard.reset()
    answer = guard.step(STILL, [-7.0])
    assert answer.command.tolist() == [-2.0] and answer[1:4] == (True, True, "u0 >= -2")


def test_a_nominal_command_passes_if_and_only_if_cvxpy_finds_a_plan_for_it():
    import cvxpy as cp

    certificate, random = learned(cart)[2], np.random.default_rng(0)
    scaling, rows = certificate.model.scaling, certificate.constraints.matrix
    given, plan = cp.Parameter(4), cp.Variable(3)
    deepest = cp.Problem(cp.Minimize(cp.norm(rows @ cp.hstack([given, plan]), "inf")))
    verdicts = []
    for state, nominal in zip(
        random.uniform(0.3, 1, (60, 2)), random.uniform(-2, 2, (60, 1)), strict=True
    ):
        given.value = np.r_[scaling.states(state), 1.0, nominal / scaling.input_scale]
        depth, answer = deepest.solve(cp.HIGHS), Guard(certificate).step(state, nominal)
        if abs(depth - 1) > 3e-3:
            verdicts.append(depth < 1)
            assert (answer.certified and not answer.intervened) == verdicts[-1]
    assert 10 < sum(verdicts) < 50


@pytest.mark.parametrize(
    ("state", "nominal", "limit"),
    [
        ((0.8, 0.75), 2.0, "position <= 1"),
        ((-0.8, -0.75), -2.0, "position >= -1"),
        ((-0.9, 0.95), 2.0, "speed <= 1"),
    ],
)
def test_the_limit_named_is_the_reason_even_while_it_is_far(state, nominal, limit):
    answer = Guard(learned(cart)[2]).step(state, [nominal])
    assert answer.certified and answer.intervened and answer.limit == limit


@pytest.mark.parametrize("build", [cart, estimated_cart])
def test_pushing_against_a_limit_does_not_chatter(build):
    built, guard = started(build)
    answers = drive(built, lambda state: guard.step(state, [2.0]), 300)[150:]
    changes = np.diff([answer.command[0] for answer in answers])
    assert built.x[0] > 0.9 and np.abs(changes).mean() < 0.04 * 4
    assert {answer.limit for answer in answers} == {f"{built.problem.states[0]} <= 1"}


@pytest.mark.parametrize("aim", [0.5, -0.7])
def test_a_set_point_is_reached_against_a_constant_disturbance(aim):
    built, guard = started(cart)
    answers = drive(built, lambda state: guard.track(state, {"position": aim}), 400, np.ones(2))
    assert built.x[0] == pytest.approx(aim, abs=1e-4) and answers[-1][1:] == (True, False, "", "")


def test_a_set_point_within_the_tube_of_a_limit_is_reached_with_small_commands():
    built, guard = started(estimated_cart)
    aim = 1 - 0.7 * guard.certificate.error_shares[0]
    answers = drive(built, lambda state: guard.track(state, {"x0": aim}), 500)[-100:]
    assert built.x[0] == pytest.approx(aim, abs=0.02)
    assert all(answer.certified and abs(answer.command[0]) < 0.1 for answer in answers)


def test_a_set_point_past_a_limit_is_approached_and_the_limit_named():
    built, guard = started(cart)
    answers = drive(built, lambda state: guard.track(state, {"position": 1e9}), 300)
    assert built.x[0] > 0.85 and answers[-1].certified and answers[-1].limit == "position <= 1"


@pytest.mark.parametrize(
    "aim", [{}, {"height": 1}, {"position": float("nan")}, {"position": "1"}, [1]]
)
def test_a_bad_set_point_is_refused(aim):
    with pytest.raises(InputError, match="set-point"):
        started(cart)[1].track(STILL, aim)


def test_answers_are_uncertified_until_the_history_is_full_and_again_after_a_reset():
    built, guard = started(estimated_cart)
    needed = guard.certificate.history - 1
    drive(built, lambda state: guard.step(state, [2.0]), 4)
    guard.reset()
    answers = drive(built, lambda state: guard.step(state, [2.0]), needed + 60)
    assert not any(answer.certified for answer in answers[:needed])
    assert "earlier samples" in answers[0].cause and answers[-1].certified


def test_a_guard_that_was_reset_answers_as_a_new_one():
    built, guard = started(estimated_cart)
    drive(built, lambda state: guard.step(state, [2.0]), 30)
    drive(built, lambda state: guard.track(state, {"x0": 0.2}), 30)
    guard.reset()
    new = Guard(guard.certificate)
    for _ in range(40):
        state = built.measure()
        answer, expected = guard.step(state, [-1.5]), new.step(state, [-1.5])
        assert answer.command == pytest.approx(expected.command, abs=1e-6)
        assert answer[1:] == expected[1:]
        built.step(answer.command)


def test_one_bad_measurement_is_not_certified_and_the_guard_goes_on():
    built, guard = started(estimated_cart)
    answer = guard.step(built.measure() + 3 * guard.certificate.error_bound, [0.1])
    assert not answer.certified and "exceeds the bound" in answer.cause
    built.step(answer.command)
    assert drive(built, lambda state: guard.step(state, [0.1]), 80)[-1].certified


@pytest.mark.parametrize(
    ("build", "policy", "size", "withdrawn"),
    [
        (cart, "", 3, True),
        (cart, "retreat", 3, False),
        (estimated_cart, "fallback", 3, True),
        (estimated_cart, "", 30, True),
    ],
)
def test_the_policy_and_the_size_of_an_error_decide_a_withdrawal(build, policy, size, withdrawn):
    built, guard = started(build, policy)
    built.x[0] += size * guard.certificate.error_bound[0]
    answers = drive(built, lambda state: guard.step(state, [0.0]), 80)
    assert bool(guard.withdrawal) == withdrawn != answers[-1].certified
    guard.reset()
    assert not guard.withdrawal


def test_errors_that_persist_withdraw_and_the_retreat_still_holds_an_unstable_machine():
    built = machine([[1.05, 0.2]], [0.01], disturbance=DisturbanceEstimate())
    guard = Guard(learn(built.problem, built.record(400)))
    built = built.anew()
    drive(built, lambda state: guard.step(state, [0.0]), 30)
    built.noise_gain = 1.5 * guard.certificate.error_bound[:, None]
    answers = drive(built, lambda state: guard.step(state, [2.0]), 200, -np.ones(1))
    assert "of the last 100 steps" in guard.withdrawal and not answers[-1].certified
    assert abs(built.x[0]) < 0.9


def test_from_outside_the_limits_the_nominal_command_is_ignored_and_the_machine_comes_back():
    built, guard = started(cart)
    guard.reset()
    built.x[:] = 1.6, 0.5
    answers = []
    for _ in range(120):
        answers.append(guard.step(built.measure(), [2.0]))
        built.step(answers[-1].command)
    assert not answers[0].certified and answers[0].command[0] < 0
    assert answers[-1].certified and not guard.withdrawal


@pytest.mark.parametrize("nominal", [np.nan, np.inf, 1e300])
@pytest.mark.parametrize("position", [0.0, 1e12])
def test_absurd_numbers_give_a_command_inside_the_limits(nominal, position):
    answer = Guard(learned(cart)[2]).step([position, 0.0], [nominal])
    assert abs(answer.command[0]) <= 2 and answer.intervened and answer.certified == (not position)


def test_limits_far_from_zero_and_of_odd_size_change_nothing():
    from dataclasses import replace

    from cmz_safe_control import Transitions
    from cmz_safe_control.sets.polytope import Polytope

    built, log, certificate = learned(cart)
    units, origin, force = np.array([1e3, 1e-4]), np.array([5e6, 0.0]), 1e5
    problem = replace(
        built.problem,
        state_limits=Polytope.from_box(origin - units, origin + units),
        input_limits=Polytope.from_box([0.0], [4 * force]),
        disturbance=Zonotope(built.noise_gain * units[:, None], STILL),
        operating_state=origin,
    )
    moved = (
        origin + units * log.states,
        force * (log.inputs + 2),
        origin + units * log.next_states,
    )
    answer = Guard(learn(problem, Transitions.from_steps(*moved))).step(
        origin + units * [0.8, 0.75], [4 * force]
    )
    plain = Guard(certificate).step([0.8, 0.75], [2.0])
    assert answer.certified and answer.command / force - 2 == pytest.approx(plain.command, abs=1e-4)


def test_a_guard_survives_pickling():
    built, guard = started(estimated_cart)
    drive(built, lambda state: guard.step(state, [2.0]), 20)
    state, copy = built.measure(), pickle.loads(pickle.dumps(guard))
    assert copy.step(state, [2.0]).command == pytest.approx(guard.step(state, [2.0]).command)


def test_the_safety_filter_points_to_the_guard():
    with pytest.raises(InputError, match="Guard"):
        SafetyFilter(learned(cart)[2])
