import csv
import json
import os
import signal
import subprocess
import sys
from pathlib import Path

import psutil
import pytest

from cmz_safe_control.cli.main import main
from cmz_safe_control.experiments.paper import feasibility
from cmz_safe_control.experiments.paper.reproduce import EXPERIMENTS


@pytest.fixture(scope="module")
def folder(tmp_path_factory):
    path = tmp_path_factory.mktemp("reproduce") / "new" / "results"
    assert main(["reproduce", "-o", str(path), "--quick", "--seed", "1"]) == 0
    return path


def table(folder, name):
    return list(csv.DictReader((folder / f"{name}.csv").read_text().splitlines()))


@pytest.mark.slow
def test_each_experiment_writes_a_picture_and_its_numbers(folder):
    assert len(EXPERIMENTS) == 5
    for experiment in EXPERIMENTS:
        assert (folder / f"{experiment.name}.png").read_bytes().startswith(b"\x89PNG")
        assert table(folder, experiment.name)


def test_only_least_squares_makes_false_claims(folder):
    summary = json.loads((folder / "summary.json").read_text())
    assert summary["model_sets"]["sets_without_the_true_plant"] == 0
    assert summary["feasibility"].pop("least squares")["false_claims"] > 0
    for name in ("phase_portrait", "feasibility", "adaptation", "exploration"):
        methods = [found for found in summary[name].values() if isinstance(found, dict)]
        assert len(methods) >= 2
        for found in methods:
            assert not any(found.get(key) for key in ("false_claims", "violations", "rises"))


def test_more_knowledge_never_gives_a_worse_claim_or_a_larger_set(folder):
    claims = [float(row["claim"]) for row in table(folder, "feasibility")]
    for start in range(0, len(claims), 4):
        unconstrained, constrained, exact, _ = claims[start : start + 4]
        assert exact - 1e-6 <= constrained <= unconstrained + 1e-6
    latest = {}
    for row in table(folder, "model_sets"):
        key, area = (row["trial"], row["plane"]), float(row["area"])
        assert 0 < area <= latest.get(key, area) * (1 + 1e-4)
        latest[key] = area


def test_a_seed_repeats_a_trial_in_any_process(folder):
    written = [float(row["claim"]) for row in table(folder, "feasibility") if row["trial"] == "2"]
    again = [row["claim"] for row in feasibility.EXPERIMENT.run(1, 2, True)]
    assert written == pytest.approx(again, rel=1e-9)


def test_bad_arguments_are_refused_before_the_work(tmp_path, capsys):
    (tmp_path / "file").touch()
    assert main(["reproduce", "-o", str(tmp_path / "file")]) == 2
    assert main(["reproduce", "-o", str(tmp_path), "--seed", "-1"]) == 2
    complaints = capsys.readouterr().err
    assert "cannot make this folder" in complaints and "--seed" in complaints


@pytest.mark.slow
def test_ctrl_c_leaves_no_worker_and_no_traceback(tmp_path):
    command = [sys.executable, "-m", "cmz_safe_control.cli", "reproduce", "-o", tmp_path]
    root = Path(__file__).parents[2]
    with subprocess.Popen(command, stderr=subprocess.PIPE, cwd=root, start_new_session=True) as run:
        assert run.stderr.read(1)  # The progress bar appears once the workers are started.
        workers = psutil.Process(run.pid).children()
        os.killpg(run.pid, signal.SIGINT)
        assert b"Traceback" not in run.stderr.read()
    assert run.returncode == 130
    alive = psutil.wait_procs(workers, timeout=10)[1]
    assert workers and all(worker.status() == psutil.STATUS_ZOMBIE for worker in alive)
