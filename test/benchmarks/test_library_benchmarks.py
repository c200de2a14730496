import subprocess
import sys

import pytest

from tools.project import ROOT


@pytest.mark.slow
def test_the_quick_benchmarks_run_and_agree_with_their_baselines():
    groups = ("learning", "guarding", "zones", "scaling", "fence", "bases", "priors", "filtering")
    command = [sys.executable, "-m", "benchmarks", "--quick", *groups]
    done = subprocess.run(command, cwd=ROOT, capture_output=True, text=True)
    assert done.returncode == 0, done.stderr
    for work in (
        "Mean online update",
        "against cvxpy",
        "Memory of the learner",
        "the arm",
        "fence",
        "20 zones",
    ):
        assert work in done.stdout
