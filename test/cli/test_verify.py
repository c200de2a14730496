"""All that `verify` prints is checked, or marked. The edits here keep the digest right."""

import json
import subprocess
import sys
from dataclasses import replace
from functools import cache
from pathlib import Path

import numpy as np
import pytest
import yaml
from support.cases import CASES, case

from cmz_safe_control import Transitions, learn, load_log, save_certificate
from cmz_safe_control.cli.main import main
from cmz_safe_control.files.certificate_file import _digest, certificate_to_json
from cmz_safe_control.kinds.contractive.methods import exact_design, issue
from cmz_safe_control.model.identification import identify_under
from cmz_safe_control.model.problem import DisturbanceEstimate
from cmz_safe_control.model.scaling import Scaling
from cmz_safe_control.sets.polytope import Polytope

CART = case("cart")
LOG, PROBLEM = CASES / "cart" / "log.csv", CASES / "cart" / "problem.yaml"


@pytest.fixture
def cmz(tmp_path, monkeypatch, capsys):
    monkeypatch.chdir(tmp_path)

    def run(*arguments):
        return main([str(argument) for argument in arguments]), "".join(capsys.readouterr())

    return run


@pytest.fixture
def verify(cmz):
    def run(certificate, *arguments):
        save_certificate(certificate, "c.json")
        return cmz("verify", "c.json", *arguments)

    return run


@cache
def estimated():
    return learn(replace(CART.problem, disturbance=DisturbanceEstimate(1.2)), CART.data)


def line_with(text, output):
    (line,) = [line for line in output.splitlines() if text in line]
    return line


def write_log(path, data, digits=12):
    table = np.c_[0.05 * np.arange(len(data)), data.states, data.inputs]
    np.savetxt(path, table, f"%.{digits}g", ",", header="time,position,velocity,force", comments="")


def test_the_limits_and_the_disturbance_are_shown(verify):
    status, output = verify(CART.certificate)
    assert status == 0
    assert "state limits   position -1 to 1, velocity -1 to 1" in output
    assert "input limits   force -2 to 2" in output
    assert "disturbance    position -0.001 to 0.001, velocity -0.005 to 0.005" in output
    output = verify(case("paper_t15").certificate)[1]
    assert output.count("<= 1") == 4
    assert "input limits   none" in output


def test_the_count_is_checked_only_by_logs_and_the_method_never(verify):
    assert "not checked" in line_with("400 steps", verify(CART.certificate)[1])
    assert "not checked" not in line_with("400 steps", verify(CART.certificate, LOG)[1])
    output = verify(replace(CART.certificate, samples=10**6, method="direct"), LOG)[1]
    assert "not checked" in line_with("1000000", output)
    assert "not checked" in line_with("direct", output)


def test_a_small_set_written_with_the_rows_of_the_limits_is_not_called_the_limits(verify):
    paper = case("paper_t15").certificate
    assert "invariant set  the state limits" in verify(paper)[1]
    region = Polytope(paper.invariant_set.H, 0.8 * paper.invariant_set.h)
    status, output = verify(replace(paper, invariant_set=region, contraction=0.999))
    assert status == 0
    assert "4 facets, about 64% of the state limits" in output


def test_a_margin_is_confirmed_by_the_logs_or_marked(verify):
    certificate = estimated()
    assert "not checked" in line_with("with margin", verify(certificate)[1])
    assert "not checked" not in line_with("with margin", verify(certificate, LOG)[1])
    scaling = certificate.model_set.scaling
    boast = replace(scaling, problem=replace(scaling.problem, disturbance=DisturbanceEstimate(10)))
    boasting = replace(certificate, model_set=replace(certificate.model_set, scaling=boast))
    output = verify(boasting, LOG)[1]
    assert "not checked" in line_with("with margin 10", output)
    assert "the margin is 1.2." in output


def test_an_estimate_cannot_be_passed_off_as_stated(cmz, tmp_path):
    document = json.loads(certificate_to_json(estimated()), parse_int=float)
    document["disturbance"]["estimated"] = False
    (tmp_path / "c.json").write_text(json.dumps(document | {"digest": _digest(document)}))
    status, output = cmz("verify", "c.json")
    assert (status, "disturbance.estimated" in output) == (1, True)


