"""./run test: every check, each run even if an earlier one failed, and one line of counts."""

import subprocess
from pathlib import Path
from xml.etree import ElementTree

from .environment import Environment
from .project import PACKAGE, ROOT

RESULTS = ROOT / "build" / PACKAGE / "pytest.xml"
# Nodes keep time, so their tests get the machine to themselves. The others share its cores.
_SHARING = ("--numprocesses=logical", "--maxprocesses=4", "--dist=worksteal")
_ROUNDS = (("-m=not alone", *_SHARING), ("-m=alone",))
_QUICK_ROUND = ("-m=not alone and not slow", *_SHARING, "-q", f"--junit-xml={RESULTS}")


def run_checks(environment: Environment, pytest_arguments: list[str], quick: bool = False) -> int:
    """Return 0 if all pass. A failed check that is not a test counts as one failure.

    A `quick` run tests the checkout as it stands, with no colcon, no nodes and no slow tests.
    """

    def passes(*command: str) -> bool:
        print("==", *command, flush=True)
        module = [str(environment.python), "-m", *command]
        return subprocess.run(module, cwd=ROOT, env=environment.variables).returncode == 0

    def tests_pass(*arguments: str) -> bool:
        if quick:
            return passes("pytest", *arguments)
        return passes(
            *("colcon", "test", "--return-code-on-test-failure"),
            *("--event-handlers", "console_direct+", "status-"),
            # colcon takes an argument for its own unless it starts with a space.
            *("--pytest-args", *(f" {word}" for word in arguments)),
        )

    outcomes = {
        "ruff check": passes("ruff", "check"),
        "ruff format": passes("ruff", "format", "--check"),
        "mypy": passes("mypy"),
        "colcon build": quick or passes("colcon", "build", "--event-handlers", "status-"),
    }
    passed = failed = skipped = 0
    if outcomes["colcon build"]:
        tested, counts = True, []
        for selection in (_QUICK_ROUND,) if quick else _ROUNDS:
            RESULTS.unlink(missing_ok=True)
            tested &= tests_pass(*selection, *pytest_arguments)
            counts.append(count_results(RESULTS))
        passed, failed, skipped = map(sum, zip(*counts, strict=True))
        outcomes["pytest" if quick else "colcon test"] = bool(tested and passed and not failed)

    broken = [name for name, good in outcomes.items() if not good]
    if broken:
        print("failed:", ", ".join(broken))
    failed += len(broken) - bool(failed)
    print(f"{passed} passed, {failed} failed, {skipped} skipped")
    return 1 if broken else 0


def count_results(report: Path) -> tuple[int, int, int]:
    """Return how many tests in a JUnit report passed, failed and were skipped."""
    cases = list(ElementTree.parse(report).iter("testcase")) if report.exists() else []
    tags = [{child.tag for child in case} for case in cases]
    failed = sum(bool(found & {"failure", "error"}) for found in tags)
    skipped = sum("skipped" in found and not found & {"failure", "error"} for found in tags)
    return len(cases) - failed - skipped, failed, skipped
