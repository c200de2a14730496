"""Learning how a robot stops, and checking and storing the result."""

import json
from dataclasses import replace

import numpy as np
import pytest
from support.wheeled import (
    Base,
    Build,
    joystick,
    problem_for,
    record,
    scripted,
    usual_certificate,
    usual_log,
)

from cmz_safe_control import (
    AdaptiveLearner,
    InputError,
    InvalidCertificateError,
    NoCertificateError,
    Transitions,
    check_certificate,
    learn,
    load_certificate,
    save_certificate,
)
from cmz_safe_control.errors import Cause
from cmz_safe_control.kinds.fence.bounds import HoldOut, estimate_bounds
from cmz_safe_control.kinds.fence.motion import Motion
from cmz_safe_control.kinds.fence.stopping import Bound
from cmz_safe_control.kinds.registry import kind_of

SLOW = Build(sample_time=0.1)


def true_stop(build, speed):
    """Return the travel from the last command of a long run at this speed."""
    base = Base(build)
    for _ in range(200):
        base.step((speed, 0))
    start = base.state[0]
    for command in [speed] + [0] * 200:
        base.step((command, 0))
    return abs(base.state[0] - start)


def learned(states, commands, build=SLOW, **keys):
    return learn(problem_for(build, **keys), Transitions.from_run(states, commands))


def test_it_finds_the_lag_the_delay_and_the_limit():
    speed = usual_certificate().stopping.responses[0]
    assert (speed.delay, speed.lag, speed.gain) == pytest.approx((0.03, 0.15, 1), abs=0.03)
    assert speed.braking == pytest.approx((1, 1), rel=0.05)


@pytest.mark.parametrize(
    "build",
    [
        replace(SLOW, delay=0.3, ramp=0.7, braking=100, lag=0.3),
        replace(SLOW, delay=0.0, braking=100, lag=0.02, gain=0.85),
        replace(SLOW, sample_time=0.2, ramp=2, braking=0.6, upper=(1.5, 1.5)),
    ],
)
def test_the_worst_stopping_distance_is_above_the_true_one_and_near_it(build):
    certificate = learned(*record(build, 120), build)
    for direction, speed in enumerate((build.upper[0], build.lower[0])):
        true, late = true_stop(build, speed), 2 * build.sample_time * abs(speed)
        assert true < certificate.stopping_distance(direction) < 1.4 * true + late + 0.03
    assert f"{certificate.stopping_distance(0):.2f} m forward" in "".join(certificate.describe())


def test_a_gentle_log_gets_no_credit_for_braking_that_it_never_showed():
    def smoothed(nominals, command=(0.0, 0.0)):
        for nominal in nominals:
            command = command + np.clip(nominal - command, [-0.04, -0.2], [0.04, 0.2])
            yield command

    build = replace(SLOW, ramp=0.5, braking=100, lag=0.05)
    certificate = learned(*record(build, 150, commands=smoothed(joystick(build, 0, (2, 5)))))
    assert certificate.stopping_distance(0) > true_stop(build, 0.8)


def test_a_robot_that_coasts_gets_no_credit_for_braking_in_reverse():
    build = replace(SLOW, coasting=0.4, braking=1.5)
    legs = [(0.8, 1.5, 2), (-0.4, -1.5, 2), (0.35, 0, 1.5), (0, 0, 2), (0, 1.5, 1), (0, 0, 1)]
    certificate = learned(*record(build, commands=scripted(build, legs)))
    assert certificate.stopping_distance(0) > true_stop(build, 0.8)


def test_commands_that_the_log_never_gave_are_not_covered():
    certificate = learned(*record(replace(SLOW, lower=(0, -1.5), upper=(0.4, 1.5))))
    assert certificate.stopping.covered == (0.4, 0, 1.5, 1.5)
    assert "forward, to drive = 0.4" in "".join(certificate.describe())


