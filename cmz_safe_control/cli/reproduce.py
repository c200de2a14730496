"""Redo the paper's experiments, and write their pictures and numbers."""

import argparse
from collections.abc import Iterator
from pathlib import Path
from typing import Any

from ..errors import InputError


def add_arguments(parser: argparse.ArgumentParser) -> None:
    parser.add_argument(
        "-o", "--output", type=Path, required=True, metavar="DIR", help="the folder to write to"
    )
    parser.add_argument("--quick", action="store_true", help="run a few short trials, as a check")
    parser.add_argument("--seed", type=int, default=0, metavar="S", help="repeats every number")


def run(arguments: argparse.Namespace) -> int:
    from ..experiments.paper.reproduce import reproduce

    if arguments.seed < 0:
        raise InputError("--seed must not be negative")
    summary = reproduce(arguments.output, arguments.seed, arguments.quick)
    print("\n".join(_lines(summary)))
    print(f"The pictures, their tables and summary.json are in {arguments.output}")
    return 0


def _lines(summary: dict[str, Any]) -> Iterator[str]:
    if summary["quick"]:
        yield "A quick run: too few trials for these figures to mean much."
    yield "Model set, median reduction in area:"
    for stage, found in summary["model_sets"]["percent_less_area"].items():
        planes = found["median_in_each_plane"]
        yield f"  {stage}: {min(planes):.0f} to {max(planes):.0f} %"
    yield "From the boundary of the safe set:"
    for method, found in summary["phase_portrait"].items():
        yield f"  {method}: {found['violations']} violations in {found['runs']} runs"
    yield "Claims, held against the true plant:"
    for method, found in _groups(summary["feasibility"]):
        yield (
            f"  {method}: {found['claims']} claims, {found['false_claims']} false, "
            f"{found['unsafe_gains']} unsafe"
        )
    yield "Mean contraction under Algorithm 1:"
    for measure, found in _groups(summary["adaptation"]):
        yield f"  {measure}: from {found['mean_first']:.3f} to {found['mean_last']:.3f}"
    yield f"Median contraction after exploring (floor {summary['exploration']['floor']:.4f}):"
    for arm, found in _groups(summary["exploration"]):
        yield f"  {arm}: {found['median_last']:.4f}, with {found['violations']} violations"


def _groups(section: dict[str, Any]) -> list[tuple[str, dict[str, Any]]]:
    return [(name, found) for name, found in section.items() if isinstance(found, dict)]
