"""Real node processes in a private DDS domain. Tests get a `Graph` from the `graph` fixture.

statuses = graph.listen(Status, "status", latched=True)
controller = graph.start("controller", {"problem": path})
graph.wait_for(lambda: statuses, "a status")
assert controller.stop() == 0 and "Traceback" not in controller.output
"""

import os
import signal
import time
from contextlib import ExitStack, suppress

import psutil
import yaml
from rclpy.qos import DurabilityPolicy, QoSProfile

from cmz_safe_control.nodes.processes import Process, node_command
from cmz_safe_control.nodes.side_node import side_node

# Only a failing test waits this long.
PATIENCE = 90.0


def _qos(latched):
    durability = DurabilityPolicy.TRANSIENT_LOCAL if latched else DurabilityPolicy.VOLATILE
    return QoSProfile(depth=1000, durability=durability)


def _plain(value):
    if isinstance(value, os.PathLike):
        return os.fspath(value)
    if isinstance(value, list | tuple):
        return [_plain(item) for item in value]
    return value.tolist() if hasattr(value, "tolist") else value


def survivors(processes):
    """Return those psutil processes that still run."""
    alive = []
    for process in processes:
        with suppress(psutil.NoSuchProcess):
            if process.is_running() and process.status() != psutil.STATUS_ZOMBIE:
                alive.append(process)
    return alive


class Graph:
    """The processes of one test, and `node`, the test's own, whose callbacks run while it waits."""

    def __init__(self, folder, domain):
        self.folder = folder
        self.domain = domain
        self.processes = []
        self._cleanup = ExitStack()
        self.node = self._cleanup.enter_context(side_node("test", domain))
        self.executor = self.node.executor

    def start(self, node, parameters=None, namespace="", files=()):
        """Start a node with parameter `files`, overridden by `parameters`; return its Process."""
        files = list(files)
        if parameters:
            values = {name: _plain(value) for name, value in parameters.items()}
            files.append(self.folder / f"{node}_{len(self.processes)}.yaml")
            files[-1].write_text(yaml.safe_dump({f"/**/{node}": {"ros__parameters": values}}))
        return self.run(node_command(node, files, namespace), node)

    def run(self, command, name="process", variables=None):
        """Start any command in this domain; return its Process."""
        log = self.folder / f"{name}_{len(self.processes)}.log"
        process = Process([str(part) for part in command], log, self.domain, variables or {})
        self.processes.append((name, process))
        return process

    def listen(self, message_type, topic, latched=False, qos=None):
        """Return a list that gains each message on `topic`. Reliable, unless `qos` is given."""
        received = []
        self.node.create_subscription(message_type, topic, received.append, qos or _qos(latched))
        return received

    def publisher(self, message_type, topic, latched=False, qos=None):
        return self.node.create_publisher(message_type, topic, qos or _qos(latched))

    def wait_for(self, condition, what="the condition", timeout=PATIENCE, meanwhile=None):
        """Return the first true `condition()`. `meanwhile()` runs ten times a second until then.

        Discovery is not mutual at once, so repeat a first volatile message through `meanwhile`.
        """
        deadline, due = time.monotonic() + timeout, 0.0
        while not (result := condition()):
            if time.monotonic() > deadline:
                raise AssertionError(f"waited {timeout:g} s for {what}")
            if meanwhile and time.monotonic() >= due:
                meanwhile()
                due = time.monotonic() + 0.1
            self.executor.spin_once(timeout_sec=0.02)
        return result

    def wait_for_subscribers(self, publisher, count=1):
        what = f"a subscriber to {publisher.topic_name}"
        self.wait_for(lambda: publisher.get_subscription_count() >= count, what)

    def wait_for_exit(self, process):
        """Return the status of a process that ends by itself."""
        self.wait_for(lambda: not process.running, "a process to end")
        return process.popen.returncode

    def result(self, future, what="an answer"):
        self.wait_for(future.done, what)
        return future.result()

    def call(self, service_type, name, request):
        """Call a service and return its response."""
        client = self.node.create_client(service_type, name)
        try:
            self.wait_for(client.service_is_ready, f"the service {name}")
            return self.result(client.call_async(request), f"an answer from {name}")
        finally:
            self.node.destroy_client(client)

    def close(self):
        """Stop every process, and print its output for pytest to show if the test failed."""
        for _, process in self.processes:
            process.popen.send_signal(signal.SIGCONT)
            process.popen.send_signal(signal.SIGINT)
        for name, process in self.processes:
            status = process.stop(signal.SIGCONT)
            print(f"--- {name}, status {status}\n{process.output[-6000:]}")
        self._cleanup.close()
