"""From a machine to its certificate, through the files that a user would have."""

from pathlib import Path
from tempfile import TemporaryDirectory
from typing import Any

import numpy as np
import yaml

from cmz_safe_control import learn, load_certificate, load_log, load_problem, save_certificate
from cmz_safe_control.arrays import Array

from .machine import Machine


def write_case(machine: Machine, log: tuple[Array, Array], folder: Path) -> None:
    """Write the machine's problem.yaml, and its states and commands as log.csv."""
    problem, (states, commands) = machine.problem(), log
    (folder / "problem.yaml").write_text(yaml.safe_dump(problem))
    table = np.column_stack([machine.sample_time * np.arange(len(states)), states, commands])
    header = ",".join(["time", *problem["states"], *problem["inputs"]])
    np.savetxt(folder / "log.csv", table, "%.9g", ",", header=header, comments="")


def certify(machine: Machine, log: tuple[Array, Array]) -> Any:
    """Learn a certificate from a log, save it, and return it as it is loaded and checked."""
    with TemporaryDirectory() as name:
        folder = Path(name)
        write_case(machine, log, folder)
        problem = load_problem(folder / "problem.yaml")
        certificate = learn(problem, load_log(folder / "log.csv", problem))
        save_certificate(certificate, folder / "certificate.json")
        return load_certificate(folder / "certificate.json")
