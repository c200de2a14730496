"""A nonlinear tube as a certificate like the others: its guard, its file, and learning online."""

import json
import pickle
from dataclasses import replace

import numpy as np
import pytest
from support.linear_machines import box
from support.nonlinear_machines import certified, estimated_swing, learned, swing, tour

from cmz_safe_control import (
    AdaptiveLearner,
    Guard,
    InputError,
    InvalidCertificateError,
    NoCertificateError,
    Transitions,
    check_certificate,
    learn,
    load_certificate,
    save_certificate,
    save_problem,
)
from cmz_safe_control.cli.main import main
from cmz_safe_control.files.certificate_file import certificate_to_json
from cmz_safe_control.kinds.tube.nonlinear import compiled
from cmz_safe_control.logs.log_file import write_log
from cmz_safe_control.model.log_settings import LogSettings
from cmz_safe_control.model.usable_steps import usable_steps

both = pytest.mark.parametrize("build", [swing, estimated_swing], ids=["stated", "estimated"])


def noisy_swing():
    """Its tube is so wide that it gets a bias."""
    return estimated_swing(estimation_error=[0.012, 0.05], history=2)


def started(build, **options):
    built, _, certificate = learned(build)
    guard = Guard(certificate, **options)
    for _ in range(certificate.history):
        guard.observe(built.measure(), [0.0])
        built.step(np.zeros(1))
    return built, guard


def drive(built, ask, steps):
    answers = []
    for _ in range(steps):
        answers.append(ask(built.measure()))
        built.step(answers[-1].command)
        assert built.keeps_limits(answers[-1].command)
    return answers


@both
def test_gentle_commands_pass_exactly_and_a_reckless_one_stops_at_a_named_limit(build):
    built, guard = started(build)
    for k in range(60):
        nominal = [0.3 * np.sin(k / 3)]
        state = built.measure()
        assert guard.would_pass(state, nominal)
        answer = guard.step(state, nominal)
        assert answer.command.tolist() == nominal
        built.step(answer.command)
    answers = drive(built, lambda state: guard.step(state, [2.0]), 200)
    assert built.truth[0] > 0.8 and answers[-1].certified and answers[-1].limit == "angle <= 1"
    assert np.ptp([answer.command for answer in answers[-30:]]) < 0.4  # it does not chatter


@both
def test_a_set_point_is_reached_or_approached_with_its_limit_named(build):
    built, guard = started(build)
    reached = drive(built, lambda state: guard.track(state, {"angle": -0.75}), 150)
    assert built.truth[0] == pytest.approx(-0.75, abs=0.03) and not reached[-1].limit
    beyond = drive(built, lambda state: guard.track(state, {"angle": 3.0}), 250)
    assert built.truth[0] > 0.8 and beyond[-1].limit == "angle <= 1"


def test_after_an_error_past_its_bound_it_goes_on_uncertified_until_a_new_plan_passes():
    built, guard = started(estimated_swing)
    drive(built, lambda state: guard.step(state, [0.8]), 30)
    built.x[1] += 4 * guard.certificate.error_bound[1]
    answers = drive(built, lambda state: guard.step(state, [0.8]), 20)
    assert not answers[0].certified and "rate was" in answers[0].cause
    assert answers[-1].certified and not guard.withdrawal


def test_a_push_that_lasts_exceeds_the_bias_although_each_error_is_within_its_bound():
    built, guard = started(noisy_swing)
    certificate, gravity = guard.certificate, built.added
    assert all(a.certified for a in drive(built, lambda state: guard.step(state, [0.0]), 50))
    built.problem = replace(built.problem, estimation_error=[0, 0])
    drive(built, lambda state: guard.step(state, [0.0]), 3)
    built.added = lambda x, u: gravity(x, u) + certificate.error_bound * [0.5, 0]
    answers = drive(built, lambda state: guard.track(state, {"angle": 0.0}), 25)
    assert {a.cause[:18] for a in answers if not a.certified} == {"angle kept leaving"}
    assert "bias bound" in "".join(certificate.describe())


def test_a_machine_that_lacks_the_term_contradicts_a_stated_bound():
    built, guard = started(swing)
    built.added = lambda x, u: 0.0
    drive(built, lambda state: guard.step(state, [1.0]), 10)
    assert "exceeds the bound" in guard.withdrawal


@pytest.mark.parametrize("state", [[1.3, 0.5], [-0.99, -0.99], [50.0, 1e6]])
def test_from_a_state_with_no_plan_the_command_is_finite_and_inside_its_limits(state):
    answer = Guard(learned(swing)[2]).step(state, [2.0])
    assert not answer.certified and answer.limit and abs(answer.command[0]) <= 2


def test_a_state_at_which_a_term_is_undefined_is_not_certified_and_is_left_out_of_the_fit():
    built = swing(terms=["sin(2 * angle)", "sqrt(rate + 1)"])
    built, log, certificate = certified(built)
    assert (log.states[:, 1] < -1).any()
    check_certificate(certificate, built.problem, log)
    guard = Guard(certificate)
    answers = [guard.step([0.0, -1.2], [0.0]) for _ in range(3)]
    assert not any(a.certified for a in answers) and np.isfinite([a.command for a in answers]).all()


def test_a_lost_state_is_bridged_by_the_nonlinear_model():
    built, _, certificate = certified(estimated_swing(bridge_lost_states=True, max_latency=0.002))
    guard = Guard(certificate)
    held = drive(built, lambda state: guard.track(state, {"angle": 0.7}), 80)[-1].command
    lost = built.truth
    built.step(held)
    assert np.allclose(guard.lost_state(built.measure()), lost, atol=0.01)


