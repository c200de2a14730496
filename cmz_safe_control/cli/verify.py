"""Check a certificate, and with logs, that its model set follows from them."""

import argparse


def add_arguments(parser: argparse.ArgumentParser) -> None:
    parser.add_argument("certificate", metavar="CERTIFICATE", help="the JSON file to check")
    parser.add_argument("logs", metavar="LOG", nargs="*", help="every log that it was learned from")


def run(arguments: argparse.Namespace) -> int:
    from ..files.certificate_file import load_certificate
    from ..logs.log_file import load_log
    from ..synthesis.check import check_certificate

    certificate = load_certificate(arguments.certificate)
    scope = "Its model set was taken as given; add the logs to check that too."
    if arguments.logs:
        transitions = load_log(arguments.logs, certificate.problem)
        for note in transitions.notes:
            print(f"Note: {note}")
        check_certificate(certificate, transitions=transitions)
        scope = (
            f"Its model set holds every model that explains the {len(transitions)} logged steps."
        )
    print("The certificate holds.", *certificate.describe(bool(arguments.logs)), scope, sep="\n")
    return 0
