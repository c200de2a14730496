"""The stored cases, each learned once."""

import json
from dataclasses import dataclass
from functools import cache, cached_property
from pathlib import Path

import numpy as np

from cmz_safe_control import learn, load_log, load_problem

CASES = Path(__file__).resolve().parents[1] / "cases"
CONTRACTIVE = ("paper_t5", "paper_t15", "skewed_3x2")
BOXED = ("cart", "cartpole", "drone")


@dataclass
class Case:
    folder: Path

    def __post_init__(self):
        self.problem = load_problem(self.folder / "problem.yaml")
        self.data = load_log(self.folder / "log.csv", self.problem)
        self.expected = json.loads((self.folder / "expected.json").read_text())
        self.plant = np.array(self.expected["true_plant"])

    @cached_property
    def certificate(self):
        return learn(self.problem, self.data)


@cache
def case(name):
    return Case(CASES / name)
