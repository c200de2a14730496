import numpy as np
import pytest
from support.command_line import SHARED, needs_shared, write_csv
from support.planted import held_commands, respond

from cmz_safe_control import load_log, load_problem

COMMANDS = held_commands(np.random.default_rng(0), 300, 2, 10)
STATES = respond(0.7 * np.eye(2), 0.3 * np.eye(2), COMMANDS, np.random.default_rng(0), 0.02)
TIMES = np.arange(300) / 10


def test_where_it_cannot_choose_it_lists_the_log_and_writes_nothing(cmz, tmp_path):
    write_csv("log.csv", "time,T1,T2", TIMES, STATES)
    for flags in ((), ("--states", "T3", "--inputs", "T2")):
        status, output = cmz("init", "log.csv", "-o", "robot", *flags)
        assert status == 2 and "  T1  (" in output and "--states" in output
    assert cmz("init", "log.csv", "-o", "robot", "--states", "T1", "--inputs", "t1")[0] == 2
    assert not (tmp_path / "robot").exists()


def test_headers_stay_text_and_an_edited_problem_is_never_replaced(cmz, tmp_path):
    write_csv("log.csv", "time,no,{a: *b} # c,=1+1", TIMES, STATES, COMMANDS[:, 0])
    command = ("init", "log.csv", "-o", ".", "--states", "no,{a: *b} # c", "--inputs", "=1+1")
    assert cmz(*command)[0] == 0
    problem = load_problem("problem.yaml")
    assert (*problem.states, *problem.inputs) == ("no", "{a: *b} # c", "=1+1")
    assert load_log("log.csv", problem).states == pytest.approx(STATES[:-1])
    (tmp_path / "problem.yaml").write_text("edited")
    assert cmz(*command)[0] == 2 and (tmp_path / "problem.yaml").read_text() == "edited"


@needs_shared
@pytest.mark.parametrize(
    ("log", "states", "inputs"),
    [
        ("tclab_dowling/tclab_sine_test_5min_period.csv", "T1", "Q1"),
        ("jetracer_dart/car_1_Datarecording_01_22_2024_11_45_12.csv", "W (IMU)", "steering"),
        ("hydraulic_cylinders/MultivariableCylinders.csv", "3,4", "1,2"),
    ],
)
def test_a_real_log_certifies_from_init_and_at_most_one_suggestion(cmz, log, states, inputs):
    log = SHARED / "data" / log
    assert cmz("init", log, "-o", ".", "--states", states, "--inputs", inputs)[0] == 0
    if cmz("learn", "problem.yaml", log, "-o", "c.json", "--suggest", "s.yaml")[0]:
        assert cmz("learn", "s.yaml", log, "-o", "c.json")[0] == 0
    assert cmz("verify", "c.json", log)[0] == 0
