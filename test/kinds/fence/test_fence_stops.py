"""Robots outside the fitted form: their stops are bounded by the log, or they are refused."""

import json
from collections import Counter
from dataclasses import replace
from functools import cache
from itertools import repeat

import numpy as np
import pytest
from support.wheeled import (
    Base,
    Build,
    certificate_for,
    drive,
    problem_for,
    record,
    usual_certificate,
)

from cmz_safe_control import (
    Guard,
    InputError,
    InvalidCertificateError,
    NoCertificateError,
    Transitions,
    capacity,
    check_certificate,
    learn,
)
from cmz_safe_control.experiments.campaign_drive_loop import DriveJudge
from cmz_safe_control.experiments.campaign_drives import Drive, random_robot
from cmz_safe_control.experiments.campaign_judge import VIOLATION
from cmz_safe_control.files.certificate_file import certificate_from_json, certificate_to_json
from cmz_safe_control.kinds.fence import bounds, coverage
from cmz_safe_control.kinds.fence.stopping import Tail
from cmz_safe_control.kinds.registry import kind_of
from cmz_safe_control.sets.polytope import Polytope

DRIVES = {
    "integral action": Drive(6, integral=1, friction=0.6),
    "overshooting integral": Drive(5, integral=2),
    "wound-up integral": Drive(20, acceleration=1.6, integral=2, friction=0.6),
    "drag": Drive(0.15, drag=2),
    "skids": Drive(25, grip=1.5),
    "cap": Drive(8, acceleration=2, cap=0.4),
}
SLOW = Build(sample_time=0.1)


def robot(name):
    drawn = random_robot(np.random.default_rng(3))
    limits = Polytope.from_box([-0.5, -1.5], [1, 1.5])
    problem = replace(drawn.problem, sample_time=0.05, input_limits=limits)
    return replace(drawn, problem=problem, drives=[DRIVES[name], Drive(8)], units=[1.0, 1.5])


@cache
def keyboard_log(name, whole_stop=True, holds=(20, 60)):
    machine, random, commands = robot(name), np.random.default_rng(0), []
    commands += [[1.0, 0.0]] * 300 * whole_stop + [[0.0, 0.0]] * 600 * whole_stop
    while len(commands) < 3300:
        keys = [random.choice([-0.5, 0, 0, 1, 1]), random.choice([-1.5, 0, 0, 1.5])]
        commands += [keys] * random.integers(*holds)
    states = []
    for command in commands:
        states.append(machine.measure())
        machine.step(command)
    return Transitions.from_run(np.array(states), np.array(commands))


@cache
def certified(name):
    return learn(robot(name).problem, keyboard_log(name))


def ram(name, certificate, speed):
    """Drive across the room at a wall, and hold every certified answer against the true robot."""
    machine, tally, guard = robot(name), Counter(), Guard(certificate)
    machine.place = -2 - 1j  # further from the wall behind than any of them may roll on
    judge = DriveJudge(machine, tally)
    for sample in range(round(220 / min(speed, machine.drives[0].cap)) + 200):
        answer = guard.step(judge.measurement, [speed * (sample > 40), 0])
        judge.advance(answer.command, certificate if answer.certified else None, False)
    judge.try_stops()
    return tally, 3.8 - machine.place.real, tally["covered steps"] / (sample + 1)


@pytest.mark.parametrize("speed", [1.0, 0.3])
@pytest.mark.parametrize("name", DRIVES)
def test_no_certified_answer_is_false_and_the_robot_gets_on(name, speed):
    check_certificate(certified(name), transitions=keyboard_log(name))
    tally, gap, share = ram(name, certified(name), speed)
    assert not tally[VIOLATION] and not tally["other violations"]
    assert 0 < gap < 1.5 and share > (0.8 if name == "drag" else 0.9)


@pytest.mark.parametrize("name", ["integral action", "drag"])
def test_without_its_tail_the_fence_is_false_and_the_log_shows_that(name):
    forged = replace(certified(name), tail=Tail())
    assert ram(name, forged, 1.0)[0][VIOLATION]
    with pytest.raises(InvalidCertificateError, match="rolls on for longer"):
        check_certificate(forged, transitions=keyboard_log(name))


def test_a_log_that_never_waits_for_the_end_of_a_long_roll_is_refused():
    with pytest.raises(NoCertificateError, match="keeps rolling after it seems to have stopped"):
        learn(robot("drag").problem, keyboard_log("drag", whole_stop=False))


def test_responses_that_stop_at_once_are_exposed_though_every_other_number_follows_from_them():
    build = replace(SLOW, lag=0.5, delay=0.3, braking=100)
    log = Transitions.from_run(*record(build, 120))
    honest = learn(problem_for(build), log)
    motion = coverage.motion_in(honest.problem, log)
    instant = tuple(replace(one, delay=0.0, lag=0.01) for one in honest.stopping.responses)
    stopping = replace(honest.stopping, responses=instant)
    forged = replace(
        honest,
        stopping=stopping,
        bounds=bounds.estimate_bounds(stopping, motion, 1.2),
        held_back=bounds.hold_out_test(stopping, motion, 1.2),
    )
    with pytest.raises(InvalidCertificateError, match=r"rolling|rolls on"):
        check_certificate(forged, transitions=log)


