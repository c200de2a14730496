import os

import pytest

from cmz_safe_control.nodes.processes import keep_discovery_local, private_domain

os.environ.setdefault("OMP_NUM_THREADS", "1")
keep_discovery_local()

# These start ROS processes without the `graph` fixture.
_OWN_NODES = ("test_control_loop.py", "test_live_arm.py", "test_installation.py")


@pytest.hookimpl(tryfirst=True)  # before `-m` selects
def pytest_collection_modifyitems(items):
    for item in items:
        if "graph" in item.fixturenames or item.path.name in _OWN_NODES:
            item.add_marker("alone")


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
