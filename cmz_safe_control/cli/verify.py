"""Check a certificate; with logs, that it follows from them; with a problem, that it is for it."""

import argparse


def add_arguments(parser: argparse.ArgumentParser) -> None:
    parser.add_argument("certificate", metavar="CERTIFICATE", help="the JSON file to check")
    parser.add_argument("logs", metavar="LOG", nargs="*", help="every log that it was learned from")
    parser.add_argument(
        "--problem",
        metavar="FILE",
        help="your own problem file: the claim must be about it, and it says how to read the logs",
    )


def run(arguments: argparse.Namespace) -> int:
    from ..files.certificate_file import load_certificate
    from ..files.problem_file import load_problem
    from ..logs.log_file import load_log
    from ..model.wording import describe_problem
    from .audit import audit, require_same_problem

    own = None if arguments.problem is None else load_problem(arguments.problem)
    certificate = load_certificate(arguments.certificate)
    if own is not None:
        require_same_problem(certificate, own, arguments.problem)
    transitions = None
    if arguments.logs:
        transitions = load_log(arguments.logs, own or certificate.problem)
        for note in transitions.notes:
            print(f"Note: {note}")
    claim = audit(certificate, transitions)
    about = f"It is about the problem in {arguments.problem}:"
    if own is None:
        about = "It is about this problem (add --problem FILE to hold it against your own):"
    print(*claim, about, *describe_problem(certificate.problem), sep="\n")
    return 0
