"""Keep-out zones, held against the true plant."""

import pickle
from dataclasses import replace
from functools import cache

import numpy as np
import pytest
import yaml
from support.linear_machines import box, machine

from cmz_safe_control import (
    DisturbanceEstimate,
    Guard,
    InputError,
    NoCertificateError,
    Polytope,
    learn,
    load_certificate,
    load_problem,
    save_certificate,
    save_problem,
)
from cmz_safe_control.errors import Cause
from cmz_safe_control.files.problem_file import problem_from_dict, problem_to_dict
from cmz_safe_control.model.keep_out import zone_outlines

# Two places and their speeds, which follow two commands with a lag.
PUCK = np.kron([[1, 0.08, 0.02], [0, 0.6, 0.4]], np.eye(2))
PILLAR = {"x0": (0.3, 0.6), "x1": (-0.2, 0.2)}
SHEET = {"x0": (0.4, 0.4)}
WEDGE = Polytope([[-1, 1, 0, 0], [-1, -2, 0, 0], [1, 0, 0, 0]], [-0.3, -0.3, 0.8])


def puck(*zones, **keys):
    keys = {"keep_out": zones, "state_limits": box(1, 1, 2, 2)} | keys
    return machine(PUCK, [1e-3, 1e-3, 5e-3, 5e-3], input_reach=1.5, **keys)


def guarded(*zones, **keys):
    built = puck(*zones, **keys)
    return built.anew(), learn(built.problem, built.record(400))


@cache
def at_a_pillar():
    return guarded(PILLAR)[1]


def drive(built, ask, steps):
    answers = []
    for _ in range(steps):
        answers.append(ask(built.measure()))
        built.step(answers[-1].command)
    return answers


def shares_a_face(zone, before, after):
    return ((zone.H @ before >= zone.h) & (zone.H @ after >= zone.h)).any()


SCATTERED = [
    {"x0": (x, x + 0.1), "x1": (y, y + 0.15)} for x in (-0.7, -0.35, 0.25, 0.6) for y in (-0.6, 0.3)
]


@pytest.mark.parametrize(
    ("zones", "keys"),
    [
        ([PILLAR], {}),
        ([SHEET], {"input_delay": 2}),
        ([WEDGE], {"estimation_error": [2e-3, 2e-3, 0, 0]}),
        ([{"x0": (0.2, 1), "x2": (0.3, 2)}], {}),  # no hurry on the right
        (SCATTERED, {}),
    ],
    ids=["pillar", "sheet", "wedge", "speed", "scattered"],
)
def test_the_worst_disturbance_takes_no_state_into_a_zone_or_across_one(zones, keys):
    built, certificate = guarded(*zones, **keys)
    guard, random, nearest = Guard(certificate), np.random.default_rng(0), np.inf
    for _ in range(3):
        guard.observe(built.measure(), np.zeros(2))
        built.step(np.zeros(2))
    for step in range(1200):
        if step % 40 == 0:
            nominal = random.choice([-1.5, 0, 1.5], 2)
        if step % 120 >= 80:  # straight at where the zones are
            nominal = 5 * ([0.45, 0] - built.truth[:2])
        before, answer = built.truth, guard.step(built.measure(worst=True), nominal)
        zone = min(built.problem.keep_out, key=lambda zone: (zone.H @ before - zone.h).max())
        inwards = -zone.H[(zone.H @ before - zone.h).argmax()]
        built.step(answer.command, np.sign(inwards + np.roll(inwards, 2)))
        assert answer.certified and built.keeps_limits(answer.command)
        assert all(shares_a_face(zone, before, built.truth) for zone in built.problem.keep_out)
        nearest = min(nearest, ((zone.H @ built.truth - zone.h) / abs(zone.H).sum(1)).max())
    assert nearest < 0.05


