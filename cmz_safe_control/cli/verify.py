"""Check a certificate; with logs, that it follows from them; with a problem, that it is for it."""

import argparse
from typing import TYPE_CHECKING

from ..errors import InvalidCertificateError
from .learn import RUN_IT, print_notes

if TYPE_CHECKING:
    from ..model.problem import Problem

_READING_KEYS = ("columns", "log")  # say how logs are read, and are no part of a guarantee


def add_arguments(parser: argparse.ArgumentParser) -> None:
    parser.add_argument(
        "certificate",
        metavar="CERTIFICATE",
        help="the JSON file to check, or a controller's state file",
    )
    parser.add_argument("logs", metavar="LOG", nargs="*", help="every log that it was learned from")
    parser.add_argument(
        "--problem",
        metavar="FILE",
        help="your problem file: the certificate must be for it, and it says how to read the logs",
    )


def run(arguments: argparse.Namespace) -> int:
    from ..files.problem_file import load_problem
    from ..kinds.registry import kind_of
    from ..learning.saved_state import load_certificate_or_state
    from ..logs.log_file import load_log
    from ..model.usable_steps import usable_steps
    from ..model.wording import describe_problem

    own = None if arguments.problem is None else load_problem(arguments.problem)
    certificate = load_certificate_or_state(arguments.certificate)
    if own is not None:
        require_same_problem(certificate.problem, own, arguments.problem)
    transitions = None
    if arguments.logs:
        transitions = load_log(arguments.logs, own or certificate.problem)
        print_notes(transitions.notes)
        transitions = usable_steps(certificate.problem, transitions)
    lines = kind_of(certificate.problem).diagnosis.audit(certificate, transitions)
    if transitions is None:
        lines.append("Without logs, the models in it are taken as given.")
    elif len(transitions) != certificate.samples:
        lines.append("These logs do not confirm the number of steps that it states.")
    about = "this problem" if own is None else f"the problem in {arguments.problem}"
    print(*lines, f"It is about {about}:", *describe_problem(certificate.problem), sep="\n")
    missing = []
    if transitions is None and certificate.samples:
        missing.append("its logs, to check what it learned from them")
    if own is None:
        missing.append("--problem FILE, to compare its problem with yours")
    print(f"Next: add {', and '.join(missing)}." if missing else f"Next: {RUN_IT}.")
    return 0


def require_same_problem(certified: "Problem", problem: "Problem", source: str) -> None:
    """Refuse a certificate for another problem than the one in `source`, and say what differs."""
    from ..files.problem_file import problem_to_dict
    from ..model.wording import describe_problem

    if problem.same_machine(certified):
        return
    theirs, mine = problem_to_dict(certified), problem_to_dict(problem)
    keys = [key for key in mine | theirs if key not in _READING_KEYS]
    differing = ", ".join(key for key in keys if mine.get(key) != theirs.get(key))
    raise InvalidCertificateError(
        f"the certificate is for another problem than {source}: they differ in {differing}. "
        "Learn one from this problem file. The certificate's own problem has\n"
        + "\n".join(describe_problem(certified))
    )
