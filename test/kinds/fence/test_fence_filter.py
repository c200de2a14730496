"""A guard with a fence, against a simulated base that it has only seen in a log."""

import copy
import pickle
from dataclasses import replace
from itertools import chain, repeat

import numpy as np
import pytest
from support.wheeled import (
    Base,
    Build,
    certificate_for,
    drive,
    joystick,
    problem_for,
    record,
    scripted,
    usual_certificate,
)

from cmz_safe_control import Guard, InputError, Transitions, learn

FULL, ZERO = (0.8, 0.0), (0.0, 0.0)


def certified(answers):
    return np.mean([answer.certified for answer in answers])


def commands(answers):
    return np.array([answer.command for answer in answers])


def started(pose=(0.0, -1.0, 0.0), policy=""):
    base, guard = Base(pose=pose, seed=1), Guard(usual_certificate(), policy)
    drive(base, guard, repeat(ZERO), 10)
    return base, guard


def flower(corners):
    angles = np.linspace(0, 2 * np.pi, corners, endpoint=False)
    return ((2.5 + 0.5 * np.sin(7 * angles)) * [np.cos(angles), np.sin(angles)]).T.tolist()


@pytest.mark.slow
@pytest.mark.parametrize(
    ("build", "keys"),
    [
        (Build(), {}),
        (Build(0.1, 0.3, 0.7, 0.3, 100), {"input_delay": 2}),
        (
            Build(0.1, lower=(-2, -1.5), upper=(2, 1.5), braking=2),
            {"fence": {"inside": flower(200)}},
        ),
    ],
)
def test_a_reckless_driver_is_only_ever_slowed_and_never_crosses(build, keys):
    log = Transitions.from_run(*record(build, 120), keys.get("input_delay", 0))
    guard = Guard(learn(problem_for(build, **keys), log))
    answers, nominals, gaps = drive(Base(build, seed=1), guard, joystick(build, 5, (0.3, 6)), 3000)
    sent = commands(answers)
    assert 0 < gaps.min() < 0.1
    assert certified(answers) > (0.98 if build.delay < 0.3 else 0.93)  # a slow spin needs room
    assert (np.abs(sent) <= np.abs(nominals)).all() and (sent * nominals >= 0).all()
    far = np.r_[False, gaps[:-1] > 1.6 * guard.certificate.stopping_distance(0) + 0.1]
    assert (sent[far] == nominals[far]).all()
    assert all(bool(answer.limit) == answer.intervened for answer in answers)


@pytest.mark.parametrize(
    ("pose", "speed", "limit"),
    [((0, -1, 0), 0.8, "fence.inside"), ((-1.5, -0.5, -np.pi / 2), -0.4, "fence.keep_out[0]")],
)
def test_it_stops_just_short_and_can_turn_and_leave_all_certified(pose, speed, limit):
    base, guard = started(pose)
    answers, _, gaps = drive(base, guard, repeat((speed, 0)), 300)
    assert 0 < gaps.min() <= gaps[-1] < 0.06
    assert answers[-1].limit == limit
    leaving, nominals, gaps = drive(base, guard, chain([(0, 1.5)] * 42, repeat((speed, 0))), 90)
    assert (commands(leaving)[:42] == nominals[:42]).all()
    assert gaps[-1] > 0.5 and certified(answers + leaving) == 1


@pytest.mark.parametrize("x", [2.9, 3.0, 3.1, 6.0])
def test_a_robot_that_starts_outside_can_only_come_back(x):
    base, guard = started((x, -1, 0))
    answers, _, _ = drive(base, guard, repeat(FULL), 20)
    assert not commands(answers).any() and "past the fence" in answers[-1].cause
    answers, _, gaps = drive(base, guard, chain([(0, 1.5)] * 42, repeat(FULL)), 190)
    assert gaps[-1] > 0 and answers[-1].certified and not guard.withdrawal


def test_a_robot_that_starts_on_a_corner_can_drive_in():
    base, guard = started((-3, -2, np.pi / 4))
    assert drive(base, guard, repeat(FULL), 60)[2][-1] > 0


