import os
import subprocess
from types import SimpleNamespace

import pytest

from tools import checks, environment, run
from tools.project import ROOT, sourced_ros

REPORT = """<testsuites><testsuite>
  <testcase name="a"/><testcase name="b"><system-out/></testcase>
  <testcase name="c"><skipped/></testcase>{}
</testsuite></testsuites>"""


def test_help_needs_no_setting_up_and_works_from_any_folder(tmp_path):
    result = subprocess.run([ROOT / "run", "--help"], cwd=tmp_path, capture_output=True, text=True)
    assert (result.returncode, result.stderr) == (0, "")
    assert "learn PROBLEM [LOG" in result.stdout


def test_no_command_is_bad_input(capsys):
    assert run.main([]) == run.main(["exec"]) == 2
    assert "usage" in capsys.readouterr().err


def test_only_a_real_installation_counts_as_a_sourced_ros(tmp_path, monkeypatch):
    monkeypatch.setenv("ROS_DISTRO", "jazzy")
    monkeypatch.setenv("AMENT_PREFIX_PATH", f"{tmp_path / 'overlay'}{os.pathsep}{tmp_path}")
    assert sourced_ros() is None
    (tmp_path / "share" / "rclpy").mkdir(parents=True)
    assert sourced_ros() == "jazzy"
    assert environment.Environment().folder.name == ".venv-jazzy"
    (tmp_path / "pyvenv.cfg").touch()
    assert sourced_ros() is None


def test_packages_are_installed_once_and_again_after_a_failure_or_a_change(tmp_path, monkeypatch):
    monkeypatch.setattr(environment, "ROOT", tmp_path)
    monkeypatch.delenv("ROS_DISTRO", raising=False)
    wanted = ["first"]
    monkeypatch.setattr(environment, "requirements", lambda group: wanted)
    place = environment.Environment()
    place.python.parent.mkdir(parents=True)
    place.python.write_text("#!/bin/sh\necho pip >> calls\ntest -e online\n")
    place.python.chmod(0o755)
    with pytest.raises(environment.SetupError, match="could not install"):
        place.add_packages("library")
    (tmp_path / "online").touch()
    for addition, calls in (([], 2), ([], 2), (["second"], 3)):
        wanted += addition
        place.add_packages("library")
        assert (tmp_path / "calls").read_text().count("pip") == calls


@pytest.mark.parametrize(
    ("broken", "cases", "status", "last_line"),
    [
        ("colcon, quick", "", 0, "2 passed, 0 failed, 1 skipped"),
        ("mypy, quick", "", 1, "2 passed, 1 failed, 1 skipped"),
        ("pytest, quick", "", 1, "2 passed, 1 failed, 1 skipped"),
        ("nothing", "", 0, "4 passed, 0 failed, 2 skipped"),
        ("ruff check", "", 1, "4 passed, 1 failed, 2 skipped"),
        ("ruff format", "", 1, "4 passed, 1 failed, 2 skipped"),
        ("mypy", "", 1, "4 passed, 1 failed, 2 skipped"),
        ("colcon build", "", 1, "0 passed, 1 failed, 0 skipped"),
        ("colcon test", "", 1, "4 passed, 1 failed, 2 skipped"),
        ("nothing", "<testcase><error/></testcase>" * 2, 1, "4 passed, 4 failed, 2 skipped"),
    ],
)
def test_any_failed_check_fails_the_run_and_shows_in_the_counts(
    broken, cases, status, last_line, tmp_path, monkeypatch, capsys
):
    """Both rounds of tests give the same report here."""
    broken, _, quick = broken.partition(", ")
    monkeypatch.setattr(checks, "RESULTS", tmp_path / "results.xml")
    (tmp_path / "report.xml").write_text(REPORT.format(cases))
    python = tmp_path / "python"
    python.write_text(
        f'#!/bin/sh\ncd "{tmp_path}"\ncp report.xml results.xml\n'
        f'case "$*" in "-m {broken}"*) exit 1;; esac\n'
    )
    python.chmod(0o755)
    place = SimpleNamespace(python=python, variables=os.environ)
    assert checks.run_checks(place, [], bool(quick)) == status
    assert capsys.readouterr().out.splitlines()[-1] == last_line
