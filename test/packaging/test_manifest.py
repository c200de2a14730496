"""What is read from package.xml: the version, and the dependencies."""

import shutil
import subprocess
import sys
from pathlib import Path
from xml.etree import ElementTree

import pytest
from catkin_pkg.package import parse_package

from tools import interfaces
from tools.project import PACKAGE, ROOT, requirements

# Looked up in ros/rosdistro: a key that is not there makes `rosdep install` refuse the workspace.
ROSDEP_KEYS = {
    "cvxpy": "python3-cvxpy-pip",
    "daqp": None,
    "highspy": None,
    "lz4": None,
    "matplotlib": "python3-matplotlib",
    "numba": "python3-numba",
    "numpy": "python3-numpy",
    "Pillow": "python3-pil",
    "python-dateutil": "python3-dateutil",
    "PyYAML": "python3-yaml",
    "rosbags": "python3-rosbags-pip",
    "scipy": "python3-scipy",
    "shapely": "python3-shapely",
    "tqdm": "python3-tqdm",
    "transforms3d": "python3-transforms3d",
}


def cmz(folder: Path, option: str) -> subprocess.CompletedProcess[str]:
    program = f"from {PACKAGE}.cli.main import main; main()"
    command = [sys.executable, "-X", "importtime", "-c", program, option]
    return subprocess.run(command, cwd=folder, capture_output=True, text=True, check=True)


def test_a_checkout_gives_the_version_in_its_manifest_and_not_that_of_an_earlier_build(
    tmp_path: Path,
) -> None:
    shutil.copytree(ROOT / PACKAGE, tmp_path / PACKAGE)
    (tmp_path / f"{PACKAGE}.egg-info").mkdir()
    (tmp_path / f"{PACKAGE}.egg-info/PKG-INFO").write_text(f"Name: {PACKAGE}\nVersion: 1.2.3\n")
    assert cmz(tmp_path, "--version").stdout == "cmz 1.2.3\n"
    (tmp_path / "package.xml").write_text("<package><version>4.5.6</version></package>")
    assert cmz(tmp_path, "--version").stdout == "cmz 4.5.6\n"


def test_help_does_not_look_the_version_up() -> None:
    result = cmz(ROOT, "--help")
    assert "--version" in result.stdout
    assert "argparse" in result.stderr and "importlib.metadata" not in result.stderr


def test_the_interfaces_have_the_version_of_the_package() -> None:
    manifests = (ROOT / "package.xml", ROOT / "interfaces" / "package.xml")
    assert len({ElementTree.parse(path).findtext("version") for path in manifests}) == 1


def test_the_manifest_declares_each_library_that_rosdep_knows_and_no_other() -> None:
    keys = {ROSDEP_KEYS[line.split(">=")[0]] for line in requirements("library")}
    declared = {entry.text for entry in ElementTree.parse(ROOT / "package.xml").iter("exec_depend")}
    assert {key for key in declared if key.startswith("python3-")} == keys - {None}


@pytest.mark.filterwarnings("ignore::DeprecationWarning")  # from catkin_pkg
@pytest.mark.parametrize("variables", [{}, {"COLCON": "1"}], ids=["rosdep and bloom", "colcon"])
def test_only_colcon_sees_the_dependency_on_the_interfaces(variables: dict[str, str]) -> None:
    package = parse_package(ROOT)
    package.evaluate_conditions(variables)
    needed = (*package.build_depends, *package.build_export_depends, *package.exec_depends)
    names = {dependency.name for dependency in needed if dependency.evaluated_condition}
    assert (interfaces.NAME in names) == bool(variables)
