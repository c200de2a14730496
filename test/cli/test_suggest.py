import json
import re

import numpy as np
import pytest
from support.command_line import write_csv
from support.planted import held_commands, respond

from cmz_safe_control import load_problem
from cmz_safe_control.common.yaml_text import parse_yaml
from cmz_safe_control.diagnosis.suggest import trials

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
    motor(tmp_path, noise=4.0, problem=PROBLEM + "history: 2")
    (tmp_path / "s.yaml").write_text("earlier")
    status, output = cmz(*LEARN, "--suggest", "s.yaml")
    assert status == 1 and "none certifies" in output and "these logs certify" not in output
    assert (tmp_path / "s.yaml").read_text() == "earlier"


def test_a_search_that_is_out_of_time_promises_nothing_and_says_so(cmz, tmp_path, monkeypatch):
    monkeypatch.setattr(trials, "MOST_SECONDS", 0.0)
    motor(tmp_path, delay=2)
    status, output = cmz(*LEARN, "--suggest", "s.yaml")
    assert status == 1 and "dead time" in output and "time allowed" in output
    assert not (tmp_path / "s.yaml").exists()


def test_a_stated_bound_is_never_moved_to_another_sample_time(cmz, tmp_path):
    motor(
        tmp_path, problem=PROBLEM.replace("estimate: {margin: 1.2}", "bound: [0.9]") + "history: 1"
    )
    status, output = cmz(*LEARN, "--suggest", "s.yaml")
    assert status == 1 and "none certifies" in output and "sample_time" not in output


@pytest.mark.parametrize("name", ["problem.yaml", "log.csv", "c.json"])
def test_a_suggestion_never_takes_the_place_of_another_file(cmz, tmp_path, name):
    motor(tmp_path, delay=2)
    assert cmz(*LEARN, "--suggest", name)[0] == 2
    assert (tmp_path / "problem.yaml").read_text() == PROBLEM


def test_a_plot_that_fails_does_not_cost_the_certificate(cmz, tmp_path, monkeypatch):
    def broken(*_, **__):
        raise AttributeError("no such backend")

    monkeypatch.setattr("matplotlib.figure.Figure.savefig", broken)
    motor(tmp_path)
    status, output = cmz(*LEARN, "--plot", "c.png")
    assert status == 0 and "c.png could not be drawn" in output and "Wrote c.json." in output
    assert cmz("verify", "c.json", "log.csv")[0] == 0


def slow_tank(folder, ripple=0.0, limit=1.0):
    rng = np.random.default_rng(0)
    commands = held_commands(rng, 600, 1, 60)
    states = respond(np.array([[0.97]]), np.array([[0.03]]), commands, rng, 1.5)
    states += ripple * np.sin(2.3 * np.arange(600))[:, None]
    write_csv(folder / "log.csv", "time,speed,voltage", np.arange(600) / 10, states, commands)
    (folder / "problem.yaml").write_text(PROBLEM.replace("0.8", str(limit)) + "history: 1\n")
    return states[:, 0]


def test_a_longer_sample_time_comes_with_what_it_no_longer_sees(cmz, tmp_path):
    levels = slow_tank(tmp_path, limit=0.6)
    status, output = cmz(*LEARN, "--suggest", "s.yaml")
    span = round(load_problem("s.yaml").sample_time / 0.1)
    runs = [levels[k : k + span + 1] for k in range(len(levels) - span)]
    beyond = max(max(r.max() - max(r[0], r[-1]), min(r[0], r[-1]) - r.min()) for r in runs)
    assert status == 1 and span > 1 and f"speed goes up to {beyond:.2g} beyond" in output
    assert "samples only" in " ".join((tmp_path / "s.yaml").read_text().replace("#", "").split())


def test_no_sample_time_is_tried_at_which_the_machine_swings_unseen(cmz, tmp_path):
    slow_tank(tmp_path, ripple=1.0)
    status, output = cmz(*LEARN, "--suggest", "s.yaml")
    assert status == 1 and "sample_time" not in output


def test_wider_limits_are_told_once_tried_and_never_written(cmz, tmp_path):
    motor(tmp_path, noise=1.8, problem=PROBLEM + "history: 1\n")
    status, output = cmz(*LEARN, "--suggest", "s.yaml")
    assert status == 1 and not (tmp_path / "s.yaml").exists()
    granted = re.search(r"would certify with (.*)\. That", output)[1].replace(" and ", "\n")
    typed = parse_yaml((tmp_path / "problem.yaml").read_text()) | parse_yaml(granted)
    (tmp_path / "problem.yaml").write_text(json.dumps(typed))
    assert typed["state_limits"]["upper"][0] > 0.8 and cmz(*LEARN)[0] == 0


def test_a_longer_sample_time_does_not_make_feedback_on_noise_pass_for_a_machine(cmz, tmp_path):
    rng, speeds, voltages = np.random.default_rng(9), np.zeros(2001), np.zeros(2000)
    aims, integral = np.repeat(rng.uniform(-0.05, 0.05, 20), 100), 0.0
    for k, aim in enumerate(aims):
        integral += aim - speeds[k]
        voltages[k] = aim - speeds[k] + 0.05 * integral
        speeds[k + 1] = 0.95 * speeds[k] + 0.2 * voltages[k] + rng.uniform(-0.03, 0.03)
    write_csv("log.csv", "time,speed,voltage", np.arange(2000) / 10, speeds[:-1], voltages)
    assert cmz("init", "log.csv", "-o", ".")[0] == 0
    status, output = cmz(*LEARN, "--suggest", "s.yaml")
    assert status == 1 and "excitation" in output and not (tmp_path / "s.yaml").exists()


@pytest.mark.parametrize("lead", [0, 1])
def test_late_commands_are_told_even_where_the_log_certifies(cmz, tmp_path, lead):
    rng = np.random.default_rng(0)
    commands = held_commands(rng, 600, 1, 20)
    speeds = respond(np.array([[0.5]]), np.array([[0.5]]), np.roll(commands, -lead), rng, 0.01)
    write_csv("log.csv", "time,speed,voltage", np.arange(600) / 10, speeds, commands)
    (tmp_path / "problem.yaml").write_text(PROBLEM.replace("0.8", "9"))
    status, output = cmz(*LEARN)
    assert status == 0 and ("Warning: clocks that differ" in output) == bool(lead)
