import json
import re
from pathlib import Path

import pytest
import yaml

from cmz_safe_control import capacity
from cmz_safe_control.cli.main import main
from cmz_safe_control.files.problem_file import load_problem
from cmz_safe_control.signals.fields import Field

PAGE = (Path(__file__).parents[2] / "docs" / "formats.md").read_text(encoding="utf-8")
PROBLEMS = re.findall(r"```yaml\n(.*?)```", PAGE, re.DOTALL)
(LOG,) = re.findall(r"```csv\n(.*?)```", PAGE, re.DOTALL)


def section(title):
    return PAGE.split(f"\n## {title}\n")[1].split("\n## ")[0]


def first_cells(title):
    return re.findall(r"(?m)^\| `([^`]+)`", section(title))


@pytest.mark.parametrize("number", range(len(PROBLEMS)))
def test_each_problem_loads(tmp_path, number):
    (tmp_path / "problem.yaml").write_text(PROBLEMS[number])
    states = yaml.safe_load(PROBLEMS[number])["states"]
    assert list(load_problem(tmp_path / "problem.yaml").states) == states


def test_the_tank_certifies_with_the_keys_that_the_page_lists(tmp_path):
    problem, log, certificate = (tmp_path / name for name in ("p.yaml", "log.csv", "c.json"))
    problem.write_text(PROBLEMS[0])
    log.write_text(LOG)
    assert main(["learn", str(problem), str(log), "-o", str(certificate)]) == 0
    assert list(json.loads(certificate.read_text())) == first_cells("Certificate")


def test_each_field_parses():
    fields = first_cells("Fields of ROS messages")
    fields += yaml.safe_load(PROBLEMS[-1])["columns"].values()
    assert len(fields) > 5 and all(Field.parse(field).text == field for field in fields)


def test_each_stated_limit_is_the_one_in_force():
    stated = re.findall(r"(?m)\| ([\d,e+]+)( MiB)? \|$", section("Limits"))
    values = {float(number.replace(",", "")) * (2**20 if unit else 1) for number, unit in stated}
    assert {value for name, value in vars(capacity).items() if name.startswith("MAX_")} <= values
