"""Guards by map and by laser, judged on the true pose of bases that drift."""

import math
from dataclasses import replace
from itertools import islice

import numpy as np
import pytest
import shapely

from benchmarks.ground.base_judge import BEAMS, GuardedPilot, judge_base
from benchmarks.ground.bases import BUILDS, SAMPLE_TIME, Base, certify, recording, rooms, write_map
from cmz_safe_control import (
    Guard,
    InputError,
    check_certificate,
    load_certificate,
    save_certificate,
)

LONG = BUILDS["differential"]
FACING_THE_WALL = (-2.0, 2.0, 0.0)  # the wall is at x = 0, and the body reaches 0.55 m ahead


@pytest.fixture
def pilot_of(tmp_path):
    def make(*sources, build=LONG, pose=FACING_THE_WALL, angles=BEAMS, **keys):
        guard = Guard(certify(build, tmp_path, *sources, **keys))
        pilot = GuardedPilot(Base(build, 1, pose), guard, angles)
        hold(pilot, np.zeros(len(build.lower)), 1.5)
        return pilot

    return make


def hold(pilot, nominal, seconds):
    answers = []
    for _ in range(round(seconds / SAMPLE_TIME)):
        pilot.base.step(pilot(np.array(nominal, dtype=float)))
        answers.append(pilot.answer)
    assert not pilot.base.contacts
    return answers


@pytest.mark.parametrize("source", ["map", "laser"])
@pytest.mark.parametrize("build", BUILDS.values(), ids=BUILDS)
@pytest.mark.slow
def test_a_reckless_driver_touches_nothing_and_keeps_the_curvature(tmp_path, build, source):
    save_certificate(certify(build, tmp_path, source), tmp_path / "certificate.json")
    for path in tmp_path.glob("rooms.*"):
        path.unlink()
    certificate, base, certified = load_certificate(tmp_path / "certificate.json"), Base(build), []
    check_certificate(certificate, certificate.problem, recording(build))
    guarded = GuardedPilot(base, Guard(certificate))

    def pilot(nominal):
        command = guarded(nominal)
        asked, sent = base.twist_of(nominal), base.twist_of(command)
        share = sent @ asked / (asked @ asked) if asked.any() else 0.0
        assert sent == pytest.approx(share * asked, abs=0.01) and -1e-9 <= share <= 1 + 1e-9
        certified.extend([guarded.answer.certified] * (base.gap() > 0.1))
        return command

    assert not judge_base(base, pilot, 1200).missed and np.mean(certified[40:]) > 0.97


def test_by_laser_it_creeps_to_within_5_cm_backs_away_and_docks_when_told(pilot_of):
    pilot = pilot_of("laser")
    answers = hold(pilot, [0.2, 0], 12)
    assert 0.01 < pilot.base.gap() < 0.05 and all(answer.certified for answer in answers)
    assert answers[-1].limit == "fence.scans.laser"
    assert pilot.guard.drawing()["limit"][0].real == pytest.approx(0.58, abs=0.03)
    pilot.guard.dock(0.02)
    docking = hold(pilot, [0.2, 0], 0.5)
    assert all(not one.certified and 0.015 < one.command[0] <= 0.021 for one in docking)
    pilot.guard.dock(0)
    assert not hold(pilot, [0.2, 0], 1)[-1].command.any()
    assert hold(pilot, [-0.3, 0], 3)[-1].certified and pilot.base.gap() > 0.5


@pytest.mark.parametrize("order", [1, -1], ids=["upright", "upside down"])
@pytest.mark.slow
def test_a_270_degree_laser_backs_only_into_what_it_has_seen(pilot_of, order):
    pilot = pilot_of("laser", angles=np.linspace(-2.356, 2.356, 541)[::order], blind_speed=0.05)
    blind = hold(pilot, [-0.4, 0], 1)[-1]
    assert blind.limit == "unseen space" and not blind.certified
    assert blind.command[0] == pytest.approx(-0.05, rel=0.1)
    hold(pilot, [0.5, 0], 20)
    assert pilot.base.gap() < 0.05
    back = hold(pilot, [-0.3, 0], 2)
    assert pilot.base.gap() > 0.4 and back[-1].certified


