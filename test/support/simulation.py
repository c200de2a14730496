"""The examples' files, and their four nodes in a test's graph."""

import yaml
from cmz_safe_control_interfaces.msg import Step
from diagnostic_msgs.msg import DiagnosticArray

from cmz_safe_control.nodes.processes import node_command
from cmz_safe_control.nodes.qos import STEPS
from cmz_safe_control.simulation.examples import example_folder

NODES = ("state_input", "controller", "learner", "plant")


def example_parameters(example, node):
    sections = yaml.safe_load((example_folder(example) / "parameters.yaml").read_text())
    own = sections.get(f"/**/{node}", {"ros__parameters": {}})
    return sections["/**"]["ros__parameters"] | own["ros__parameters"]


def example_command(graph, example, node, namespace="", **overrides):
    """Return the command for one node of an example, which has a clock of its namespace's own."""
    given = {"problem": str(example_folder(example) / "problem.yaml"), "use_sim_time": True}
    values = example_parameters(example, node) | given | overrides
    path = graph.folder / f"{namespace}{node}_{len(graph.processes)}.yaml"
    path.write_text(yaml.safe_dump({"/**": {"ros__parameters": values}}))
    return [*node_command(node, [path], namespace), "-r", "/clock:=clock"]


class Watch:
    """What the simulation in a namespace publishes."""

    def __init__(self, graph, namespace=""):
        self._prefix = f"/{namespace}/" if namespace else "/"
        self.all_steps = graph.listen(Step, f"{self._prefix}step", qos=STEPS)
        self._diagnostics = graph.listen(DiagnosticArray, "/diagnostics")

    @property
    def steps(self):
        """The steps that answered a state."""
        return [step for step in self.all_steps if len(step.state)]

    @property
    def certified(self):
        return [step for step in self.all_steps if step.mode == Step.CERTIFIED]

    def report(self, node):
        """Return a node's latest diagnostics, or {}."""
        for array in reversed(self._diagnostics):
            for status in array.status:
                if status.name == self._prefix + node:
                    return {"message": status.message} | {v.key: v.value for v in status.values}
        return {}

    def violations(self, graph):
        """Return the plant's count, once it covers every step seen so far."""
        seen = len(self.steps) - 1
        graph.wait_for(lambda: int(self.report("plant").get("steps", -1)) >= seen, "the count")
        return sum(int(self.report("plant")[f"{kind}_violations"]) for kind in ("state", "input"))


def start_example(graph, example, namespace="", nodes=NODES, **overrides):
    """Start an example's nodes; `overrides` maps a node to its parameters. Return them by name."""
    return {
        node: graph.run(
            example_command(graph, example, node, namespace, **overrides.get(node, {})), node
        )
        for node in nodes
    }
