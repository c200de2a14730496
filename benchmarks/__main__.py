"""Judge the guard on simulated machines, and measure each piece of work beside its baseline."""

import argparse
import os
import sys
from collections.abc import Sequence
from importlib import import_module

_PROVING_GROUND = "proving_ground"
_TIMED_GROUPS = {
    "learning": "Learning",
    "priors": "Priors from equations",
    "control_loop": "The control loop",
    "start_up": "Start-up",
    "live_arm": "An arm in real time",
    "tubes": "Tubes",
    "guarding": "The tube's guard",
    "zones": "Keep-out zones",
    "nonlinear": "Nonlinear tubes",
    "scaling": "Scaling",
    "verdicts": "Verdicts",
    "fence": "The fence",
    "bases": "Maps and lasers",
    "collision_monitor": "Beside Nav2's collision monitor",
    "filtering": "The safety filter",  # last, as JAX's threads make it unsafe to start processes
}
_GROUPS = (_PROVING_GROUND, *_TIMED_GROUPS)
_SEEDS = (0, 1, 2)


def main(words: Sequence[str] | None = None) -> int:
    """Return 1 if a limit is crossed, or if an answer disagrees with its baseline's."""
    os.environ.setdefault("OMP_NUM_THREADS", "1")  # before numpy is imported
    from .proving_ground import MACHINES, print_table
    from .report import DisagreementError, hardware, print_rows

    arguments = _parse(words, list(MACHINES))
    print(hardware())
    failures: list[str] = []
    try:
        for group in arguments.groups or _GROUPS:
            if group == _PROVING_GROUND:
                names = arguments.machines or (["arm"] if arguments.quick else list(MACHINES))
                seeds = arguments.seeds or (_SEEDS[:1] if arguments.quick else _SEEDS)
                failures += print_table(names, seeds)
            else:
                rows = import_module(f"benchmarks.{group}").measure(arguments.quick)
                print_rows(_TIMED_GROUPS[group], rows)
    except DisagreementError as error:
        failures.append(f"the answers disagree: {error}")
    for failure in failures:
        print(f"run bench: {failure}", file=sys.stderr)
    return 1 if failures else 0


def _parse(words: Sequence[str] | None, machines: list[str]) -> argparse.Namespace:
    parser = argparse.ArgumentParser(prog="run bench", description=__doc__)
    parser.add_argument("groups", nargs="*", metavar="GROUP", help=" or ".join(_GROUPS))
    parser.add_argument("--quick", action="store_true", help="small sizes, to see that it runs")
    ground = parser.add_argument_group(f"options of {_PROVING_GROUND}")
    ground.add_argument(
        "--machines", nargs="+", choices=machines, metavar="NAME", help=" or ".join(machines)
    )
    ground.add_argument("--seeds", nargs="+", type=int, metavar="SEED", help=f"by default {_SEEDS}")
    arguments = parser.parse_args(words)
    if unknown := set(arguments.groups) - set(_GROUPS):
        parser.error(f"no group {unknown.pop()!r}; choose among {', '.join(_GROUPS)}")
    if (arguments.machines or arguments.seeds) and _PROVING_GROUND not in arguments.groups:
        parser.error(f"--machines and --seeds need the group {_PROVING_GROUND} before them")
    if arguments.seeds and min(arguments.seeds) < 0:
        parser.error("a seed cannot be negative")
    return arguments


if __name__ == "__main__":
    try:
        sys.exit(main())
    except KeyboardInterrupt:
        sys.exit(130)