def test_with_no_blind_speed_unseen_space_is_not_entered_unless_the_map_has_it(pilot_of):
    ahead = np.linspace(-2.356, 2.356, 541)
    assert not hold(pilot_of("laser", angles=ahead), [-0.4, 0], 1)[-1].command.any()
    answer = hold(pilot_of("laser", "map", angles=ahead), [-0.4, 0], 1)[-1]
    assert answer.certified and answer.command[0] == -0.4


@pytest.mark.slow
def test_two_lasers_on_opposite_corners_see_all_round(pilot_of):
    mounts = {"front": [0.55, 0.3, math.pi / 4], "rear": [-0.25, -0.3, -0.75 * math.pi]}
    scans = {name: {"mount": at, "range": [0.05, 8], "error": 0.01} for name, at in mounts.items()}
    pilot = pilot_of(angles=np.linspace(-2.356, 2.356, 541), scans=scans)
    answers = hold(pilot, [-0.4, 0], 12)
    assert answers[20].certified and answers[20].command[0] == -0.4
    assert answers[-1].limit.startswith("fence.scans") and pilot.base.gap() < 0.06


def test_a_laser_stops_it_at_a_box_that_the_map_lacks_and_a_mask_at_its_zone(pilot_of, tmp_path):
    write_map(rooms(LONG).difference(shapely.box(-5, 1, -4, 3)), tmp_path / "zone.yaml")
    pilot = pilot_of("map", "laser", masks=["zone.yaml"])
    pilot.base.floor = pilot.base.floor.difference(shapely.box(-0.7, 2.1, -0.65, 2.15))
    assert hold(pilot, [1, 0], 5)[-1].limit == "fence.scans.laser" and pilot.base.gap() < 0.08
    pilot.guard.dock(0.1)
    assert hold(pilot, [-0.4, 0], 10)[-1].limit == "fence.masks[0]"
    assert 0 < pilot.base.place.real - 0.25 + 4 < 0.15


def test_it_is_at_rest_before_an_obstacle_that_comes_at_it(pilot_of):
    pilot = pilot_of("laser", pose=(-5.0, 2.0, 0.0), obstacle_speed=0.5)
    base, room, front, fastest = pilot.base, pilot.base.floor, -0.5, 0.0
    while front - base.place.real > 0.6:
        base.floor = room.difference(shapely.box(front, 1.8, front + 0.3, 2.2))
        hold(pilot, [1, 0], SAMPLE_TIME)
        front, fastest = front - 0.5 * SAMPLE_TIME, max(fastest, base.rates[0])
    assert fastest > 0.3 and abs(base.rates[0]) < 0.02


def test_a_silent_source_stops_the_robot_and_is_named(pilot_of):
    error = {"position": 0.04, "yaw": 0.02, "drift": 0.015, "timeout": 1}
    for source, name, keys in (("laser", "the laser laser", {}), ("map", "localiser", error)):
        pilot = pilot_of(source, **({"localization_error": keys} if keys else {}))
        pilot.is_sensing = False
        answer = hold(pilot, [0.2, 0], 1.2)[-1]
        assert not answer.command.any() and name in answer.cause
        pilot.is_sensing = True
        assert hold(pilot, [0.2, 0], 1)[-1].command[0] == 0.2


def test_a_repeated_correction_is_no_new_one_so_margins_grow_with_travel(pilot_of):
    gaps = []
    for repeats in (False, True):
        pilot = pilot_of("map", pose=(-5.0, 2.0, 0.0))
        if repeats:
            pilot.base.localize = pilot.base.localize().copy
        hold(pilot, [1, 0], 10)
        gaps.append(pilot.base.gap())
    assert gaps[0] < 0.12 and gaps[1] > gaps[0] + 0.08


@pytest.mark.parametrize("error", [0.3, 0.2 - 0.2j, 0.15j, 3j])
@pytest.mark.slow
def test_a_laser_catches_a_localiser_that_is_further_off_than_stated(pilot_of, error):
    ahead, blind = np.linspace(-2.356, 2.356, 541), 0.05 * (abs(error) < 1)
    pilot = pilot_of("map", "laser", pose=(-5.2, 0.0, 0.5), angles=ahead, blind_speed=blind)
    true = pilot.base.localize
    pilot.base.localize = lambda: np.add(true(), [np.real(error), np.imag(error), 0])
    answers = hold(pilot, [-0.4, 0], 15)
    if abs(error) < 1:
        assert not answers[10].certified
        assert float(answers[10].cause.split()[5]) == pytest.approx(abs(error), abs=0.05)
    pilot.base.localize = true
    assert hold(pilot, [0.3, 0], 3)[-1].certified


