import signal
import socket
import sys

import psutil
from support.ros import survivors

from cmz_safe_control.nodes import processes

STUBBORN = "import signal; signal.signal(2, signal.SIG_IGN); print('up'); signal.pause()"


def test_a_domain_that_is_reserved_or_has_a_node_is_passed_over(graph, monkeypatch):
    with processes.private_domain() as occupied, processes.private_domain() as free:
        assert len({occupied, free, graph.domain}) == 3
    monkeypatch.setattr(processes, "_DOMAINS", [graph.domain, occupied, free])
    with socket.socket(socket.AF_INET, socket.SOCK_DGRAM) as participant:
        participant.bind(("127.0.0.1", 7410 + 250 * occupied))
        for _ in range(10):
            with processes.private_domain() as domain:
                assert domain == free


def test_a_process_that_ignores_the_signal_is_killed(graph):
    process = graph.run([sys.executable, "-c", STUBBORN])
    graph.wait_for(lambda: "up" in process.output)
    assert process.stop(patience=0.1) == -signal.SIGKILL


def test_a_child_dies_with_a_parent_that_is_killed(graph):
    script = (
        "import pathlib, signal; from cmz_safe_control.nodes.processes import Process;"
        "print(Process(['sleep', '600'], pathlib.Path('log'), 0).popen.pid); signal.pause()"
    )
    parent = graph.run([sys.executable, "-c", script])
    graph.wait_for(lambda: parent.output.endswith("\n"))
    child = psutil.Process(int(parent.output))
    parent.stop(signal.SIGKILL)
    graph.wait_for(lambda: not survivors([child]), "the child to end")
