"""The code blocks of the manual's pages."""

import re
import shlex
import shutil
import subprocess

import pytest

from tools.project import ROOT

DOCS = ROOT / "docs"


def blocks(page, language):
    return re.findall(rf"```{language}\n(.*?)```", page.read_text(encoding="utf-8"), re.DOTALL)


def commands(page, program):
    """Return the arguments of each line that runs a program."""
    lines = (shlex.split(line) for block in blocks(page, "sh") for line in block.splitlines())
    return [words[1:] for words in lines if words[0] == program]


def require_ros2(verb):
    """Skip the test unless the real `ros2` has this verb."""
    asked = ["ros2", verb, "--help"]
    if not shutil.which("ros2") or subprocess.run(asked, capture_output=True).returncode:
        pytest.skip(f"ros2 {verb} is missing")


def assert_shown(block, output):
    """Each line of the block was printed, in that order, though perhaps with other numbers."""
    shown, printed = (re.sub(r"-?\d[\d.,]*(e-\d+)?", "#", text) for text in (block, output))
    remaining = iter(printed.splitlines())
    for line in shown.splitlines():
        assert line == "..." or any(line in other for other in remaining), f"{line}\n{output}"
