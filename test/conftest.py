import os

import pytest

from cmz_safe_control.nodes.processes import keep_discovery_local, private_domain

os.environ.setdefault("OMP_NUM_THREADS", "1")
keep_discovery_local()


@pytest.fixture
def graph(tmp_path):
    """Real processes in a private domain: see support/ros.py."""
    from support.ros import Graph

    folder = tmp_path / "graph"
    folder.mkdir()
    with private_domain() as domain:
        graph = Graph(folder, domain)
        yield graph
        graph.close()
