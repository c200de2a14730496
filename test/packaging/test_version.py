"""`cmz --version` in a checkout. test_installation.py asks it of every installation."""

import shutil
import subprocess
import sys
from pathlib import Path
from xml.etree import ElementTree

from tools.project import PACKAGE, ROOT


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
