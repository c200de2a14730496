"""The time and peak memory of the whole `cmz learn` command."""

import json
import subprocess
import sys
import time
from pathlib import Path
from tempfile import TemporaryDirectory

import numpy as np

from cmz_safe_control import Problem, Transitions
from cmz_safe_control.files.problem_file import problem_to_dict
from cmz_safe_control.logs.log_file import write_log

from .report import DisagreementError, duration

GIGABYTE = 1000.0  # megabytes
# A child's peak memory starts at its parent's, so the command is started from a small one.
_METER = """
import resource, subprocess, sys
status = subprocess.run(sys.argv[1:], stdout=subprocess.DEVNULL).returncode
print(resource.getrusage(resource.RUSAGE_CHILDREN).ru_maxrss)
sys.exit(status)
"""


def learn_command(problem: Problem, data: Transitions) -> tuple[float, float]:
    """Write a problem and its log, and return what `learn_files` does."""
    with TemporaryDirectory() as name:
        folder = Path(name)
        (folder / "problem.yaml").write_text(json.dumps(problem_to_dict(problem)))
        states = np.vstack([data.states[:1], data.next_states])
        times = problem.sample_time * np.arange(len(states))
        write_log(folder / "log.csv", problem, times, states, data.inputs, {})
        return learn_files(folder)


def learn_files(folder: Path) -> tuple[float, float]:
    """Return the seconds and peak megabytes for a folder's problem.yaml and log.csv."""
    command: list[str | Path] = [sys.executable, "-m", "cmz_safe_control.cli", "learn"]
    command += [folder / "problem.yaml", folder / "log.csv", "-o", folder / "certificate.json"]
    start = time.perf_counter()
    done = subprocess.run([sys.executable, "-c", _METER, *command], capture_output=True, text=True)
    if done.returncode:
        raise DisagreementError(f"`learn` failed: {done.stderr}")
    return time.perf_counter() - start, int(done.stdout) * 1024 / 1e6


def cost_text(cost: tuple[float, float]) -> str:
    """Return seconds and megabytes for the table."""
    return f"{duration(cost[0])}, {cost[1]:.0f} MB"
