"""Choose a subcommand, and turn its errors into a message and an exit status."""

import argparse
import math
import os
import sys
import time
from collections.abc import Sequence
from contextlib import nullcontext
from pathlib import Path

from ..cancellation import stoppable
from ..errors import CmzError, InputError, StoppedError
from . import campaign, demo, init, learn, replay, reproduce, save, verify
from .progress import showing_progress

_COMMANDS = {
    "demo": demo,
    "init": init,
    "learn": learn,
    "verify": verify,
    "save": save,
    "replay": replay,
    "reproduce": reproduce,
    "campaign": campaign,
}
# What each command does first. The others tell their own progress.
_FIRST_WORK = {
    "init": "looking at what the logs hold",
    "learn": "reading the problem and the logs",
    "verify": "checking the certificate",
    "replay": "reading the certificate and the logs",
}
_SECONDS = 110.0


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


def _run(parsed: argparse.Namespace) -> int:
    seconds, started = getattr(parsed, "time_limit", math.inf), time.process_time()
    if not seconds > 0:
        raise InputError("--time-limit must be a positive number of seconds")
    try:
        with stoppable(lambda: time.process_time() - started > seconds):
            return int(_COMMANDS[parsed.command].run(parsed))
    except StoppedError:
        if time.process_time() - started <= seconds:
            raise
        raise InputError(
            f"there is no verdict within the limit of {seconds:g} s of processor time; use a "
            "part of the log or a smaller problem, or allow more with --time-limit"
        ) from None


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
        own = commands.add_parser(name, help=module.__doc__, description=module.__doc__)
        module.add_arguments(own)
        if name in _FIRST_WORK:
            own.add_argument(
                "--time-limit",
                metavar="SECONDS",
                type=float,
                default=_SECONDS,
                help="the processor time after which to give up (default: %(default)g)",
            )
    parsed = parser.parse_args(arguments)
    doing = _FIRST_WORK.get(parsed.command)
    try:
        with showing_progress(doing) if doing else nullcontext():
            try:
                return _run(parsed)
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
