"""Tables as Foxglove, PlotJuggler and pandas write them, from `init` to the steps."""

import math
from pathlib import Path

import numpy as np
import pytest
from scipy.io import savemat
from support.wheeled import Build, record

from cmz_safe_control import load_log, load_problem

STATES, COMMANDS = record(Build(sample_time=0.1))
TIMES = 1_750_000_000 + np.arange(len(STATES)) / 10
SIGNALS = {
    "/odom/pose/pose/position/x": STATES[:, 0],
    "/odom/pose/pose/position/y": STATES[:, 1],
    "/odom/pose/pose/orientation/x": 0 * TIMES,
    "/odom/pose/pose/orientation/y": 0 * TIMES,
    "/odom/pose/pose/orientation/z": np.sin(STATES[:, 2] / 2),
    "/odom/pose/pose/orientation/w": np.cos(STATES[:, 2] / 2),
    "/odom/twist/twist/linear/x": STATES[:, 3],
    "/odom/twist/twist/angular/z": STATES[:, 4],
    "/cmd_vel/linear/x": COMMANDS[:, 0],
    "/cmd_vel/angular/z": COMMANDS[:, 1],
}


def plotjuggler():
    yield ",".join(["__time", *SIGNALS])
    for time, values in zip(TIMES, np.transpose([*SIGNALS.values()]), strict=True):
        cells = [f"{value:.9f}" for value in values]
        yield ",".join([f"{time:.6f}", *cells[:8], "", ""])
        yield ",".join([f"{time + 1e-5:.6f}", *[""] * 8, *cells[8:]])


def foxglove():
    yield "elapsed time,receive time,header.stamp,topic,value"
    for path, values in SIGNALS.items():
        for time, value in zip(TIMES, values, strict=True):
            stamp, label = f"{time:.6f}" * ("odom" in path), "/" + path[1:].replace("/", ".")
            yield f"{time - TIMES[0]:.3f},{time + 1e-5:.6f},{stamp},{label},{value:.9f}"


@pytest.mark.parametrize("export", [plotjuggler, foxglove])
@pytest.mark.parametrize("top", ["", "Drive on Monday\n\n"])
def test_an_exported_robot_gets_a_fence_with_its_yaw_from_the_quaternion(cmz, export, top):
    Path("log.csv").write_text(top + "\n".join(export()) + "\n")
    assert cmz("init", "log.csv", "-o", ".")[0] == 0
    problem = load_problem("problem.yaml")
    log = load_log("log.csv", problem)
    errors = log.states - STATES[:-1]
    errors[:, 2] = (errors[:, 2] + math.pi) % math.tau - math.pi
    assert problem.kind == "fence" and np.abs(errors).max() < 1e-6
    assert log.inputs == pytest.approx(COMMANDS[:-1], abs=1e-3)


def test_a_bad_cell_in_a_long_table_is_named_by_its_own_row(cmz):
    lines = list(foxglove())
    Path("log.csv").write_text("\n".join(lines))
    assert cmz("init", "log.csv", "-o", ".")[0] == 0
    lines[1000] = lines[1000].rpartition(",")[0] + ",ERR"
    Path("log.csv").write_text("\n".join(lines))
    status, output = cmz("learn", "problem.yaml", "log.csv", "-o", "c.json")
    assert status == 2 and "row 1001" in output and "'ERR'" in output


def heater(*cells):
    rows = (f"{k},{20 + k % 3},{cell}\n" for k, cell in enumerate(cells))
    Path("log.csv").write_text("time,heat,on\n" + "".join(rows))
    return "init", "log.csv", "-o", ".", "--states", "heat", "--inputs", "on"


def test_true_and_false_are_one_and_zero(cmz):
    assert cmz(*heater("True", "FALSE", "true", "false", "True"))[0] == 0
    assert load_log("log.csv", load_problem("problem.yaml")).inputs[:, 0].tolist() == [1, 0, 1, 0]


def test_a_column_with_one_bad_cell_is_not_hidden(cmz):
    status, output = cmz(*heater(1, 0, "ERR", 0, 1))
    assert status == 2 and "row 4" in output and "not a signal" not in output


def test_files_that_share_a_title_are_told_apart(cmz):
    Path("rate.csv").write_text("timestamp,xyz\n0,0\n0.1,0.5\n0.2,0.8\n0.3,0.4\n")
    Path("torque.csv").write_text("timestamp,xyz\n0,10\n0.1,10\n0.2,-10\n0.3,0\n")
    init = ("init", "rate.csv", "torque.csv", "-o", ".")
    assert "rate.csv/xyz  (0 to 0.8)" in cmz(*init)[1]
    assert cmz(*init, "--states", "p=rate.csv/xyz", "--inputs", "u=torque.csv/xyz")[0] == 0
    log = load_log(["rate.csv", "torque.csv"], load_problem("problem.yaml"))
    assert np.c_[log.states, log.inputs].tolist() == [[0, 10], [0.5, 10], [0.8, -10]]


@pytest.mark.parametrize(("name", "kind"), [("log.mat", "MATLAB"), ("log.dat", "a binary file")])
def test_a_format_with_no_signature_is_named(cmz, name, kind):
    savemat(name, {"states": STATES}, appendmat=False, format="4")
    status, output = cmz("init", name, "-o", ".")
    assert status == 2 and kind in output