def test_a_plan_is_accepted_when_and_only_when_a_plain_simulation_stays_beyond_a_face():
    certificate = guarded(WEDGE, PILLAR)[1]
    loop, random, verdicts = certificate.loop, np.random.default_rng(0), []
    powers = np.array([np.linalg.matrix_power(loop.motion, k) for k in range(600)])
    scale = certificate.model.scaling.state_scale
    for _ in range(300):
        xi = random.uniform(-0.7, 0.7, loop.size)
        xi[loop.known - 1], gaps = 1.0, []
        for zone in certificate.problem.keep_out:
            rows = (zone.H * scale) @ powers[:, :4]
            pushes = np.abs(rows @ loop.error_entry) @ certificate.model.error
            gaps.append((rows @ xi - (pushes.cumsum(0) - pushes) - zone.h).min(0).max())
        verdicts.append(certificate.zones.entered(xi) is None)
        assert min(gaps) >= 0 if verdicts[-1] else min(gaps) < 0.02
    assert 30 < sum(verdicts) < 270
    assert certificate.zones.entered(np.full(loop.size, np.nan)) is not None


def test_a_command_straight_at_a_zone_stops_before_it_and_names_it():
    built, guard = puck(PILLAR), Guard(at_a_pillar())
    answers = drive(built, lambda state: guard.step(state, [1.0, -state[1]]), 120)
    assert 0.25 < built.truth[0] < 0.3
    assert {answer.limit for answer in answers if answer.intervened} == {"keep_out[0]"}


def test_a_command_along_a_zone_slides_past_it():
    built, guard = puck(PILLAR), Guard(at_a_pillar())
    answers = drive(built, lambda state: guard.step(state, [1.0, 0.08]), 80)
    assert built.truth[0] > 0.8 and all(answer.certified for answer in answers)
    assert all(abs(answer.command[1] - 0.08) < 0.15 for answer in answers)


def test_a_command_that_misses_every_zone_passes_exactly():
    built, guard = puck(PILLAR), Guard(pickle.loads(pickle.dumps(at_a_pillar())))
    built.x[:2] = -0.5, 0.35
    answers = drive(built, lambda state: guard.step(state, [0.4, 0.0]), 30)
    assert built.truth[0] > 0.6 and not any(answer.intervened for answer in answers)


@pytest.mark.parametrize("aim", [0.45, 0.8], ids=["inside", "behind"])
def test_a_set_point_in_or_behind_a_zone_is_approached_and_the_answer_says_so(aim):
    built, guard = puck(PILLAR), Guard(at_a_pillar())
    answers = drive(built, lambda state: guard.track(state, {"x0": aim, "x1": 0.0}), 150)
    assert 0.25 < built.truth[0] < 0.3
    assert answers[-1].certified and answers[-1].limit == "keep_out[0]"


@pytest.mark.parametrize("start", [0.302, 0.4, 0.58])
def test_a_machine_inside_a_zone_leaves_by_the_nearest_face_uncertified(start):
    built, guard = puck(PILLAR), Guard(at_a_pillar())
    built.x[0] = start
    answers = drive(built, lambda state: guard.step(state, [0, 0]), 60)
    assert not answers[0].certified and answers[0].limit == "keep_out[0]" and answers[-1].certified
    assert (built.truth[0] > 0.6) == (start > 0.45)


def test_a_withdrawn_guard_that_retreats_towards_the_middle_stays_out_of_a_zone():
    built, guard = puck(PILLAR), Guard(at_a_pillar())
    built.x[0] = 0.9
    guard.step(built.measure(), [0, 0])
    built.x[0] = 0.66
    for _ in range(100):
        built.step(guard.step(built.measure(), [-1, 0]).command)
        assert guard.withdrawal and built.truth[0] > 0.6


def test_a_zone_may_hold_the_middle_of_the_limits():
    certificate = guarded({"x0": (-0.3, 0.3), "x1": (-0.3, 0.3)})[1]
    assert certificate.contains([0.5, 0, 0, 0]) and not certificate.contains([0, 0, 0, 0])
    assert not certificate.contains([0.33, 0, -1.5, 0])  # too fast to stop