def test_clutter_that_the_map_lacks_casts_no_doubt_on_the_localiser(pilot_of):
    pilot, random = pilot_of("map", "laser", pose=(-3.0, 0.0, 0.0)), np.random.default_rng(0)
    for place in random.uniform((-6, -3.5), (0, 3.5), (25, 2)):
        if math.dist(place, (-3, 0)) > 1.5:
            pilot.base.floor = pilot.base.floor.difference(shapely.box(*place - 0.2, *place + 0.2))
    assert all(answer.certified for answer in hold(pilot, [0, 1], 10))


def test_a_robot_with_a_wrong_initial_pose_creeps_uncertified_until_it_is_found(tmp_path):
    certificate, creeping = certify(LONG, tmp_path, "map", "laser"), []
    for error in np.random.default_rng(0).uniform(-3, 3, (12, 3)):
        pilot = GuardedPilot(Base(LONG, 1, (-4.0, 1.0, 0.0)), Guard(certificate))
        true = pilot.base.localize
        pilot.base.localize = lambda true=true, error=error: true() + error
        answers = hold(pilot, [0.3, 0], 2)
        assert not any(answer.certified for answer in answers)
        creeping += [answer.command[0] for answer in answers if "is lost" in answer.cause]
        pilot.base.localize = true
        found = hold(pilot, [0.3, 0], 1)[-1]
        assert found.certified and found.command[0] == 0.3
    assert 0.09 < max(creeping) < 0.11


def test_a_robot_in_a_crowd_that_hides_every_wall_is_not_lost(pilot_of):
    pilot = pilot_of("map", "laser", pose=(-3.0, 0.0, 0.0))
    pilot.base.floor = pilot.base.floor.intersection(shapely.Point(-3, 0).buffer(1.2))
    assert all(answer.certified for answer in hold(pilot, [0, 1], 7))


def test_a_large_correction_is_no_motion(pilot_of):
    pilot = pilot_of("map", pose=(-5.0, 2.0, 0.0))
    hold(pilot, [0.5, 0], 1)
    pilot.base.place += 0.4 - 0.3j
    assert all(answer.certified for answer in hold(pilot, [0.5, 0], 2))


def test_a_footprint_that_is_not_convex_straddles_a_post(pilot_of):
    forks = [[0.55, 0.3], [-0.25, 0.3], [-0.25, -0.3], [0.55, -0.3], [0.55, -0.2], [0.1, -0.2]]
    forks += [[0.1, 0.2], [0.55, 0.2]]
    post = [[-1, 1.98], [-0.96, 1.98], [-0.96, 2.02], [-1, 2.02]]
    pilot = pilot_of("map", footprint=forks, keep_out=[post])
    assert hold(pilot, [0.2, 0], 8)[-1].limit == "fence.keep_out[0]"
    assert 0.1 < -1 - pilot.base.place.real < 0.3


@pytest.mark.parametrize(
    ("call", "message"),
    [
        (("lazer", BEAMS, BEAMS), "no laser 'lazer'"),
        (("laser", BEAMS, BEAMS[1:]), "one angle for each range"),
        (("laser", np.degrees(BEAMS), BEAMS), "in radians"),
        (("laser", BEAMS * np.nan, BEAMS), "finite"),
        (("laser", np.zeros(20_001), np.zeros(20_001)), "the limit"),
        (("laser", BEAMS, ["far"] * 720), "lists of numbers"),
        (("laser", BEAMS, BEAMS, math.nan), "age must be"),
    ],
)
def test_a_bad_scan_is_named_and_the_last_one_stays(pilot_of, call, message):
    pilot = pilot_of("laser")
    with pytest.raises(InputError, match=message):
        pilot.guard.update_scan(*call)
    assert hold(pilot, [0.2, 0], 0.1)[-1].certified


@pytest.mark.parametrize("value", [math.nan, 0.0, -math.inf])
def test_a_scan_with_no_measurement_frees_nothing(pilot_of, value):
    pilot = pilot_of("laser", build=replace(LONG, mount=(0.54, 0.0, 0.0)))
    pilot.base.scan = lambda angles, mount: np.full(len(angles), value)
    assert not any(one.command.any() for one in islice(hold(pilot, [0.2, 0], 2), 15, None))
