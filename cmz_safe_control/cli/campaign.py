"""Inject faults into closed loops on random machines, and count what must never happen."""

import argparse

from ..errors import InputError

KINDS = (
    "contractive",
    "stated-tube",
    "estimated-tube",
    "nonlinear-tube",
    "keep-out",
    "stated-terms",
    "estimated-terms",
    "fence",
)


def add_arguments(parser: argparse.ArgumentParser) -> None:
    """Declare the command's options."""
    parser.add_argument(
        "--steps",
        type=int,
        default=1_000_000,
        help="closed-loop steps in all (default: %(default)s)",
    )
    parser.add_argument("--seed", type=int, default=0, help="the seed (default: %(default)s)")
    parser.add_argument(
        "--kind", choices=KINDS, help="only this sort of certificate (default: a share for each)"
    )


def run(arguments: argparse.Namespace) -> int:
    """Print the findings. The status is 1 if anything forbidden happened."""
    from ..experiments.campaign import run_campaign

    if not 1 <= arguments.steps <= 10**9 or arguments.seed < 0:
        raise InputError("--steps must be 1 to 1,000,000,000 and --seed at least 0")
    kinds, passed = [arguments.kind] if arguments.kind else KINDS, True
    for kind in kinds:
        findings = run_campaign(-(-arguments.steps // len(kinds)), arguments.seed, kind)
        print(f"== {kind} ==\n{findings.report()}\n", flush=True)
        passed &= findings.passed
    print("Passed." if passed else "FAILED.")
    return 0 if passed else 1
