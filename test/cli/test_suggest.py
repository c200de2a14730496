import json
import re

import numpy as np
import pytest
from support.command_line import SHARED, needs_shared, write_csv
from support.planted import held_commands, respond

from cmz_safe_control import load_problem
from cmz_safe_control.diagnosis import search
from cmz_safe_control.files.yaml_text import parse_yaml
from cmz_safe_control.reports import plots

PROBLEM = """\
sample_time: 0.1
states: [speed]
inputs: [voltage]
state_limits: {lower: [-0.8], upper: [0.8]}   # from the data sheet
input_limits: {lower: [-1], upper: [1]}
disturbance: {estimate: {margin: 1.2}}
"""
LEARN = ("learn", "problem.yaml", "log.csv", "-o", "c.json")


def motor(folder, delay=0, noise=0.03, problem=PROBLEM):
    rng = np.random.default_rng(0)
    commands = np.repeat(np.tile([1.0, -1.0], 5), 30)[:, None] * (
        0.9 + held_commands(rng, 300, 1, 30) / 10
    )
    states = respond(np.array([[0.7]]), np.array([[0.3]]), np.roll(commands, delay), rng, noise)
    write_csv(folder / "log.csv", "time,speed,voltage", np.arange(300) / 10, states, commands)
    (folder / "problem.yaml").write_text(problem)


def test_the_suggestion_is_the_users_file_with_the_one_change_that_certifies(cmz, tmp_path):
    motor(tmp_path, delay=2)
    status, output = cmz(*LEARN, "--suggest", "s.yaml", "--plot", "fit.svg")
    assert status == 1 and "Cause: dead time" in output and "skip" not in output
    assert not (tmp_path / "c.json").exists()
    assert b"error in speed" in (tmp_path / "fit.svg").read_bytes()
    written = (tmp_path / "s.yaml").read_text()
    assert written.startswith(PROBLEM + "# Suggested: ")
    assert parse_yaml(written) == parse_yaml(PROBLEM) | {"input_delay": 2}
    status, output = cmz("learn", "s.yaml", "log.csv", "-o", "c.json", "--suggest", "again.yaml")
    assert status == 0 and "Certified." in output and not (tmp_path / "again.yaml").exists()


def test_if_nothing_certifies_nothing_is_written_or_promised(cmz, tmp_path):
    motor(tmp_path, noise=4.0)
    (tmp_path / "s.yaml").write_text("earlier")
    status, output = cmz(*LEARN, "--suggest", "s.yaml")
    assert status == 1 and "none certifies" in output and "these logs certify" not in output
    assert (tmp_path / "s.yaml").read_text() == "earlier"


def test_a_search_that_is_out_of_time_promises_nothing_and_says_so(cmz, tmp_path, monkeypatch):
    monkeypatch.setattr(search, "MOST_SECONDS", 0.0)
    motor(tmp_path, delay=2)
    status, output = cmz(*LEARN, "--suggest", "s.yaml")
    assert status == 1 and "dead time" in output and "time allowed" in output
    assert not (tmp_path / "s.yaml").exists()


def test_a_stated_bound_is_never_moved_to_another_sample_time(cmz, tmp_path):
    motor(tmp_path, problem=PROBLEM.replace("{estimate: {margin: 1.2}}", "{bound: [0.9]}"))
    status, output = cmz(*LEARN, "--suggest", "s.yaml")
    assert status == 1 and "1 other setting(s) were tried" in output


@pytest.mark.parametrize("name", ["problem.yaml", "log.csv", "c.json"])
def test_a_suggestion_never_takes_the_place_of_another_file(cmz, tmp_path, name):
    motor(tmp_path, delay=2)
    assert cmz(*LEARN, "--suggest", name)[0] == 2
    assert (tmp_path / "problem.yaml").read_text() == PROBLEM


def test_a_plot_that_fails_does_not_cost_the_certificate(cmz, tmp_path, monkeypatch):
    def broken(*_):
        raise AttributeError("no such backend")

    monkeypatch.setattr(plots, "plot_certificate", broken)
    motor(tmp_path)
    status, output = cmz(*LEARN, "--plot", "c.png")
    assert status == 0 and "c.png could not be drawn" in output and "Wrote c.json." in output
    assert cmz("verify", "c.json", "log.csv")[0] == 0


def field_case(cmz, name, problem="problem.yaml"):
    folder = SHARED / "field" / name
    logs = [folder / log for log in json.loads((folder / "case.json").read_text())["logs"]]
    status, output = cmz("learn", folder / problem, *logs, "-o", "c.json", "--suggest", "s.yaml")
    assert status == 1
    return folder, logs, output


@needs_shared
@pytest.mark.parametrize(
    ("name", "told", "skipped"),
    [
        ("hidden_velocity", "a state is missing: probably the velocity of position", []),
        ("bag_spike", "angular.z) is 62.558 at 16.4 s", [[16.35, 16.45], [46.15, 46.25]]),
        ("idle_ends", "from 70 to 77.9 s", [[0, 9.95], [69.95, 77.95]]),
    ],
)
def test_troubles_from_the_field_are_named_and_mended(cmz, name, told, skipped):
    folder, logs, output = field_case(cmz, name)
    assert told in output and "weak" not in output
    before, after = load_problem(folder / "problem.yaml"), load_problem("s.yaml")
    assert [list(stretch) for _, stretch in after.log.skip] == skipped
    assert after.sample_time == before.sample_time
    assert cmz("learn", "s.yaml", *logs, "-o", "c.json")[0] == 0


@needs_shared
@pytest.mark.parametrize("name", ["promised_sample_time", "no_time_loop"])
def test_a_promised_sample_time_holds_when_it_is_typed_in(cmz, tmp_path, name):
    folder, logs, output = field_case(cmz, name)
    promise = re.findall(r"[Tt]ry (.*), with which", output)[-1]
    typed = parse_yaml((folder / "problem.yaml").read_text())
    typed |= parse_yaml(promise.replace(" and ", "\n"))
    (tmp_path / "typed.yaml").write_text(json.dumps(typed))
    assert cmz("learn", "typed.yaml", *logs, "-o", "c.json")[0] == 0
