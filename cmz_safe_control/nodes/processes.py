"""Node processes on this machine alone, in a DDS domain that nothing else here uses."""

import ctypes
import errno
import os
import random
import signal
import socket
import subprocess
import sys
from collections.abc import Iterator, Mapping, Sequence
from contextlib import ExitStack, contextmanager, suppress
from pathlib import Path

from ..errors import CmzError

_DOMAINS = range(1, 101)  # the ports of higher ones can collide with ephemeral ports
_PR_SET_PDEATHSIG = 1
_WAYS_OUT = ("ROS_STATIC_PEERS", "ROS_DISCOVERY_SERVER", "ROS_LOCALHOST_ONLY")


def keep_discovery_local() -> None:
    """Stop this process and its children from looking for peers on other machines."""
    for name in _WAYS_OUT:
        os.environ.pop(name, None)
    os.environ["ROS_AUTOMATIC_DISCOVERY_RANGE"] = "LOCALHOST"


@contextmanager
def private_domain() -> Iterator[int]:
    """Reserve a domain in which no node runs, so that a simulation commands no real robot."""
    for domain in random.SystemRandom().sample(_DOMAINS, len(_DOMAINS)):
        # DDS gives each domain 250 ports: discovery takes the first, participants the tenth on.
        first = 7400 + 250 * domain
        with ExitStack() as reservation:
            try:
                for port in (first, *range(first + 10, first + 40, 2)):
                    _bound(port).close()
                reservation.enter_context(_bound(first + 249))
            except OSError as error:
                if error.errno != errno.EADDRINUSE:
                    raise CmzError(f"ROS 2 needs a working loopback interface: {error}") from None
                continue
            yield domain
            return
    raise CmzError("every ROS 2 domain on this machine is in use; stop some nodes and try again")


def _bound(port: int) -> socket.socket:
    with ExitStack() as on_failure:
        holder = on_failure.enter_context(socket.socket(socket.AF_INET, socket.SOCK_DGRAM))
        holder.bind(("127.0.0.1", port))
        on_failure.pop_all()
    return holder


def node_command(node: str, parameter_files: Sequence[Path], namespace: str = "") -> list[str]:
    """Return the command that runs one of this package's nodes. Later files override earlier."""
    command = [sys.executable, "-m", f"{__package__}.{node}", "--ros-args"]
    for path in parameter_files:
        command += ["--params-file", str(path)]
    return [*command, "-r", f"__ns:=/{namespace.strip('/')}"] if namespace else command


class Process:
    """A child whose output goes to a file, and which never outlives the thread that started it.

    It has a session of its own, so Ctrl-C reaches the parent alone, which stops it in order.
    """

    def __init__(
        self, command: Sequence[str], log: Path, domain: int, variables: Mapping[str, str] = {}
    ) -> None:
        self._log = log
        environment = {
            **os.environ,
            "ROS_DOMAIN_ID": str(domain),
            "ROS_LOG_DIR": str(log.parent / "ros_logs"),
            "PYTHONUNBUFFERED": "1",
            # The matrices are small, and idle BLAS threads would take the other nodes' cores.
            "OMP_NUM_THREADS": "1",
            "OPENBLAS_NUM_THREADS": "1",
            **variables,
        }
        prctl = ctypes.CDLL(None).prctl if sys.platform == "linux" else None

        def prepare() -> None:
            signal.signal(signal.SIGINT, signal.SIG_DFL)  # a background job inherits it ignored
            if prctl:
                prctl(_PR_SET_PDEATHSIG, signal.SIGKILL)

        with log.open("wb") as output:
            self.popen = subprocess.Popen(
                command,
                cwd=log.parent,
                env=environment,
                stdin=subprocess.DEVNULL,
                stdout=output,
                stderr=subprocess.STDOUT,
                start_new_session=True,
                preexec_fn=prepare,
            )

    @property
    def running(self) -> bool:
        return self.popen.poll() is None

    @property
    def output(self) -> str:
        """Return all that it has printed so far."""
        return self._log.read_text(encoding="utf-8", errors="replace")

    def stop(self, signal_number: int = signal.SIGINT, patience: float = 10.0) -> int:
        """Signal it, wait, kill whatever is left of it and its children; return its status."""
        if self.popen.returncode is None:
            self.popen.send_signal(signal_number)
            with suppress(subprocess.TimeoutExpired):
                self.popen.wait(patience)
            with suppress(ProcessLookupError):
                os.killpg(self.popen.pid, signal.SIGKILL)
        return self.popen.wait()