def test_jumps_locks_and_clipped_commands_in_the_log_do_not_spoil_it():
    states, commands = record(SLOW, 120)
    clean = learned(states, commands)
    states[300:, 0] += 0.5
    states[700:, 2] += 6 * np.pi
    commands[np.flatnonzero(commands[:, 0] == 0)[:40], 0] = 0.8  # sent, but locked downstream
    commands[900:910, 0] = 3.0
    certificate = learned(states, commands)
    assert certificate.samples == clean.samples - 10
    assert certificate.stopping_distance(0) == pytest.approx(clean.stopping_distance(0), rel=0.15)


def test_the_readers_errors_widen_the_bounds():
    certificate, errors = usual_certificate(), np.zeros((len(usual_log()), 12))
    errors[:, [0, 7]] = 0.02
    motion = Motion.of(certificate.problem, replace(usual_log(), errors=errors), 0j)
    assert estimate_bounds(certificate.stopping, motion, 1.0).travel.slack > 0.04


def reversing(build):
    return scripted(build, [(0.8, 1.5, 3), (-0.4, -1.5, 3)])


@pytest.mark.parametrize(
    ("spoil", "cause", "message"),
    [
        (lambda x, u: (x[:100], u[:100]), Cause.EXCITATION, "needs at least 200"),
        (lambda x, u: (x, u * [1, 0]), Cause.EXCITATION, "steer never sends the robot left"),
        (lambda x, u: record(SLOW, commands=reversing(SLOW)), Cause.EXCITATION, "coming to rest"),
        (lambda x, u: (x * [100, 100, 1, 1, 1], u), Cause.CONTRADICTION, "100 times as fast"),
        (
            lambda x, u: (x * [1, 1, 1, 1, -1], u),
            Cause.CONTRADICTION,
            "the other way than turn_rate",
        ),
        (lambda x, u: (x[:, [1, 0, 2, 3, 4]], u), Cause.CONTRADICTION, "in that order"),
        (lambda x, u: (x, u * [1, -1]), Cause.CONTRADICTION, "opposite signs"),
    ],
)
def test_a_log_that_cannot_show_how_the_robot_stops_is_refused(spoil, cause, message):
    with pytest.raises(NoCertificateError, match=message) as refusal:
        learned(*spoil(*record(SLOW)))
    assert refusal.value.cause is cause


def test_a_log_in_short_pieces_is_refused():
    with pytest.raises(NoCertificateError, match="too broken"):
        learn(problem_for(Build()), usual_log()[np.arange(len(usual_log())) % 22 > 0])


def test_bounds_that_fail_on_the_end_of_the_log_are_refused():
    parts = [record(SLOW, 120), record(replace(SLOW, braking=0.3), 35, seed=1)]
    log = Transitions.concatenate([Transitions.from_run(*part) for part in parts])
    with pytest.raises(NoCertificateError, match="failed their own test"):
        learn(problem_for(SLOW), log)


def test_a_fence_with_no_room_for_the_errors_is_refused():
    tight = {"inside": [[0, 0], [5, 0], [5, 0.42], [0, 0.42]], "keep_out": []}
    with pytest.raises(NoCertificateError, match="too small for this robot"):
        learned(*record(SLOW), fence=tight)


def test_it_is_stored_checked_and_drawn(tmp_path):
    save_certificate(usual_certificate(), tmp_path / "fence.json")
    certificate = load_certificate(tmp_path / "fence.json")
    assert certificate.to_dict() == usual_certificate().to_dict()
    check_certificate(certificate, problem_for(Build()), usual_log())
    assert "not checked" in "".join(certificate.describe(logs_checked=False))
    assert sorted(map(len, certificate.outline((0, 1)))) == [4, 6]
    assert certificate.contains([2.5, -1, 0, 0, 0])
    assert not certificate.contains([2.5, -1, 0, 0.8, 0])
    kind_of(certificate.problem).draw(certificate, usual_log(), tmp_path / "fence.svg")
    assert "Worst stopping distance" in (tmp_path / "fence.svg").read_text()