def test_it_is_held_against_the_users_problem(verify, tmp_path):
    status, output = verify(CART.certificate, LOG, "--problem", PROBLEM)
    assert (status, f"about the problem in {PROBLEM}" in output) == (0, True)
    own, problem = tmp_path / "own.yaml", yaml.safe_load(PROBLEM.read_text())
    own.write_text(yaml.safe_dump(problem | {"disturbance": {"bound": [0.001, 0.006]}}))
    status, output = verify(CART.certificate, "--problem", own)
    assert (status, "they differ in disturbance." in output) == (1, True)
    assert verify(CART.certificate, "--problem", "missing.yaml")[0] == 2

    own.write_text(yaml.safe_dump(problem | {"columns": {"force": "push"}}))
    (tmp_path / "log.csv").write_text(LOG.read_text().replace("force", "push"))
    assert verify(CART.certificate, "log.csv", "--problem", own)[0] == 0


def test_one_that_rests_on_clipped_commands_says_so(verify):
    """It is learned from every step, whatever its command."""
    narrow = replace(CART.problem, input_limits=Polytope.from_box([-0.6], [0.6]))
    scaling = Scaling.fitted(narrow, CART.data)
    trusting = replace(scaling, problem=replace(narrow, input_limits=None))
    found = replace(identify_under(trusting, narrow.disturbance, CART.data), scaling=scaling)
    released = issue(exact_design(found, None), "exact", len(CART.data))
    assert verify(released)[0] == 0
    status, output = verify(released, LOG)
    assert (status, "rests on steps that are now left out" in output) == (1, True)


def test_one_that_took_six_digits_as_exact_still_verifies_with_a_warning(verify):
    write_log("short.csv", CART.data, digits=6)
    read = load_log("short.csv", CART.problem)
    exact = Transitions.from_steps(read.states, read.inputs, read.next_states)
    status, output = verify(learn(CART.problem, exact), "short.csv")
    assert (status, "as exact" in line_with("Warning", output)) == (0, True)


def test_an_estimate_that_fails_its_own_test_is_not_headed_certified(cmz, tmp_path):
    problem = yaml.safe_load(PROBLEM.read_text()) | {"disturbance": {"estimate": {"margin": 1.2}}}
    (tmp_path / "p.yaml").write_text(yaml.safe_dump(problem))
    assert "Certified." in cmz("learn", "p.yaml", LOG, "-o", "c.json")[1].splitlines()

    rough = CART.data.states.copy()
    rough[-90:, 1] += np.random.default_rng(0).uniform(-0.005, 0.005, 90)
    write_log("rough.csv", replace(CART.data, states=rough))
    status, output = cmz("learn", "p.yaml", "rough.csv", "-o", "rough.json")
    assert status == 0
    assert "Certified" not in output
    assert output.index("failed its own test") < output.index("contraction")
    status, output = cmz("verify", "rough.json", "rough.csv")
    assert (status, "The certificate holds" in output) == (0, False)
    assert output.index("failed its own test") < output.index("contraction")


def test_a_full_output_is_no_false_certificate():
    stored = Path(__file__).parents[1] / "stored" / "format_1" / "certificate_paper.json"
    command = [sys.executable, "-m", "cmz_safe_control.cli", "verify", stored]
    with open("/dev/full", "w") as full:
        done = subprocess.run(command, stdout=full, stderr=subprocess.PIPE, text=True)
    assert done.returncode == 2 and "No space" in done.stderr and "Traceback" not in done.stderr


def test_work_past_the_time_limit_ends_with_no_verdict(cmz):
    folder = Path(__file__).parents[1] / "cases" / "cart"
    given = (folder / "problem.yaml", folder / "log.csv", "-o", "c.json")
    status, output = cmz("learn", *given, "--time-limit", "1e-6")
    assert status == 2 and "--time-limit" in output and not Path("c.json").exists()
