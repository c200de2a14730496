"""A script that prints a JSON line on the simulation ten times a second, from wherever it runs."""

import json
import os
import time

from cmz_safe_control.nodes.recorder import Recorder
from cmz_safe_control.nodes.side_node import side_node

if __name__ == "__main__":
    with side_node("observer", int(os.environ["ROS_DOMAIN_ID"])) as node:
        recorder = Recorder(node)
        while True:
            due = time.monotonic() + 0.1
            while time.monotonic() < due:
                recorder.listen(0.02)
            modes = [step.mode for step in recorder.steps]
            view = {
                "steps": len(modes),
                "certified": modes.count("certified"),
                "nodes": node.get_node_names(),
                **recorder.diagnostics,
            }
            print(json.dumps(view), flush=True)
