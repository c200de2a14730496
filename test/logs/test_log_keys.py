"""The problem's `log` keys and column forms, from the file to the steps."""

import math
from dataclasses import replace

import numpy as np
import pytest
from support.bag_messages import numbers
from support.small_problems import cart, cart_file
from support.wheeled import Build, problem_for

from cmz_safe_control.common.yaml_text import parse_yaml
from cmz_safe_control.errors import InputError
from cmz_safe_control.files.problem_file import load_problem, problem_from_dict, problem_to_dict
from cmz_safe_control.learning.saved_state import problem_digest
from cmz_safe_control.logs.log_file import Logs, load_log, write_log
from cmz_safe_control.model.log_settings import LogSettings
from cmz_safe_control.signals.state_sampler import StateSampler

TIMES = np.arange(60) / 10
TABLE = np.random.default_rng(0).uniform(-3, 3, (60, 3))
LOG = {
    "row_spacing": 0.1,
    "skip": [[0, 1], {"log": "b.csv", "seconds": [2, 3]}],
    "commands_hold": True,
    "commands_late": 0.1,
    "clock": "receipt",
    "inside_limits_only": True,
    "message_files": ["own/msg/Own.msg"],
}
FORMS = {
    "position": {"from": "counts", "scale": 0.5, "offset": -1},
    "velocity": {"rate_of": "position", "scale": 0.1, "offset": 2},
}


def write(path, header="time,position,velocity,force", table=TABLE, times=TIMES):
    np.savetxt(path, np.c_[times, table], delimiter=",", header=header, comments="")
    return path


def test_the_keys_round_trip_and_are_no_part_of_the_guarantee(tmp_path):
    problem = load_problem(cart_file(tmp_path, log=LOG, columns=FORMS))
    files = (str(tmp_path / "own/msg/Own.msg"),)
    skip = (("", (0, 1)), ("b.csv", (2, 3)))
    assert problem.log == LogSettings(0.1, skip, math.inf, "receipt", True, files, 0.1)
    again = problem_from_dict(problem_to_dict(problem), "again", "/elsewhere")
    assert (again.log, again.columns) == (problem.log, FORMS)
    assert problem.same_machine(cart()) and problem_digest(problem) == problem_digest(cart())
    assert "log" not in problem_to_dict(cart(log={"commands_hold": "no", "skip": []}))


@pytest.mark.parametrize(
    ("changes", "complaint"),
    [
        ({"log": {"skip": [[2, 1]]}}, r"log.skip\[0\] must be in order"),
        ({"log": {"skip": [[1]]}}, r"log.skip\[0\] must be \[first, last\]"),
        ({"log": {"skip": [[0, 1]] * 1001}}, "limit of 1,000"),
        ({"log": {"row_spacing": 0}}, "positive number"),
        ({"log": {"commands_hold": "maybe"}}, "true, false or"),
        ({"log": {"commands_late": -1}}, "positive number"),
        ({"log": {"clock": "wall"}}, "receipt or stamp"),
        ({"log": {"inside_limit_only": True}}, "did you mean 'inside_limits_only'"),
        ({"columns": {"position": {"scale": 0}}}, "other than zero"),
        ({"columns": {"position": {"from": "a", "rate_of": "b"}}}, "keep one"),
        ({"columns": {"force": {"rate_of": "a"}}}, "for states"),
        (
            {"columns": {"position": {"rate_of": "velocity"}, "velocity": {"rate_of": "a"}}},
            "itself",
        ),
    ],
)
def test_a_wrong_key_is_named(changes, complaint):
    with pytest.raises(InputError, match=complaint):
        cart(**changes)


def test_skip_drops_the_records_from_its_first_time_up_to_its_last(tmp_path):
    paths = [write(tmp_path / name, times=TIMES + 500) for name in ("a.csv", "b.csv")]
    skip = [
        [0, 1],
        [4.5, 4.5],
        {"log": "b.csv", "seconds": [2, 3]},
        {"log": "c", "seconds": [0, 9]},
    ]
    steps = load_log(paths, cart(log={"skip": skip}))
    for path, more in zip(paths, ([], range(20, 30)), strict=True):
        gone = {*range(10), 45, *more}
        kept = [k for k in range(1, 60) if not {k - 1, k} & gone]
        own = steps[steps.logs == str(path)]
        assert own.next_states.tolist() == TABLE[kept, :2].tolist()
        assert np.allclose(own.times, TIMES[kept])
    assert "12 of 59 steps (20 %)" in steps.notes[0] and "names 'c'" in steps.notes[2]


def test_times_go_on_where_a_logs_clock_starts_again(tmp_path):
    steps = load_log(write(tmp_path / "a.csv", times=TIMES % 3), cart(log={"skip": [[3, 9]]}))
    assert steps.next_states.tolist() == TABLE[1:30, :2].tolist()


def test_commands_that_were_logged_late_are_moved_back(tmp_path):
    steps = load_log(write(tmp_path / "a.csv"), cart(log={"commands_late": 0.1}))
    assert steps.inputs[:, 0].tolist() == TABLE[1:, 2].tolist()


