"""The learner on another host: two network namespaces, joined by one link and to nothing else."""

import json
import shutil
import subprocess
import sys
from pathlib import Path

import pytest
from support.simulation import example_command

OBSERVER = Path(__file__).parents[1] / "support" / "observer.py"
# The hosts share their memory, through which DDS could get round a cut link.
OVER_THE_LINK = {"ROS_AUTOMATIC_DISCOVERY_RANGE": "SUBNET", "FASTDDS_BUILTIN_TRANSPORTS": "UDPv4"}


class Host:
    """A network namespace that lasts as long as the processes in it."""

    def __init__(self, graph):
        self._graph = graph
        holder = graph.run(["unshare", "--net", "sh", "-c", "echo made; exec sleep 3600"], "host")
        graph.wait_for(lambda: "made" in holder.output or not holder.running, "a namespace")
        if not holder.running:
            pytest.skip(f"network namespaces cannot be made here: {holder.output.strip()}")
        self.pid = holder.popen.pid
        self._enter = ["nsenter", f"--target={self.pid}", "--net"]

    def ip(self, words, check=True):
        return subprocess.run([*self._enter, "ip", *words.split()], check=check).returncode

    def run(self, command, name):
        return self._graph.run([*self._enter, *command], name, OVER_THE_LINK)


@pytest.fixture
def hosts(graph):
    if not all(map(shutil.which, ("ip", "nsenter", "unshare"))):
        pytest.skip("network namespaces need ip, nsenter and unshare")
    robot, remote = Host(graph), Host(graph)
    if robot.ip(f"link add wire type veth peer name wire netns {remote.pid}", check=False):
        pytest.skip("this kernel cannot link two network namespaces")
    for number, host in enumerate((robot, remote), 1):
        host.ip(f"address add 10.77.0.{number}/24 dev wire")
        host.ip("link set lo up")
        host.ip("link set wire up")
    return robot, remote


def test_control_goes_on_while_the_link_is_cut_and_learning_resumes_when_it_heals(graph, hosts):
    robot, remote = hosts
    for node in ("state_input", "controller"):
        robot.run(example_command(graph, "paper", node), node)
    robot.run(example_command(graph, "paper", "plant", speed=1.0), "plant")
    remote.run(example_command(graph, "paper", "learner"), "learner")
    observer = robot.run([sys.executable, OBSERVER], "observer")

    def when(condition, what):
        def latest():
            lines = [line for line in observer.output.split("\n")[:-1] if line.startswith("{")]
            view = json.loads(lines[-1]) if lines else {}
            return {"plant", "controller", "learner"} <= view.keys() and condition(view) and view

        return graph.wait_for(latest, what, timeout=180)

    when(lambda view: view["certified"], "the first certificate")
    remote.ip("link set wire down")
    cut = when(lambda view: "learner" not in view["nodes"], "DDS to give the learner up")
    alone = when(lambda view: view["steps"] > cut["steps"] + 30, "control without the learner")
    assert alone["controller"]["revision"] == cut["controller"]["revision"]

    remote.ip("link set wire up")
    when(lambda view: int(view["learner"]["samples"]) > alone["steps"], "learning to resume")
    before = float(alone["controller"]["contraction"])
    end = when(lambda view: float(view["controller"]["contraction"]) < before, "a better gain")
    assert end["steps"] - end["certified"] == cut["steps"] - cut["certified"]
    assert end["controller"]["timeouts"] == end["controller"]["withdrawals"] == "0"
    assert end["plant"]["state_violations"] == "0"
