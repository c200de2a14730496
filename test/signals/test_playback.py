"""A bag's samples are those that `state_input` would have made of the same messages."""

import numpy as np
import pytest
from rosbags.rosbag2 import Reader
from support.bag_messages import STORE

from benchmarks.ground import jointed_arm
from cmz_safe_control import load_log
from cmz_safe_control.files.problem_file import problem_from_dict
from cmz_safe_control.signals.state_sampler import StateSampler

pytest.importorskip("mujoco")
FIELDS = ["/joint_states:position[elbow]", "/joint_states:velocity[elbow]"]
PROBLEM = {
    "sample_time": 0.02,
    "states": ["angle", "speed"],
    "inputs": ["command"],
    "state_limits": {"lower": [0, -2], "upper": [3, 2]},
    "input_limits": {"lower": [-1], "upper": [1]},
    "disturbance": {"estimate": {"margin": 1.2}},
    "history": "auto",
    "columns": dict(zip(("angle", "speed"), FIELDS, strict=True))
    | {"command": "/forward_velocity_controller/commands:data[2]"},
    "log": {"live_sampling": True},
}


@pytest.mark.parametrize("jitter", [1e-4, 1e-3])
def test_every_logged_state_is_one_that_the_live_sampler_makes(tmp_path, jitter):
    jointed_arm.record_bag(jointed_arm.JointedArm("velocity", 3), tmp_path / "bag", jitter, 5)
    problem = problem_from_dict(PROBLEM, "the elbow")
    with Reader(tmp_path / "bag") as reader:
        received = [
            (time, STORE.deserialize_cdr(data, connection.msgtype))
            for connection, time, data in reader.messages()
            if connection.topic == "/joint_states"
        ]

    def share_matched(states, first):
        sampler = StateSampler(problem, FIELDS)
        made = [sampler.receive("/joint_states", one, time) for time, one in received[first:]]
        live = np.array([sample.values for sample in made if sample])
        return np.mean(np.abs(states[:, None] - live).max(axis=2).min(axis=1) < 1e-6)

    states = load_log(tmp_path / "bag", problem).states
    assert len(states) > 220 and max(share_matched(states, first) for first in range(4)) == 1
