"""The examples that learn from a recording, with their certificates stored in a folder."""

from dataclasses import dataclass
from functools import cache
from pathlib import Path
from types import SimpleNamespace

import yaml

from cmz_safe_control import Problem, Transitions, learn, load_problem, save_certificate
from cmz_safe_control.kinds.base.certificate import AnyCertificate
from cmz_safe_control.nodes.plant import parameters as plant_parameters
from cmz_safe_control.simulation.examples import example_folder
from cmz_safe_control.simulation.simulated_plant import SimulatedPlant

EXAMPLE_OF_KIND = {"tube": "pendulum", "fence": "rover"}


@dataclass(frozen=True, eq=False)
class Example:
    """An example's problem, and the plant's parameters as its node would read them."""

    folder: Path
    problem: Problem
    values: SimpleNamespace

    def plant(self) -> SimulatedPlant:
        """Return the machine, at its start."""
        dynamics = plant_parameters.make_dynamics(self.problem, self.values)
        return plant_parameters.make_plant(self.problem, self.values, dynamics)

    def stored_certificate(self, folder: Path) -> Path:
        """Write the certificate of the example's recording into a folder."""
        save_certificate(learned(self), folder / "certificate.json")
        return folder / "certificate.json"


@cache
def example(name: str) -> Example:
    """Return the example of this name."""
    folder = example_folder(name)
    sections = yaml.safe_load((folder / "parameters.yaml").read_text())
    values = {row.name: row.default for row in plant_parameters.PARAMETERS}
    for section in ("/**", "/**/plant"):
        values |= sections[section]["ros__parameters"]
    return Example(folder, load_problem(folder / "problem.yaml"), SimpleNamespace(**values))


@cache
def learned(example: Example) -> AnyCertificate:
    """Return the certificate of an example's recording."""
    recording = plant_parameters.make_recording(example.problem, example.values)
    return learn(example.problem, Transitions.from_run(*recording))
