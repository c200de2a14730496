"""The proving ground: machines from public simulators, in a folder beside the checkout."""

import contextlib
import io
import sys
from importlib import import_module
from importlib.util import find_spec
from pathlib import Path
from types import ModuleType
from typing import Any

from cmz_safe_control.arrays import Array

FOLDER = Path(__file__).resolve().parents[2] / "shared" / "ground"
SIMULATORS = {
    "heaters": "tclab",
    "pendulum": "mujoco",
    "arm": "mujoco",
    "car": "vehiclemodels",
    "quadrotor": "rotorpy",
}


def lack(name: str) -> str:
    """Return why a machine cannot be run here, or nothing."""
    if not FOLDER.is_dir():
        return "../shared/ground is absent"
    return "" if find_spec(SIMULATORS[name]) else f"{SIMULATORS[name]} is not installed"


def script(name: str) -> ModuleType:
    """Import one of the ground's scripts, which import each other by bare names."""
    if str(FOLDER) not in sys.path:
        sys.path.append(str(FOLDER))
    return import_module(name)


def machine(name: str, seed: int) -> Any:
    """Return a machine at its start."""
    with contextlib.redirect_stdout(io.StringIO()):  # the simulators' banners
        return script("machines").MACHINES[name](seed)


def record(recorded: Any, folder: Path) -> tuple[Array, Array]:
    """Write a machine's problem.yaml and log.csv as the judge does, and return the log."""
    judge = script("prove")
    states, commands = judge.record(recorded, judge.SAMPLES)
    judge.write_case(recorded, states, commands, folder)
    return states, commands