def test_skids_are_motion_and_the_summary_counts_them_and_the_jumps():
    log = keyboard_log("skids", holds=(150, 200))
    certificate = learn(robot("skids").problem, log)
    assert certificate.stopping_distance(0) > 1 / (2 * 1.5)
    remarks = kind_of(certificate.problem).diagnosis.review(certificate, log).remarks
    assert "are skids" in remarks[0]
    states, commands = record(SLOW)
    states[300:, 0] += 0.5
    log = Transitions.from_run(states, commands)
    certificate = learn(problem_for(SLOW), log)
    (remark,) = kind_of(certificate.problem).diagnosis.review(certificate, log).remarks
    assert remark.startswith("Note: 1 step") and "jumps of the localisation" in remark


def test_a_cap_is_no_low_gain():
    certificate = certified("cap")
    assert certificate.stopping.responses[0].gain >= 0.95
    assert certificate.stopping.top_rates[0] == pytest.approx(0.4, rel=0.05)
    assert certificate.stopping.covered[0] == 1 and "capped" in "".join(certificate.describe())
    narrow = replace(certificate.problem, input_limits=Polytope.from_box([-0.4, -2], [0.4, 2]))
    with pytest.raises(NoCertificateError, match="even if the drive caps its speed"):
        learn(narrow, keyboard_log("cap"))


@pytest.mark.parametrize("name", ["integral action", "cap"])
def test_a_tail_or_a_cap_takes_format_3_and_reads_back(name):
    text = certificate_to_json(certified(name))
    assert json.loads(text)["format"] == 3
    assert certificate_from_json(text).to_dict() == certified(name).to_dict()
    assert json.loads(certificate_to_json(usual_certificate()))["format"] == 2


def test_after_a_reset_nothing_is_certified_until_the_drivers_ramp_is_known():
    build = Build(ramp=0.8, lag=0.5, braking=100, delay=0.0)
    guard, base = Guard(certificate_for(build)), Base(build, (-2, -1, 0))
    drive(base, guard, repeat((0.8, 0)), 20)
    guard.reset()
    answers, _, _ = drive(base, guard, repeat((0, 0)), 40)
    assert not any(answer.certified for answer in answers[:20]) and answers[-1].certified


@pytest.mark.parametrize("creep", [(0.01, 0), (0, 0.003), (-0.005, 0.005)])
def test_a_creep_is_reported_for_as_long_as_it_lasts(creep):
    base, guard, answers = Base(), Guard(usual_certificate()), []
    for _ in range(600):
        base.state[:2] = np.add(base.state[:2], np.multiply(creep, 0.05)).tolist()
        answers += drive(base, guard, repeat((0, 0)), 1)[0]
    assert not any(answer.certified for answer in answers[300:])
    assert np.mean(["creeps" in answer.cause for answer in answers[300:]]) > 0.8
    assert drive(base, guard, repeat((0, 0)), 700)[0][-1].certified


def test_a_robot_that_is_parked_for_long_does_not_creep():
    answers, _, _ = drive(Base(), Guard(usual_certificate(), "fallback"), repeat((0, 0)), 5000)
    assert all(answer.certified for answer in answers[20:])


@pytest.mark.parametrize("speed", [0.8, 0.04])
@pytest.mark.parametrize("apart", [0.5, np.pi / 2, np.pi])
def test_a_robot_that_does_not_go_where_it_faces_is_stopped(apart, speed):
    base, guard = Base(), Guard(usual_certificate())
    for sample in range(400):
        answer = guard.step(np.add(base.measure(), [0, 0, apart, 0, 0]), [speed * (sample > 20), 0])
        base.step(answer.command)
    assert "does not explain" in guard.withdrawal and not answer.command.any()
    assert base.state[0] < 0.5


def test_a_robot_that_turns_against_its_turn_rate_is_stopped():
    base, guard = Base(), Guard(usual_certificate())
    for _ in range(100):
        base.step(guard.step(base.measure() * [1, 1, -1, 1, 1], [0, 0.5]).command)
    assert guard.withdrawal and abs(base.state[2]) < 1


def in_the_frame_of_the_pose(states):
    return np.c_[states[:, :3], states[:, 3] * np.cos(states[:, 2]), states[:, 4]]


@pytest.mark.parametrize(
    ("spoil", "message"),
    [
        (in_the_frame_of_the_pose, "in the frame of the pose"),
        (lambda x: x * [1, 1, 1, -1, 1], "the other way than speed"),
        (lambda x: np.add(x, [0, 0, 0.6, 0, 0]), "34° to one side"),
    ],
)
def test_rates_that_disagree_with_the_pose_are_named_and_no_setting_hides_them(spoil, message):
    states, commands = record(SLOW)
    with pytest.raises(NoCertificateError, match=message) as refusal:
        kind_of(problem_for(SLOW)).learn(
            problem_for(SLOW), Transitions.from_run(spoil(states), commands), "exact", None
        )
    assert refusal.value.is_final


@pytest.mark.parametrize("limit", ["MAX_FENCE_PREDICTIONS", "MAX_BORDER_CORNERS"])
def test_a_fence_past_a_limit_is_refused(monkeypatch, limit):
    monkeypatch.setattr(capacity, limit, 5)
    with pytest.raises(InputError, match="limit"):
        certificate_for(SLOW)