def test_logs_read_once_give_what_load_log_gives(tmp_path):
    path = write(tmp_path / "a.csv")
    problems = [
        cart(),
        cart(sample_time=0.3, input_delay=1),
        cart(log={"skip": [[1, 2]], "commands_late": 0.2}),
        cart(),
    ]
    expected, logs = [load_log(path, problem) for problem in problems], Logs(path)
    logs.load(problems[0])
    path.unlink()
    for problem, steps in zip(problems, expected, strict=True):
        for name, value in vars(logs.load(problem)).items():
            assert np.array_equal(value, getattr(steps, name)), name


def test_a_running_node_converts_as_the_reader_does(tmp_path):
    times = np.delete(TIMES + np.random.default_rng(0).uniform(0, 0.004, 60), 30)
    counts, problem = TABLE[:59, 0], cart(columns=FORMS)
    steps = load_log(write(tmp_path / "a.csv", "time,counts,x,force", TABLE[:59], times), problem)
    sampler = StateSampler(problem, ["s:data[0]", "s:data[0]"])
    live = [
        sampler.receive("s", numbers(count), round(1e9 * (1 + time)))
        for time, count in zip(times, counts, strict=True)
    ]
    assert [k for k, sample in enumerate(live) if sample is None] == [0, 30]
    ends = [k for k in range(2, 59) if k not in (30, 31)]
    assert np.allclose(steps.next_states, [live[k].values for k in ends], atol=1e-6)
    rate = 0.1 * 0.5 * (counts[2] - counts[1]) / (times[2] - times[1]) + 2
    assert np.allclose(steps.next_states[0], [0.5 * counts[2] - 1, rate])


def test_a_conversion_is_not_applied_to_another_field():
    problem = cart(columns={"velocity": {"rate_of": "odom:pose.pose.position.x"}})
    with pytest.raises(InputError, match="name the same field"):
        StateSampler(problem, ["odom:yaw", "odom:twist.twist.linear.x"])


@pytest.mark.parametrize(
    "columns",
    [FORMS, {"force": {"scale": 9}}, {"time": ["sec", "nsec"], "velocity": {"rate_of": 1}}],
)
def test_a_written_log_is_not_converted_again(tmp_path, columns):
    problem = cart(columns=columns)
    write_log(tmp_path / "a.csv", problem, TIMES, TABLE[:, :2], TABLE[:, 2:])
    steps = load_log(tmp_path / "a.csv", problem)
    assert np.c_[steps.states, steps.inputs].tolist() == TABLE[:-1].tolist()


def test_a_fences_yaw_is_interpolated_the_short_way_round(tmp_path):
    stated = {
        "sample_time": 0.1,
        "states": ["x", "y", "yaw", "speed", "turn_rate"],
        "inputs": ["forward", "turn"],
        "input_limits": {"lower": [-1, -1], "upper": [1, 1]},
        "disturbance": {"estimate": {}},
        "fence": {"inside": [[0, 0], [4, 0], [4, 3]], "radius": 0.2},
    }
    times, table = np.arange(200) * 0.03, np.zeros((200, 7))
    table[:, 0], table[:, 2] = 900, np.angle(np.exp(9j * times))
    path = write(tmp_path / "a.csv", "time,x,y,yaw,speed,turn_rate,forward,turn", table, times)
    steps = load_log(path, problem_from_dict(stated, "rover"))
    assert np.allclose(steps.next_states[:, 2], 9 * steps.times) and len(steps) == 59
    assert not any("limits" in note for note in steps.notes)


def test_a_turn_rate_from_a_fences_wrapped_yaw_has_no_jumps_offline_or_live(tmp_path):
    columns = {"yaw": {"from": "heading", "scale": np.pi / 180}, "turn_rate": {"rate_of": "yaw"}}
    problem = problem_for(Build(), columns=columns)
    headings = (np.degrees(np.arange(80) * 0.3) + 180) % 360 - 180
    rows = [f"{k / 20},0,0,{heading},0,0,0" for k, heading in enumerate(headings)]
    (tmp_path / "log.csv").write_text("\n".join(["time,x,y,heading,speed,drive,steer", *rows]))
    assert np.allclose(load_log(tmp_path / "log.csv", problem).states[:, 4], 6)
    sampler = StateSampler(problem)
    samples = [
        sampler.receive("sensor", numbers(0, 0, turn, 0, turn), (k + 1) * 50_000_000)
        for k, turn in enumerate(headings)
    ]
    assert np.allclose([sample.values[2::2] for sample in samples[1:]][-1], [79 * 0.3, 6])
    assert np.allclose([sample.values[4] for sample in samples[1:]], 6)


def test_a_comment_in_another_code_page_spoils_no_problem():
    comment = b"# \x8a\xf9\x8c\xc2\x95\xc2\x85 more".decode("utf-8", "replace")
    assert parse_yaml(f"{comment}\nhistory: auto") == {"history": "auto"}


def test_a_model_that_has_a_history_keeps_its_runs_across_uneven_rows(tmp_path):
    times = np.cumsum(np.random.default_rng(0).uniform(0.05, 0.15, 60))
    path = write(tmp_path / "a.csv", table=np.c_[times, TABLE[:, 1:]], times=times)
    problem = cart(input_limits={"lower": [-3], "upper": [3]})
    assert not load_log(path, problem).follows()[1:].all()
    steps = load_log(path, replace(problem, history=3))
    assert steps.follows()[1:].all() and len(steps) > 55
    assert np.allclose(steps.next_states[:, 0] - steps.states[:, 0], 0.1)
