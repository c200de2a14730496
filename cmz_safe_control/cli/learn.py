"""Learn a certificate from a problem file and any logs."""

import argparse
import os
import shlex
import sys
import time
from collections.abc import Callable, Iterable
from pathlib import Path
from typing import Any

from ..errors import InputError, NoCertificateError
from ..progress import report

RUN_IT = "give it to the controller as its parameter `certificate`"


def add_arguments(parser: argparse.ArgumentParser) -> None:
    parser.add_argument("problem", metavar="PROBLEM", help="the problem file (YAML)")
    parser.add_argument(
        "logs", metavar="LOG", nargs="*", help="a CSV file or a ROS 2 bag; a prior may need none"
    )
    parser.add_argument(
        "-o", "--output", metavar="CERTIFICATE", required=True, help="the JSON file to write"
    )
    parser.add_argument(
        "--method",
        choices=("exact", "direct"),
        default="exact",
        help="exact (the default) is the best linear gain; direct is the paper's Theorem 2",
    )
    parser.add_argument(
        "--contraction",
        metavar="L",
        type=float,
        help="the most that will do, below 1: lower converges faster, on a smaller set",
    )
    parser.add_argument(
        "--plot", metavar="FILE", help="draw the certificate or, after a refusal, the fit"
    )
    parser.add_argument(
        "--fit", metavar="FILE", help="draw the log against its limits, and the model's errors"
    )
    parser.add_argument(
        "--suggest",
        metavar="FILE",
        help="after a refusal, write the problem with the fewest changes that certify, if any do",
    )


def run(arguments: argparse.Namespace) -> int:
    from ..common.disk import write_atomically
    from ..common.pictures import picture_format
    from ..diagnosis.causes import Request, explained
    from ..diagnosis.examination import doubts
    from ..diagnosis.problem_text import ProblemText
    from ..files.problem_file import load_problem
    from ..kinds.registry import kind_of
    from ..logs.log_file import Logs
    from ..model.usable_steps import steps_or_none
    from ..reports.fit_plot import plot_fit

    started = time.process_time()
    pictures = [path for path in (arguments.plot, arguments.fit) if path]
    outputs = [arguments.output, *pictures, *filter(None, [arguments.suggest])]
    check_outputs(outputs, [arguments.problem, *arguments.logs])
    for path in pictures:
        picture_format(path)
    if arguments.fit and not arguments.logs:
        raise InputError("--fit draws a log; name one")
    problem = load_problem(arguments.problem)
    file, logs = ProblemText.read(arguments.problem), Logs(arguments.logs)
    kind = kind_of(problem)
    if hint := kind.diagnosis.size_warning(problem):
        print(f"Note: {hint}", flush=True)
    transitions = steps_or_none(problem, logs.load(problem) if arguments.logs else None)
    print_notes(transitions.notes)
    request = Request(arguments.method, arguments.contraction)
    report("learning")
    try:
        certificate, text = request.certify(problem, transitions)
    except NoCertificateError as error:
        if not arguments.logs:
            raise explained(error, problem, transitions, [], request.contraction) from None
        refusal = _refusal(error, file, logs, request, arguments, time.process_time() - started)
        drawn = [path for path in pictures if _drew(path, plot_fit, problem, transitions)]
        told = [str(refusal), *(f"Drew the fit in {path}." for path in drawn)]
        raise NoCertificateError("\n".join(told), refusal.cause) from None
    del logs  # Only a refusal reads them again, and long ones are large.
    write_atomically(arguments.output, text)
    written = [arguments.output]
    if arguments.plot and _drew(arguments.plot, kind.draw, certificate, transitions):
        written.append(arguments.plot)
    if arguments.fit and _drew(arguments.fit, plot_fit, problem, transitions):
        written.append(arguments.fit)
    remarks, failure = kind.diagnosis.review(certificate, transitions)
    print(failure or "Certified.", *certificate.describe(), *remarks, sep="\n")
    print(f"Wrote {' and '.join(written)}.")
    for doubt in doubts(problem, transitions) if arguments.logs else ():
        print(f"Warning: {doubt.text}")
    if arguments.suggest:
        print(f"The problem needs no change, so {arguments.suggest} was not written.")
    replay = f"cmz replay {shlex.quote(arguments.output)} LOG"
    print(f"Next: test it on another run with `{replay}`, or {RUN_IT}.")
    return 0


def _refusal(
    error: NoCertificateError,
    file: Any,
    logs: Any,
    request: Any,
    arguments: argparse.Namespace,
    seconds_spent: float,
) -> NoCertificateError:
    """Return the error with its causes and remedies, and write the best of these if asked to."""
    from ..common.disk import write_atomically
    from ..diagnosis.verdict import verdict_on

    destination = arguments.suggest or arguments.problem
    verdict = verdict_on(error, file, logs, request, destination, seconds_spent)
    which = "the first" if len(verdict.remedies) > 1 else "that"
    if verdict.remedies and arguments.suggest:
        write_atomically(destination, verdict.remedies[0].text)
        last = f"Wrote {which} to {destination}. Read its comments, and learn from it."
    elif verdict.remedies:
        last = f"Add `--suggest FILE` to have {which} written out."
    elif arguments.suggest:
        last = f"{destination} was not written."
    else:
        return verdict.error
    return NoCertificateError(f"{verdict.error}\n{last}", verdict.error.cause)


def _drew(path: str, plot: Callable[..., None], *subject: object) -> bool:
    """Draw a picture. Whatever goes wrong with it must cost neither certificate nor verdict."""
    report(f"drawing {path}")
    try:
        plot(*subject, path)
    except Exception as error:  # matplotlib and its backends raise errors of every type
        reason = error if isinstance(error, InputError) else f"{type(error).__name__}: {error}"
        print(f"Warning: {path} could not be drawn ({reason}).", file=sys.stderr)
        return False
    return True


def print_notes(notes: Iterable[str]) -> None:
    """Print any notes, and then a blank line, so that the verdict after them stands out."""
    if lines := [f"Note: {note}" for note in notes]:
        print(*lines, "", sep="\n", flush=True)


def check_outputs(outputs: list[str], inputs: list[str]) -> None:
    """Refuse before the work, and never write over an input."""
    taken = [Path(os.path.realpath(path)) for path in inputs]
    for name in outputs:
        path = Path(os.path.realpath(name))
        if path in taken:
            raise InputError(f"{name} is named twice and would be overwritten; choose another name")
        if os.path.isdir(path) or not os.path.isdir(path.parent):
            raise InputError(f"{name}: cannot write there; name a file in a folder that exists")
        taken.append(path)
