import shutil
from pathlib import Path

import pytest

from cmz_safe_control.simulation.examples import example_folder
from tools.project import ROOT

MOTOR = example_folder("motor") / "problem.yaml"
STORED = ROOT / "test" / "stored"


@pytest.mark.slow
def test_a_prior_alone_is_certified_drawn_and_verified(cmz):
    status, output = cmz("learn", str(MOTOR), "-o", "c.json", "--plot", "c.png")
    assert status == 0 and "inertia: 0.01 to 0.016" in output and Path("c.png").exists()
    assert cmz("verify", "c.json", "--problem", str(MOTOR))[0] == 0


@pytest.mark.parametrize(
    ("old", "new", "status", "told"),
    [
        ("  time: continuous\n", "", 2, "add `time: continuous`"),
        ("time: continuous", "time: analog", 2, "prior.time must be"),
        ("[0.01, 0.016]", "[0, 0.016]", 2, "narrow the range of friction or inertia"),
        ("[0.01, 0.016]", "[0.016, 0.01]", 2, "prior.parameters.inertia must list its least"),
        ("1 / inductance]]", "1 / L]]", 2, "prior.B[2][0], '1 / L': it has the unknown name"),
        ("[0, 1, 0]", "[0, 1]", 2, "prior.A[0] must be a list of 3"),
    ],
)
def test_a_fault_of_the_equations_is_named(cmz, old, new, status, told):
    Path("problem.yaml").write_text(MOTOR.read_text().replace(old, new))
    found, output = cmz("learn", "problem.yaml", "-o", "c.json")
    assert found == status and told in output


@pytest.mark.parametrize("node", ["controller", "learner"])
def test_a_nodes_state_file_is_verified_unless_it_was_altered(cmz, node):
    path = Path(shutil.copy(STORED / "format_2" / "stated_tube" / f"{node}_state.json", "."))
    assert cmz("verify", str(path))[0] == 0
    path.write_text(path.read_text().replace('"epoch": 2', '"epoch": 3'))
    assert cmz("verify", str(path))[0] == 1
