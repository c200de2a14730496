"""Measure each piece of work beside its baseline, and print the ratios."""

import argparse
import os
import sys
from importlib import import_module

_GROUPS = {
    "learning": "Learning",
    "control_loop": "The control loop",
    "start_up": "Start-up",
    "tubes": "Tubes",
    "guarding": "The tube's guard",
    "scaling": "Scaling",
    "verdicts": "Verdicts",
    "fence": "The fence",
    "filtering": "The safety filter",  # last, as JAX's threads make it unsafe to start processes
}


def main() -> int:
    parser = argparse.ArgumentParser(prog="run bench", description=__doc__)
    parser.add_argument("groups", nargs="*", metavar="GROUP", help=" or ".join(_GROUPS))
    parser.add_argument("--quick", action="store_true", help="small sizes, to see that it runs")
    arguments = parser.parse_args()
    if unknown := set(arguments.groups) - set(_GROUPS):
        parser.error(f"no group {unknown.pop()!r}; choose among {', '.join(_GROUPS)}")
    os.environ.setdefault("OMP_NUM_THREADS", "1")
    from .report import DisagreementError, hardware, print_rows

    print(hardware())
    try:
        for group in arguments.groups or _GROUPS:
            print_rows(
                _GROUPS[group], import_module(f"benchmarks.{group}").measure(arguments.quick)
            )
    except DisagreementError as error:
        print(f"run bench: the answers disagree: {error}", file=sys.stderr)
        return 1
    except KeyboardInterrupt:
        return 130
    return 0


if __name__ == "__main__":
    sys.exit(main())
