"""`cmz replay`, against a guard that is stepped by hand."""

import re
import shutil
from pathlib import Path

import numpy as np
import pytest
from matplotlib.image import imread
from support import wheeled
from support.command_line import write_csv

from cmz_safe_control import Guard, load_certificate, load_log, save_problem

STORED = Path(__file__).parents[1] / "stored" / "format_2"


def count(output, label):
    return int(re.search(rf"{label}: \S+ % \(([\d,]+)\)", output)[1].replace(",", ""))


def replay_lines(cmz, *arguments):
    lines = cmz("replay", *arguments)[1].splitlines()
    return [line for line in lines if line and not line.startswith(("Note: ", "["))]


@pytest.mark.parametrize("name", ["stated_tube", "fence"])
def test_the_shares_are_those_of_a_guard_that_watches_the_run(cmz, name):
    certificate, log = STORED / name / "certificate.json", STORED / name / "log.csv"
    status, output = cmz("replay", certificate, log, "--plot", "run.png")
    guard, answers = Guard(load_certificate(certificate), retry_refused=True), []
    steps = load_log(log, guard.certificate.problem)
    for state, command in zip(steps.states, steps.inputs, strict=True):
        guard.see(state)
        answers.append(guard.filter(command))
        guard.sent(command)
    assert status == 0 and imread("run.png").std() > 0.05
    assert count(output, "  certified") == sum(answer.certified for answer in answers)
    assert count(output, "unchanged") == sum(a.certified and not a.intervened for a in answers)


def test_an_exceeded_bound_is_placed_and_explained(cmz):
    folder = STORED / "estimated_tube"
    header = (folder / "log.csv").read_text().partition("\n")[0]
    table = np.genfromtxt(folder / "log.csv", delimiter=",", skip_header=1)
    table[100, 0] += 0.3 * np.ptp(table[:, 0])
    write_csv("knocked.csv", header, *table.T)
    status, output = cmz("replay", folder / "certificate.json", "knocked.csv")
    assert status == 0 and "at 1 place(s)" in output and "knocked.csv row 102" in output
    assert "from its prediction" in output and "would be withdrawn at" in output


def test_the_verdict_comes_first_and_learning_from_both_logs_as_advised_helps(cmz):
    folder = STORED / "estimated_tube"
    header = (folder / "log.csv").read_text().partition("\n")[0]
    table = np.genfromtxt(folder / "log.csv", delimiter=",", skip_header=1)
    certificate = load_certificate(folder / "certificate.json")
    noise = 0.7 * certificate.error_bound[0] * np.ptp(table[:, 0])
    noise /= np.ptp(load_log(folder / "log.csv", certificate.problem).states[:, 0])
    table[:, 0] += np.random.default_rng(0).uniform(-noise, noise, len(table))
    write_csv("rough.csv", header, *table.T)
    before = replay_lines(cmz, folder / "certificate.json", "rough.csv")
    assert before[0].startswith("The error bound was exceeded") and "learn again" in before[-1]
    status, output = cmz(
        "learn", folder / "problem.yaml", folder / "log.csv", "rough.csv", "-o", "c.json"
    )
    assert status == 0 and "cmz replay c.json" in output.splitlines()[-1]
    assert "never exceeded" in replay_lines(cmz, "c.json", "rough.csv")[0]


def test_the_same_advice_helps_a_fence_whose_robot_brakes_worse_in_ordinary_work(cmz):
    save_problem(wheeled.problem_for(wheeled.Build()), "problem.yaml")
    for name, braking in (("empty.csv", 1.0), ("laden.csv", 0.7)):
        run = np.hstack(wheeled.record(wheeled.Build(braking=braking)))
        write_csv(name, "x,y,yaw,speed,turn_rate,drive,steer", *run.T)
    assert cmz("learn", "problem.yaml", "empty.csv", "-o", "one.json")[0] == 0
    assert "learn again" in replay_lines(cmz, "one.json", "laden.csv")[-1]
    assert cmz("learn", "problem.yaml", "empty.csv", "laden.csv", "-o", "both.json")[0] == 0
    assert "never exceeded" in replay_lines(cmz, "both.json", "laden.csv")[0]


def test_bad_input_exits_2_and_overwrites_nothing(cmz):
    shutil.copy(STORED / "fence" / "certificate.json", ".")
    log, before = STORED / "fence" / "log.csv", Path("certificate.json").read_bytes()
    assert cmz("replay", "certificate.json", log, "--plot", "certificate.json")[0] == 2
    assert cmz("replay", "certificate.json", STORED / "stated_tube" / "log.csv")[0] == 2
    assert Path("certificate.json").read_bytes() == before