def test_zero_silence_and_nonsense_stop_it_and_a_set_point_is_refused():
    base, guard = started()
    drive(base, guard, repeat(FULL), 20)
    guard.see(base.measure())
    for answer in (guard.filter(ZERO), guard.hold(np.ones(2)), guard.filter([np.nan, 1])):
        assert answer.certified and not answer.command.any()
    assert guard.filter([5, -5]).command.tolist() == [0.8, -1.5]
    assert guard.filter([5, 0]).limit == "input_limits"
    with pytest.raises(InputError, match="takes no set-point"):
        guard.steer({"x": 0.0})


def test_a_command_beyond_the_log_is_slowed_and_a_speed_beyond_it_is_not_certified():
    certificate = usual_certificate()
    wider = problem_for(replace(Build(), upper=(2.0, 1.5)))
    guard = Guard(replace(certificate, fenced=wider))
    answers = [guard.step([-2 + 0.06 * k, -1, 0, 1.2, 0], [2, 0]) for k in range(3)]
    assert answers[-1].command[0] == 0.8 and "log" in answers[-1].limit
    assert "faster than in the log" in answers[-1].cause


def test_driving_and_turning_at_once_is_slowed_if_the_log_never_did_both():
    legs = [(0.8, 0, 2), (0, 0, 2), (0, 1.5, 2), (0, 0, 1), (-0.4, 0, 2), (0, -1.5, 2), (0, 0, 1)]
    guard = Guard(certificate_for(Build(), scripted(Build(), legs)))
    answers = [guard.step([-1, -1, 0, 0, 0], nominal) for nominal in (FULL, (0, 1.5), (0.8, -1.5))]
    assert commands(answers).tolist() == [[0.8, 0], [0, 1.5], [0.4, -0.75]]
    assert "log" in answers[-1].limit and "at once, to 50%" in "".join(guard.certificate.describe())


def test_a_pose_that_is_not_at_the_axle_does_not_swing_over_the_fence():
    build = Build(offset=0.08)
    guard = Guard(certificate_for(build))
    assert guard.certificate.stopping.pivot == pytest.approx(-0.08, abs=0.005)
    nominals = scripted(build, [(-0.4, 0, 8), (0, 1.5, 5)])
    answers, _, gaps = drive(Base(build, (0, -1, np.pi / 2)), guard, nominals, 260)
    assert 0 < gaps.min() < 0.06 and certified(answers) > 0.98


def test_steering_to_and_fro_does_not_creep_over_the_fence():
    build = Build(half_track=0.25)  # wheels that are busy turning do not brake
    guard, base = Guard(certificate_for(build)), Base(build, (2, -1, 0))
    nominals = scripted(build, [(0.8, 1.5, 0.4), (0.8, -1.5, 0.4)])
    answers, _, gaps = drive(base, guard, chain([FULL] * 38, nominals), 1200)
    assert 0 < gaps.min() < 0.1 and commands(answers)[-100:, 1].any()


@pytest.mark.parametrize("speed", [0.8, 0.05, -0.4])
def test_a_pose_that_freezes_stops_the_robot_until_it_moves_again(speed):
    base, guard = started((-1, -1, 0), "fallback")
    drive(base, guard, repeat((speed, 0)), 20)
    frozen = base.measure()[:3]
    for _ in range(200):
        answer = guard.step([*frozen, *base.measure()[3:]], (speed, 0))
        base.step(answer.command)
    assert "pose does not move" in answer.cause and answer.limit and not answer.command.any()
    assert abs(base.state[0] - frozen[0]) < guard.certificate.stopping_distance(0)
    answers, _, _ = drive(base, guard, repeat((speed, 0)), 5)
    assert answers[-1].certified and not answers[-1].intervened


def test_being_slowed_or_stopped_downstream_is_no_fault():
    random = np.random.default_rng(0)
    shares = chain.from_iterable(
        [random.choice([0, 0.4, 1, 1], 2)] * random.integers(2, 40) for _ in range(1000)
    )
    base, guard = started(policy="fallback")
    answers, _, gaps = drive(base, guard, joystick(Build(), 2), 2500, lambda u: u * next(shares))
    assert not guard.withdrawal and certified(answers) > 0.98 and gaps.min() > 0


