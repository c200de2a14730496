"""Save the certificate that a running learner offers."""

import argparse

from ..errors import CmzError, InputError
from .demo import require_ros
from .learn import check_outputs


def add_arguments(parser: argparse.ArgumentParser) -> None:
    parser.add_argument(
        "-o", "--output", metavar="CERTIFICATE", required=True, help="the JSON file to write"
    )
    parser.add_argument("--namespace", default="", help="the nodes' namespace")
    parser.add_argument(
        "--wait", metavar="SECONDS", type=float, default=10.0, help="(default: %(default)g)"
    )


def run(arguments: argparse.Namespace) -> int:
    check_outputs([arguments.output], [])
    require_ros("save")
    from ..common.disk import write_atomically
    from ..files.certificate_file import certificate_from_json
    from ..kinds.base.certificate import check_certificate
    from ..nodes.recorder import latest_certificate

    if not 0 < arguments.wait < float("inf"):
        raise InputError("--wait must be a positive number of seconds")
    topic = f"/{arguments.namespace.strip('/')}/certificate".replace("//", "/")
    message = latest_certificate(topic, arguments.wait)
    if message is None:
        raise CmzError(
            f"nothing came on {topic} in {arguments.wait:g} s. Check ROS_DOMAIN_ID and "
            "--namespace, and that the learner runs and has certified"
        )
    if not message.json:
        raise CmzError(f"the certificate is withdrawn: {message.withdrawal}")
    certificate = certificate_from_json(message.json, topic)
    check_certificate(certificate)
    write_atomically(arguments.output, message.json)
    print(*certificate.describe(logs_checked=False), f"Wrote {arguments.output}.", sep="\n")
    return 0
