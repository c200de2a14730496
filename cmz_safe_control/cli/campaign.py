"""Inject faults into closed loops on random machines, and count what must never happen."""

import argparse
import os

from ..errors import InputError


def add_arguments(parser: argparse.ArgumentParser) -> None:
    """Declare the command's options."""
    parser.add_argument(
        "--steps", type=int, default=1_000_000, help="closed-loop steps (default: %(default)s)"
    )
    parser.add_argument("--seed", type=int, default=0, help="the seed (default: %(default)s)")
    parser.add_argument(
        "--jobs", type=int, default=os.cpu_count() or 1, help="processes (default: one a core)"
    )


def run(arguments: argparse.Namespace) -> int:
    """Print the findings. The status is 1 if anything forbidden happened."""
    from ..experiments.campaign import run_campaign

    if not 1 <= arguments.steps <= 10**10 or arguments.jobs < 1 or arguments.seed < 0:
        raise InputError("--steps must be 1 to 1e10, --jobs at least 1 and --seed at least 0")
    findings = run_campaign(arguments.steps, arguments.seed, arguments.jobs)
    print(findings.report())
    print("\nPassed." if findings.passed else "\nFAILED.")
    return 0 if findings.passed else 1
