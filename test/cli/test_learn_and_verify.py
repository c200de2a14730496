import json
import shutil

import pytest
from support.cases import CASES

from cmz_safe_control.cli.main import main

HEATER = CASES.parents[2] / "shared" / "data" / "tclab_dowling"
needs_heater = pytest.mark.skipif(not HEATER.is_dir(), reason="the heater's logs are not here")


@pytest.fixture
def cmz(tmp_path, monkeypatch, capsys):
    shutil.copytree(CASES / "paper_t15", tmp_path, dirs_exist_ok=True)
    monkeypatch.chdir(tmp_path)

    def run(*arguments):
        status = main([str(argument) for argument in arguments])
        return status, "".join(capsys.readouterr())

    return run


def edit(path, old, new):
    assert old in path.read_text()
    path.write_text(path.read_text().replace(old, new, 1))


def test_learn_writes_what_verify_confirms(cmz, tmp_path):
    status, output = cmz("learn", "problem.yaml", "log.csv", "-o", "c.json", "--plot", "c.png")
    assert status == 0
    assert "0.80226" in output
    assert (tmp_path / "c.png").read_bytes().startswith(b"\x89PNG")
    written = json.loads((tmp_path / "c.json").read_text())
    assert written["operating_point"] == {"state": [0, 0], "input": [0]}
    assert written["invariant_set"]["h"] == [1, 1, 1, 1]
    assert cmz("verify", "c.json")[0] == 0
    assert cmz("verify", "c.json", "log.csv")[0] == 0
    assert cmz("verify", "c.json", CASES / "paper_t5" / "log.csv")[0] == 1
    edit(tmp_path / "c.json", '"contraction": 0.80', '"contraction": 0.70')
    status, output = cmz("verify", "c.json")
    assert status == 1
    assert "stated contraction is 0.70" in output
    assert cmz("verify", "problem.yaml")[0] == 2


@pytest.mark.parametrize(
    ("name", "old", "new", "expected", "named"),
    [
        ("problem.yaml", "disturbance", "disturbence", 2, "disturbence"),
        ("problem.yaml", "sample_time: 0.1", "sample_time: soon", 2, "sample_time"),
        ("log.csv", "2.64201192358", "2.6.4", 2, "row 4"),
        ("log.csv", "2.64201192358", "4.6", 1, "contradict"),
        ("problem.yaml", "h: [1.0, 1.0, 1.0, 1.0]", "h: [0.01, 0.01, 0.01, 0.01]", 1, "No gain"),
    ],
)
def test_a_failed_run_says_why_and_keeps_the_old_certificate(
    cmz, tmp_path, name, old, new, expected, named
):
    (tmp_path / "c.json").write_text("earlier")
    edit(tmp_path / name, old, new)
    status, output = cmz("learn", "problem.yaml", "log.csv", "-o", "c.json")
    assert status == expected
    assert named in output
    assert (tmp_path / "c.json").read_text() == "earlier"


@pytest.mark.parametrize("output", ["log.csv", "./problem.yaml", "missing/c.json", "."])
def test_an_output_that_would_do_harm_is_refused(cmz, tmp_path, output):
    assert cmz("learn", "problem.yaml", "log.csv", "-o", output)[0] == 2
    for name in ("log.csv", "problem.yaml"):
        assert (tmp_path / name).read_bytes() == (CASES / "paper_t15" / name).read_bytes()


@needs_heater
def test_a_real_heater_certifies_and_owns_up_to_its_estimate(cmz):
    log = HEATER / "tclab_sine_test_5min_period.csv"
    status, output = cmz("learn", HEATER / "problem.yaml", log, "-o", "c.json")
    assert status == 0
    assert all(part in output for part in ("an estimate", "Hold-out test", "survive up to margin"))
    assert cmz("verify", "c.json", log)[0] == 0


@needs_heater
def test_a_step_test_cannot_show_what_the_heater_does(cmz):
    log = HEATER / "tclab_step_test.csv"
    status, output = cmz("learn", HEATER / "problem.yaml", log, "-o", "c.json")
    assert status == 1
    assert "Q1 never varied" in output
