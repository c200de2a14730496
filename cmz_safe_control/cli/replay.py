"""Show what a certificate's guard would have done in another run."""

import argparse

from ..errors import InputError


def add_arguments(parser: argparse.ArgumentParser) -> None:
    parser.add_argument("certificate", metavar="CERTIFICATE", help="the JSON file")
    parser.add_argument("logs", metavar="LOG", nargs="+", help="a CSV file or a ROS 2 bag")
    parser.add_argument("--plot", metavar="FILE", help="draw the run and the guard's answers")
    parser.add_argument(
        "--problem",
        metavar="FILE",
        help="the certificate's problem, with `columns` and `log` as these logs need them",
    )


def run(arguments: argparse.Namespace) -> int:
    from dataclasses import replace

    from ..common.pictures import picture_format
    from ..diagnosis.replay import describe, next_step, replay
    from ..files.certificate_file import load_certificate
    from ..files.problem_file import load_problem
    from ..kinds.base.certificate import check_certificate
    from ..logs.log_file import load_log
    from ..reports.replay_plot import plot_replay
    from .learn import check_outputs, print_notes
    from .verify import require_same_problem

    if arguments.plot:
        check_outputs([arguments.plot], [arguments.certificate, *arguments.logs])
        picture_format(arguments.plot)
    certificate = load_certificate(arguments.certificate)
    check_certificate(certificate)
    # What learning left out of its own logs must not hide a part of this run.
    problem = certificate.problem
    problem = replace(problem, log=replace(problem.log, skip=(), inside_limits_only=False))
    if arguments.problem:
        problem = load_problem(arguments.problem)
        require_same_problem(certificate.problem, problem, arguments.problem)
    transitions = load_log(arguments.logs, problem)
    print_notes(transitions.notes)
    found = replay(certificate, transitions)
    if not found.answers:
        raise InputError("the logs have no step to replay; check that they are this machine's")
    print(*describe(found), sep="\n")
    if arguments.plot:
        plot_replay(found, problem, arguments.plot)
        print(f"Wrote {arguments.plot}.")
    print(next_step(found, certificate))
    return 0