def test_the_advice_on_a_log_that_left_the_limits_and_the_models_form_works():
    built = swing(state_limits=box(0.6, 1))
    gravity = built.added
    built.added = lambda x, u: gravity(x, u) - [0, 0.3 * (x[0] - x[0].clip(-0.6, 0.6))]
    log = tour(built, 900)
    assert "inside_limits_only: true" in usable_steps(built.problem, log).notes[0]
    with pytest.raises(NoCertificateError):
        learn(built.problem, log)
    inside = replace(built.problem, log=LogSettings(inside_limits_only=True))
    guard, built = Guard(learn(inside, log)), built.anew()
    assert drive(built, lambda state: guard.step(state, [2.0]), 100)[-1].certified


def test_nothing_is_compiled_in_the_loop_whatever_the_machine_or_after_pickling():
    for build in (swing, estimated_swing):
        built, guard = started(build, keep_direction=True)
        guard = pickle.loads(pickle.dumps(guard, protocol=5))
        assert drive(built, lambda state, guard=guard: guard.step(state, [2.0]), 40)[-1].certified
    for loop in ("expand", "predict", "roll_out", "sum_pulses", "sensitivities"):
        assert len(getattr(compiled, loop).signatures) == 1, loop


@both
def test_its_file_reads_back_exactly_and_follows_from_its_log_alone(build, tmp_path):
    built, log, certificate = learned(build)
    save_certificate(certificate, tmp_path / "c.json")
    loaded, document = (
        load_certificate(tmp_path / "c.json"),
        json.loads((tmp_path / "c.json").read_text()),
    )
    assert (document["format"], document["kind"]) == (3, "nonlinear_tube")
    assert certificate_to_json(loaded) == certificate_to_json(certificate)
    check_certificate(loaded, built.problem, log)
    built.added = lambda x, u: np.array([0, -0.05 * np.sin(2 * x[0])])
    with pytest.raises(InvalidCertificateError):
        check_certificate(loaded, built.problem, tour(built, 600))


@pytest.mark.parametrize(
    ("build", "change", "needs_log"),
    [
        (swing, lambda model: {"error": model.error / 2}, False),
        (swing, lambda model: {"bias": model.error / 2}, False),
        (swing, lambda model: {"columns": replace(model.columns, terms=("sin(angle)",))}, False),
        (
            swing,
            lambda model: {"columns": replace(model.columns, sizes=2 * model.columns.sizes)},
            True,
        ),
        (swing, lambda model: {"point": model.point + 2}, False),
        (estimated_swing, lambda model: {"whitening": None}, False),
        (estimated_swing, lambda model: {"whitening": model.whitening / 2}, True),
        (estimated_swing, lambda model: {"bias": -model.error}, False),
        (noisy_swing, lambda model: {"bias": model.bias / 20}, True),
    ],
)
def test_an_altered_certificate_is_rejected(build, change, needs_log):
    _, log, certificate = learned(build)
    altered = replace(certificate, model=replace(certificate.model, **change(certificate.model)))
    with pytest.raises(InvalidCertificateError):
        altered.check(log if needs_log else None)


def test_the_wrong_terms_contradict_a_stated_bound_and_options_of_another_kind_are_refused():
    built, log, _ = learned(swing)
    with pytest.raises(NoCertificateError, match="contradict"):
        learn(replace(built.problem, terms=["angle * rate"]), log)
    with pytest.raises(InputError, match="no contraction"):
        learn(built.problem, log, contraction=0.9)


def test_auto_on_a_linear_machine_finds_no_term_and_still_guards(tmp_path):
    built = estimated_swing(terms="auto")
    built.added = lambda x, u: np.array([0, -0.1 * x[0]])
    built, _, certificate = certified(built)
    save_certificate(certificate, tmp_path / "c.json")
    guard = Guard(load_certificate(tmp_path / "c.json"))
    assert certificate.terms == () and "none was found" in "".join(certificate.describe())
    assert drive(built, lambda state: guard.step(state, [2.0]), 60)[-1].certified


def test_more_steps_narrow_a_stated_tube_as_the_machine_runs():
    built, log, first = certified(swing(), 40)
    learner, guard = AdaptiveLearner(built.problem, log), Guard(first)
    states, commands = [built.measure()], []
    for k in range(300):
        commands.append(guard.step(states[-1], [1.5 * np.sin(k / 9) + np.sin(k)]).command)
        built.step(commands[-1])
        states.append(built.measure())
    assert learner.update(Transitions.from_run(states, commands))
    assert learner.certificate.error_shares.max() < 0.8 * first.error_shares.max()


@pytest.mark.slow
def test_suggest_names_the_terms_that_a_refused_linear_tube_lacks(tmp_path, monkeypatch, capsys):
    monkeypatch.chdir(tmp_path)
    built = estimated_swing(terms=None)
    built.added = lambda x, u: np.array([0, 0.1 * x[0] * u[0] - 0.1 * x[0]])
    log = tour(built, 1500)
    save_problem(built.problem, "p.yaml")
    write_log("log.csv", built.problem, 0.1 * np.arange(len(log)), log.states, log.inputs)
    assert main(["learn", "p.yaml", "log.csv", "-o", "c.json", "--suggest", "s.yaml"]) == 1
    told = capsys.readouterr().err
    assert "not linear" in told and "angle * torque" in told and "Try terms: auto" in told
    assert main(["learn", "s.yaml", "log.csv", "-o", "c.json", "--plot", "c.png"]) == 0
    assert main(["verify", "c.json", "log.csv"]) == main(["replay", "c.json", "log.csv"]) == 0
    assert "nonlinear tube" in capsys.readouterr().out and (tmp_path / "c.png").exists()
