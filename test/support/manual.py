"""The code blocks of the manual's pages."""

import re
import shlex

from tools.project import ROOT

DOCS = ROOT / "docs"


def blocks(page, language):
    return re.findall(rf"```{language}\n(.*?)```", page.read_text(encoding="utf-8"), re.DOTALL)


def commands(page, program):
    """Return the arguments of each line that runs a program."""
    lines = (shlex.split(line) for block in blocks(page, "sh") for line in block.splitlines())
    return [words[1:] for words in lines if words[0] == program]


def assert_shown(block, output):
    """Each line of the block was printed, in that order, though perhaps with other numbers."""
    shown, printed = (re.sub(r"-?\d[\d.,]*(e-\d+)?", "#", text) for text in (block, output))
    remaining = iter(printed.splitlines())
    for line in shown.splitlines():
        assert line == "..." or any(line in other for other in remaining), f"{line}\n{output}"
