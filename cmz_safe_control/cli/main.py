"""Choose a subcommand, and turn its errors into a message and an exit status."""

import argparse
import os
import sys
from collections.abc import Sequence
from contextlib import nullcontext
from pathlib import Path

from ..errors import CmzError, InputError
from . import campaign, demo, init, learn, reproduce, verify
from .progress import showing_progress

_COMMANDS = {
    "demo": demo,
    "init": init,
    "learn": learn,
    "verify": verify,
    "reproduce": reproduce,
    "campaign": campaign,
}
# What each command does first. The others tell their own progress.
_FIRST_WORK = {
    "init": "looking at what the logs hold",
    "learn": "reading the problem and the logs",
    "verify": "checking the certificate",
}


class _PrintVersion(argparse.Action):
    """Unlike argparse's own action, this looks the version up only when it is asked for."""

    def __call__(self, parser: argparse.ArgumentParser, *_: object, **__: object) -> None:
        from importlib.metadata import version
        from xml.etree import ElementTree

        package = Path(__file__).resolve().parents[1]
        # A checkout has no metadata, or that of an earlier build.
        manifest = package.with_name("package.xml")
        if manifest.is_file():
            print(parser.prog, ElementTree.parse(manifest).findtext("version"))
        else:
            print(parser.prog, version(package.name))
        parser.exit()


def main(arguments: Sequence[str] | None = None) -> int:
    """Run `cmz`, and return its exit status."""
    # The matrices are small: BLAS threads would only wait on one another.
    os.environ.setdefault("OMP_NUM_THREADS", "1")
    parser = argparse.ArgumentParser(
        prog="cmz",
        description="Safe control with a checkable proof, from limits and a log.",
        epilog="Exit status: 0 certified; 1 no certificate, and why; 2 bad input.",
    )
    parser.add_argument("--version", action=_PrintVersion, nargs=0, help="print the version")
    commands = parser.add_subparsers(dest="command", required=True, metavar="COMMAND")
    for name, module in _COMMANDS.items():
        module.add_arguments(
            commands.add_parser(name, help=module.__doc__, description=module.__doc__)
        )
    parsed = parser.parse_args(arguments)
    doing = _FIRST_WORK.get(parsed.command)
    try:
        with showing_progress(doing) if doing else nullcontext():
            try:
                return int(_COMMANDS[parsed.command].run(parsed))
            finally:
                sys.stdout.flush()
    except CmzError as error:
        print(f"cmz {parsed.command}: {error}", file=sys.stderr)
        return 2 if isinstance(error, InputError) else 1
    except KeyboardInterrupt:
        print(f"cmz {parsed.command}: interrupted", file=sys.stderr)
        return 130
    except OSError as error:
        # Python would fail again at its exit, on what is still in the buffer.
        os.dup2(os.open(os.devnull, os.O_WRONLY), sys.stdout.fileno())
        if isinstance(error, BrokenPipeError):
            return 141
        what = error.filename or "cannot write the output"
        print(f"cmz {parsed.command}: {what}: {error.strerror or error}", file=sys.stderr)
        return 2
