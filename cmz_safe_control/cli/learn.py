"""Learn a certificate from a problem file and logs."""

import argparse
import os
from pathlib import Path

from ..errors import InputError


def add_arguments(parser: argparse.ArgumentParser) -> None:
    parser.add_argument("problem", metavar="PROBLEM", help="the problem file (YAML)")
    parser.add_argument("logs", metavar="LOG", nargs="+", help="a CSV file or a ROS 2 bag")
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
    parser.add_argument("--plot", metavar="FILE", help="draw the sets, the data and the models")


def run(arguments: argparse.Namespace) -> int:
    from ..diagnosis.learn import learn
    from ..files.certificate_file import certificate_from_json, certificate_to_json
    from ..files.disk import write_atomically
    from ..files.problem_file import load_problem
    from ..logs.log_file import load_log
    from ..synthesis.check import check_certificate
    from .summary import report_learned

    outputs = [arguments.output, *filter(None, [arguments.plot])]
    _check_outputs(outputs, [arguments.problem, *arguments.logs])
    problem = load_problem(arguments.problem)
    transitions = load_log(arguments.logs, problem)
    for note in transitions.notes:
        print(f"Note: {note}")
    certificate = learn(problem, transitions, arguments.method, arguments.contraction)
    text = certificate_to_json(certificate)
    check_certificate(certificate_from_json(text))  # check what is written, as `verify` would
    if arguments.plot:  # first, so that a failure leaves an earlier certificate as it was
        from ..reports.plots import plot_certificate

        plot_certificate(certificate, transitions, arguments.plot)
    write_atomically(arguments.output, text)
    report_learned(certificate, transitions, outputs)
    return 0


def _check_outputs(outputs: list[str], inputs: list[str]) -> None:
    """Refuse before the work, and never write over an input."""
    taken = [Path(os.path.realpath(path)) for path in inputs]
    for name in outputs:
        path = Path(os.path.realpath(name))
        if path in taken:
            raise InputError(f"{name} is named twice and would be overwritten; choose another name")
        if os.path.isdir(path) or not os.path.isdir(path.parent):
            raise InputError(f"{name}: cannot write there; name a file in a folder that exists")
        taken.append(path)