@pytest.mark.parametrize(
    ("alter", "error"),
    [
        (lambda file: file["responses"]["speed"].update(lag=0.01), InvalidCertificateError),
        (lambda file: file["responses"]["speed"].update(lag=0), InvalidCertificateError),
        (lambda file: file["responses"]["speed"].update(delay=1e9), InvalidCertificateError),
        (lambda file: file["problem"]["fence"].update(radius=0.1), InvalidCertificateError),
        (lambda file: file["bounds"]["drift"].update(share=0), InvalidCertificateError),
        (lambda file: file.update(covered=[1]), InputError),
        (lambda file: file.pop("bounds"), InputError),
    ],
)
def test_an_altered_file_is_rejected(tmp_path, alter, error):
    path = tmp_path / "fence.json"
    save_certificate(usual_certificate(), path)
    document = json.loads(path.read_text())
    alter(document)
    path.write_text(json.dumps(document))
    with pytest.raises(error):
        load_certificate(path)


def with_stopping(certificate, **changes):
    return replace(certificate, stopping=replace(certificate.stopping, **changes))


def with_speed(certificate, **changes):
    speed, turn = certificate.stopping.responses
    return with_stopping(certificate, responses=(replace(speed, **changes), turn))


@pytest.mark.parametrize(
    ("forge", "message"),
    [
        (lambda c: with_speed(c, braking=(2.0, 2.0)), "never brake as hard"),
        (lambda c: with_speed(c, gain=0.7), "errors of travel"),
        (lambda c: with_speed(c, delay=0.0, lag=0.01), "errors of travel"),
        (lambda c: with_stopping(c, fastest=(2.0,) * 4), "top speed"),
        (lambda c: with_stopping(c, covered=(0.4, 0.2, 1.5, 1.5)), "top speed"),
        (lambda c: with_stopping(c, together=1.5), "drive and turn at once"),
        (lambda c: with_stopping(c, pivot=0.05j), "another point"),
        (lambda c: replace(c, jump=(1.0, 1.0)), "jump thresholds"),
        (lambda c: replace(c, samples=10**6), "learned from 1000000 steps"),
        (lambda c: replace(c, held_back=HoldOut(0, 1000)), "hold-out test"),
    ],
)
def test_the_logs_expose_numbers_that_do_not_follow_from_them(forge, message):
    forged = forge(usual_certificate())
    check_certificate(forged)
    with pytest.raises(InvalidCertificateError, match=message):
        check_certificate(forged, transitions=usual_log())


def test_bounds_that_learn_would_not_give_are_rejected_with_no_logs():
    certificate = usual_certificate()
    for forged in (
        replace(certificate, bounds=certificate.bounds._replace(travel=Bound(0.01, -0.5))),
        replace(certificate, held_back=HoldOut(100, 400)),
        with_speed(certificate, braking=(-1.0, 1.0)),
    ):
        with pytest.raises(InvalidCertificateError):
            check_certificate(forged)


def test_learning_on_covers_more_once_the_robot_has_shown_more():
    first = Transitions.from_run(*record(replace(SLOW, upper=(0.4, 1.5))))
    learner = AdaptiveLearner(problem_for(SLOW), first)
    before = learner.certificate
    learner.update(Transitions.from_run(*record(replace(SLOW, upper=(0.4, 1.5)), 30, seed=2)))
    assert learner.certificate is before
    states, commands = record(SLOW, 120, seed=1)
    parked = np.tile([0.0, -1.0, 0.0, 0.0, 0.0], (20, 1)), np.zeros((20, 2))
    for run in ((states, commands), parked):
        learner.update(Transitions.from_run(*run))
    assert (before.stopping.covered[0], learner.certificate.stopping.covered[0]) == (0.4, 0.8)
