"""How long `cmz learn --suggest` takes to give its verdict, and to say that it is working."""

import subprocess
import sys
import tempfile
import time
from collections.abc import Iterator
from pathlib import Path

import numpy as np
import yaml

from cmz_safe_control.arrays import Array

from .report import DisagreementError, Row, duration

_STEP = 0.02
_FIRST_SIGN_SECONDS = 2.0


def measure(quick: bool) -> Iterator[Row]:
    rows = 400 if quick else 4_000
    # With so much disturbance nothing certifies, so the whole search is run.
    yield from _timed(f"A refusal, 2 states, {rows:,} rows", _arm(1, rows, 2.0), 10.0, True)
    if not quick:
        yield from _timed("A verdict, 12 states, 4,000 rows", _arm(6, rows, 0.01), 60.0, False)
        yield from _timed("A refusal, 12 states, 4,000 rows", _arm(6, rows, 2.0), 60.0, True)


def _arm(joints: int, rows: int, disturbance: float) -> tuple[Array, Array]:
    """Return the states and torques of coupled joints, under feedback and a dither."""
    rng = np.random.default_rng(0)
    coupling = 0.05 * rng.normal(size=(joints, joints))
    mobility = 10 * (np.eye(joints) + coupling + coupling.T)
    states, torques = np.zeros((rows, 2 * joints)), np.zeros((rows, joints))
    for k in range(rows - 1):
        angles, rates = np.split(states[k], 2)
        torques[k] = np.clip(-angles - 0.3 * rates + rng.uniform(-1, 1, joints), -1.5, 1.5)
        change = _STEP * (mobility @ torques[k] - rates) + disturbance * rng.uniform(-1, 1, joints)
        states[k + 1] = np.r_[angles + _STEP * (rates + change / 2), rates + change]
    return states, torques


def _timed(work: str, log: tuple[Array, Array], most: float, is_hopeless: bool) -> Iterator[Row]:
    with tempfile.TemporaryDirectory() as folder:
        _write_case(Path(folder), *log)
        problem, data, output, suggested = (
            str(Path(folder, name)) for name in ("p.yaml", "log.csv", "c.json", "s.yaml")
        )
        command = [sys.executable, "-m", "cmz_safe_control.cli", "learn", problem, data]
        start = time.perf_counter()
        with subprocess.Popen(
            [*command, "-o", output, "--suggest", suggested],
            stdout=subprocess.DEVNULL,
            stderr=subprocess.PIPE,
            text=True,
        ) as process:
            assert process.stderr is not None
            said = process.stderr.readline()
            first = time.perf_counter() - start
            said += process.stderr.read()
        whole = time.perf_counter() - start
        is_solved = process.returncode == 0 or Path(suggested).exists()
    is_right = not is_solved and "were tried" in said if is_hopeless else is_solved
    if process.returncode not in (0, 1) or "Traceback" in said or not is_right:
        raise DisagreementError(f"{work}: that is not the verdict that `cmz learn` gave:\n{said}")
    for what, seconds, target in (
        (work, whole, most),
        ("Its first line", first, _FIRST_SIGN_SECONDS),
    ):
        yield Row(what, duration(seconds), target=f"under {target:g} s", met=seconds < target)


def _write_case(folder: Path, states: Array, torques: Array) -> None:
    joints = range(torques.shape[1])
    names = [f"{kind}_{joint}" for kind in ("angle", "rate", "torque") for joint in joints]
    # Limits far inside the logged range would be taken for a mistake of units, and end the search.
    usual = np.repeat([0.8, 2.5], len(joints))
    reach = np.maximum(usual, 2 * states.std(axis=0)).tolist()
    problem = {
        "sample_time": _STEP,
        "states": names[: len(reach)],
        "inputs": names[len(reach) :],
        "state_limits": {"lower": [-limit for limit in reach], "upper": reach},
        "input_limits": {"lower": [-1.5] * len(joints), "upper": [1.5] * len(joints)},
        "disturbance": {"estimate": {"margin": 1.2}},
    }
    (folder / "p.yaml").write_text(yaml.safe_dump(problem))
    table = np.c_[_STEP * np.arange(len(states)), states, torques]
    header = ",".join(["time", *names])
    np.savetxt(folder / "log.csv", table, "%.8g", ",", header=header, comments="")