def test_a_bumper_is_no_fault():
    base, guard = started(policy="fallback")
    drive(base, guard, repeat(FULL), 30)
    base.state[3] = 0.0
    answers, _, _ = drive(base, guard, repeat(FULL), 30, lambda command: ZERO)
    assert not guard.withdrawal and certified(answers[1:]) == 1


def test_every_command_may_be_a_sample_late():
    base, guard = Base(replace(Build(), delay=0.08)), Guard(usual_certificate(), "fallback")
    _, _, gaps = drive(base, guard, joystick(Build(), 3, (0.3, 6)), 2000)
    assert not guard.withdrawal and gaps.min() > 0


@pytest.mark.parametrize(
    ("pose", "nominal"), [((1.3, -1, 0), FULL), ((-2.5, -1.7, 0.35), (0.8, -0.4))]
)
def test_the_states_may_stop_at_any_moment_until_the_controllers_timeout(pose, nominal):
    base, guard = Base(Build(delay=0.05), pose), Guard(usual_certificate())
    places = []
    for _ in range(70):
        answer, blind = guard.step(base.measure(), nominal), copy.deepcopy(base)
        for command in [answer.command] * 4 + [ZERO] * 25:  # a sample late, and three of timeout
            blind.step(command)
            places.append(blind.place)
        base.step(answer.command)
    assert 0.03 < guard.certificate.fence.gaps(places).min() < 0.08  # as short as in any stop


@pytest.mark.parametrize("jump", [(0.02, 0, 0), (0, 0.4, 0), (0, 0, 0.5), (-1, 0, 0)])
def test_a_jump_of_the_pose_costs_one_sample(jump):
    base, guard = started((0, -1.2, 0), "fallback")
    drive(base, guard, repeat(FULL), 20)
    base.state[:3] = np.add(base.state[:3], jump).tolist()
    answers, _, gaps = drive(base, guard, repeat(FULL), 200)
    assert answers[0].cause == "the pose jumped" and certified(answers[1:]) == 1
    assert 0 < gaps.min() < 0.06


def test_whole_turns_of_the_yaw_change_nothing():
    base, wrapped = started()
    unwrapped, nominals = pickle.loads(pickle.dumps(wrapped)), joystick(Build(), 4)
    for turns in range(400):
        state, nominal = base.measure(), next(nominals)
        answer = wrapped.step(state, nominal)
        other = unwrapped.step(state + np.array([0, 0, 20 * np.pi * turns, 0, 0]), nominal)
        assert other.command == pytest.approx(answer.command) and other.cause == answer.cause
        base.step(answer.command)


def weak_stop(policy):
    base, guard = started((-2.5, -1, 0), policy)
    base.change(braking=0.5)
    answers, _, _ = drive(base, guard, chain([FULL] * 40, repeat(ZERO)), 90)
    return base, guard, answers


def test_after_going_too_far_it_widens_its_margin_and_goes_on_uncertified():
    base, guard, answers = weak_stop("")
    assert "forward, further than its bound" in answers[-1].cause
    answers, _, gaps = drive(base, guard, repeat(FULL), 300)
    assert 0 < gaps.min() < 0.15 and not guard.withdrawal and not certified(answers)
    base.change(braking=1.0)
    answers, _, _ = drive(base, guard, joystick(Build(), 1), 1500)
    assert certified(answers[-100:]) > 0.9


def test_or_it_stops_until_it_is_reset():
    base, guard, _ = weak_stop("fallback")
    answers, _, _ = drive(base, guard, repeat(FULL), 10)
    assert "further than its bound" in guard.withdrawal and not commands(answers).any()
    guard.reset()
    answers, _, _ = drive(base, guard, repeat(FULL), 10)
    assert not answers[0].certified and answers[-1].certified and not answers[-1].intervened


@pytest.mark.parametrize(("slide", "direction"), [((0.001, 0), "forward"), ((0, 0.02), "sideways")])
def test_a_robot_that_does_not_stay_at_rest_is_noticed(slide, direction):
    base, guard = started(policy="fallback")
    for _ in range(30):
        base.state[:2] = np.add(base.state[:2], slide).tolist()
        drive(base, guard, repeat(ZERO), 1)
    assert direction in guard.withdrawal
