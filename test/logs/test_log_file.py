import csv
from pathlib import Path

import numpy as np
import pytest
from support.small_problems import cart

from cmz_safe_control.errors import InputError
from cmz_safe_control.files.problem_file import load_problem
from cmz_safe_control.logs.log_file import load_log, write_log

DATA = Path(__file__).resolve().parents[3] / "shared" / "data"
needs_real_logs = pytest.mark.skipif(not DATA.is_dir(), reason="the real machines' logs are absent")
TIMES = np.arange(6) * 0.1
STATES, COMMANDS = np.hsplit(np.random.default_rng(0).normal(size=(6, 3)), [2])


@pytest.mark.parametrize(
    "changes",
    [
        {},
        {"states": ["=cmd|x", 'a, "b"'], "inputs": ["mode"]},
        {"columns": {"time": "t (ms)", "force": "Motor (N)", "position": "odom:yaw"}},
        {"columns": {"force": 0, "position": 7, "time": 2, "time_unit": "us"}},
    ],
)
def test_a_written_log_reads_back_bit_for_bit(tmp_path, changes):
    problem, path = cart(**changes), tmp_path / "log.csv"
    extra = {"mode": ["certified"] * 6, "contraction": [None, np.nan, *np.ones(4)]}
    write_log(path, problem, TIMES, STATES, COMMANDS[:-1], extra)
    transitions = load_log(path, problem)
    assert transitions.states.tolist() == STATES[:-1].tolist()
    assert transitions.inputs.tolist() == COMMANDS[:-1].tolist()
    assert transitions.next_states.tolist() == STATES[1:].tolist()


def test_written_text_is_no_formula_and_unknown_values_are_empty(tmp_path):
    path = tmp_path / "log.csv"
    extra = {"cause": ["=1+1", "-x", "fine", None, np.nan, np.float64(-0.5)]}
    write_log(path, cart(inputs=["@u"]), TIMES, STATES, COMMANDS, extra)
    header, *rows = csv.reader(path.read_text().splitlines())
    assert header == ["time", "position", "velocity", "'@u", "cause"]
    assert [row[-1] for row in rows] == ["'=1+1", "'-x", "fine", "", "", "-0.5"]


def test_no_step_spans_two_files(tmp_path):
    paths = [tmp_path / "a.csv", tmp_path / "b.csv"]
    for path, rows in zip(paths, (slice(3), slice(3, 6)), strict=True):
        write_log(path, cart(), TIMES[rows], STATES[rows], COMMANDS[rows])
    transitions = load_log(paths, cart())
    assert transitions.states.tolist() == STATES[[0, 1, 3, 4]].tolist()
    assert transitions.origin(2).endswith("b.csv row 3")
    with pytest.raises(InputError, match="no log was given"):
        load_log([], cart())


@needs_real_logs
def test_the_heater_is_resampled_and_its_constant_input_stays_constant():
    folder = DATA / "tclab_dowling"
    problem = load_problem(folder / "problem.yaml")
    assert len(load_log(folder / "tclab_sine_test_5min_period.csv", problem)) == 45
    assert set(load_log(folder / "tclab_step_test.csv", problem).inputs.flat) == {50.0}


@needs_real_logs
def test_the_car_loses_only_its_eight_uneven_steps():
    problem = cart(states=["W (IMU)", "vel encoder"], inputs=["steering"])
    transitions = load_log((DATA / "jetracer_dart").glob("*.csv"), problem)
    assert len(transitions) == 494 - 8
    assert "elapsed time sensors" in transitions.notes[0]


@needs_real_logs
def test_the_cylinders_are_read_by_column_number():
    path = DATA / "hydraulic_cylinders" / "MultivariableCylinders.csv"
    columns = {"time": 0, "a": 1, "b": 2, "position": 3, "velocity": 4}
    transitions = load_log(path, cart(inputs=["a", "b"], columns=columns))
    assert transitions.states.tolist() == np.loadtxt(path, delimiter=",")[:-1, 3:].tolist()