@pytest.mark.parametrize("disturbance", [{}, {"disturbance": DisturbanceEstimate()}])
def test_zones_that_leave_no_room_are_refused_by_name(disturbance):
    halves = {"x0": (-1, -0.001)}, {"x0": (5, 6)}, {"x0": (0.001, 1)}
    with pytest.raises(NoCertificateError, match=r"keep_out\[0\], keep_out\[2\] leave no") as error:
        guarded(*halves, **disturbance)
    assert error.value.cause is Cause.KEEP_OUT


def test_zones_come_back_from_files_exactly_and_belong_to_the_digest(tmp_path):
    certificate = guarded(PILLAR, WEDGE, {"x1": (5, 6)})[1]
    save_problem(certificate.problem, tmp_path / "p.yaml")
    save_certificate(certificate, tmp_path / "c.json")
    problem = load_problem(tmp_path / "p.yaml")
    assert problem.same_machine(load_certificate(tmp_path / "c.json").problem)
    assert not problem.same_machine(replace(problem, keep_out=problem.keep_out[:2]))
    assert yaml.safe_load((tmp_path / "c.json").read_text())["format"] == 3
    text = "\n".join(certificate.describe())
    assert "straight line" in text and "keep_out[2] lies outside the state limits" in text


def test_a_zone_is_drawn_only_on_the_states_that_it_is_about():
    problem = puck(PILLAR).problem
    corners = zone_outlines(problem.keep_out, problem.state_limits, (1, 0))[0]
    assert {*map(tuple, corners.round(9))} == {(y, x) for x in (0.3, 0.6) for y in (-0.2, 0.2)}
    assert not zone_outlines(problem.keep_out, problem.state_limits, (0, 2))


def read(zones, **keys):
    return problem_from_dict(problem_to_dict(puck().problem) | {"keep_out": zones} | keys, "p.yaml")


def test_a_lone_zone_a_state_called_h_and_no_history_are_read_as_meant():
    problem = read({"H": [0, 1], "a": [0, 2]}, states=["H", "a", "b", "c"], history=None)
    assert problem.kind == "tube" and problem.keep_out[0].contains([0.5, 1.5, 9, 9])
    slanted = read([{"H": [[1, 1, 0, 0]], "h": [-1]}], states=["H", "a", "b", "c"])
    assert slanted.keep_out[0].contains([-1, -1, 0, 0])


@pytest.mark.parametrize(
    ("zones", "message"),
    [
        ([{"x9": [0, 1]}], r"keep_out\[0\] names 'x9'.*the states are x0"),
        ([{"x0": [2, 1]}], r"keep_out\[0\].x0 must be \[lower, upper\]"),
        ([{"x0": 1}], r"keep_out\[0\].x0 must be a list of 2"),
        ([{"x0": None, "x1": [0, 1]}], r"keep_out\[0\].x0 is missing"),
        ([{}], "is empty"),
        ([[[0, 0], [1, 1], [0, 1]]], "ranges of states"),
        ("pillar", "a list of zones"),
        ([{"H": [[1, 0, 0, 0], [-1, 0, 0, 0]], "h": [0, -1]}], "check its signs"),
        ([{"H": [[0, 0, 0, 0]], "h": [1]}], "row of zeros"),
        ([{"H": [[1, 0]], "h": [1]}], "a list of 4"),
        ([{"x0": [0, 1]}] * 501, "more than 1,000 faces"),
    ],
)
def test_a_bad_zone_is_refused_by_its_key(zones, message):
    with pytest.raises(InputError, match=f"p.yaml: .*{message}"):
        read(zones)


def test_many_zones_get_a_narrower_tube_so_that_the_aisles_between_them_stay_open():
    places = (-0.75, -0.45, -0.15, 0.15, 0.45, 0.75)
    grid = [
        {"x0": (x - 0.05, x + 0.05), "x1": (y - 0.05, y + 0.05)} for x in places for y in places
    ]
    built, certificate = guarded(*grid, disturbance=DisturbanceEstimate(), history=2)
    guard = Guard(certificate)
    answers = drive(built, lambda state: guard.step(state, [0.5, -2 * state[1]]), 40)
    assert built.truth[0] > 0.85 and answers[-1].certified
