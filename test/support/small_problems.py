"""Small problems for the readers' tests, as mappings, objects and files."""

import yaml

from cmz_safe_control.files.problem_file import problem_from_dict

CART = {
    "format": 1,
    "sample_time": 0.1,
    "states": ["position", "velocity"],
    "inputs": ["force"],
    "state_limits": {"lower": [-10, -10], "upper": [10, 10]},
    "disturbance": {"bound": [0.001, 0.005]},
}


def cart(**changes):
    return problem_from_dict(CART | changes, "cart")


def cart_file(folder, **changes):
    path = folder / "problem.yaml"
    path.write_text(yaml.safe_dump(CART | changes, sort_keys=False))
    return path
