"""A short use of every dependency, with each kind of certificate.

`test_installation.py` runs this again on the oldest versions that requirements/library.txt permits.
"""

import numpy as np
import pytest
import yaml
from support import wheeled
from support.cases import CASES

from cmz_safe_control import Guard, load_certificate
from cmz_safe_control.cli.main import main
from cmz_safe_control.files.problem_file import problem_to_dict

CART, PAPER = CASES / "cart", CASES / "paper_t15"


@pytest.fixture
def certified(tmp_path, monkeypatch, capsys):
    """Learn, draw and verify, and return a guard for what was written."""
    monkeypatch.chdir(tmp_path)

    def run(problem, log, *options):
        (tmp_path / "p.yaml").write_text(yaml.safe_dump(problem))
        pictures = ["--plot", "plot.png", "--fit", "fit.png"]
        assert main(["learn", "p.yaml", str(log), "-o", "c.json", *pictures, *options]) == 0
        assert "could not be drawn" not in capsys.readouterr().err
        assert (tmp_path / "plot.png").exists() and (tmp_path / "fit.png").exists()
        assert main(["verify", "c.json", str(log), "--problem", "p.yaml"]) == 0
        return Guard(load_certificate("c.json"))

    return run


def problem_in(folder):
    return yaml.safe_load((folder / "problem.yaml").read_text())


@pytest.mark.parametrize(
    "keys",
    [
        {},
        {"history": 1, "keep_out": [{"position": [-1, -0.5]}]},
        pytest.param(
            {"terms": ["velocity * abs(velocity)"], "prior": None, "history": 1},
            marks=pytest.mark.slow,
        ),
    ],
    ids=["contractive", "tube", "nonlinear"],
)
def test_a_cart_is_braked_before_the_end_of_its_rail(certified, keys):
    guard = certified(problem_in(CART) | keys, CART / "log.csv")
    state, places = np.zeros(2), []
    for _ in range(100):
        answer = guard.step(state, [2.0])
        assert answer.certified
        state = np.array([[1, 0.05, 0.00125], [0, 0.99, 0.05]]) @ np.r_[state, answer.command]
        places.append(state[0])
    assert 0.5 < max(places) <= 1


def test_the_direct_method_certifies(certified):
    guard = certified(problem_in(PAPER), PAPER / "log.csv", "--method", "direct")
    assert guard.certificate.method == "direct"


def test_a_robot_is_stopped_inside_its_fence(certified):
    build = wheeled.Build()
    problem = wheeled.problem_for(build)
    states, commands = wheeled.record(build)
    table = np.c_[build.sample_time * np.arange(len(states)), states, commands]
    header = ",".join(["time", *problem.states, *problem.inputs])
    np.savetxt("log.csv", table, "%.12g", ",", header=header, comments="")
    guard = certified(problem_to_dict(problem), "log.csv")
    ahead = iter([(0.8, 0.0)] * 150)
    gaps = wheeled.drive(wheeled.Base(), guard, ahead, 150)[2]
    assert 0 <= gaps.min() < 0.2
