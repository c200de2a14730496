"""The plant node, with the test in the controller's place."""

import numpy as np
import pytest
from cmz_safe_control_interfaces.msg import Status, Step
from rosgraph_msgs.msg import Clock
from sensor_msgs.msg import JointState
from std_msgs.msg import Float64MultiArray
from support.simulation import Watch, start_example

from cmz_safe_control.nodes.messages import nanoseconds_of

A, B = np.array([[0.8, 0.5], [-0.4, 1.2]]), np.array([0.0, 1.0])


class Driver:
    def __init__(self, graph, **parameters):
        self.graph, self.watch = graph, Watch(graph)
        self.sensed = graph.listen(JointState, "sensor")
        self.clock = graph.listen(Clock, "clock")
        self.commands = graph.publisher(Float64MultiArray, "command")
        self.steps = graph.publisher(Step, "step", latched=True)
        self.status = graph.publisher(Status, "status", latched=True)
        self.status.publish(Status())
        calm = {"disturbance_bound": [0.0, 0.0], "initial_state": [1.0, 0.0], "speed": 0.0}
        start_example(graph, "paper", nodes=["plant"], plant=calm | parameters)
        graph.wait_for(lambda: self.sensed, "the first sample")
        graph.wait_for_subscribers(self.commands)
        graph.wait_for_subscribers(self.steps, 2)

    def answer(self, command, sample=None):
        sample = sample or self.sensed[-1]
        self.commands.publish(Float64MultiArray(data=[command]))
        self.steps.publish(Step(header=sample.header, state=sample.position, input=[command]))
        return sample

    def sample_after(self, sample):
        def later():
            stamp = nanoseconds_of(sample.header.stamp)
            return next((s for s in self.sensed if nanoseconds_of(s.header.stamp) > stamp), None)

        return self.graph.wait_for(later, "the next sample")


def test_in_lockstep_it_repeats_a_sample_until_answered_and_then_moves_one_step(graph):
    driver = Driver(graph)
    graph.wait_for(lambda: len(driver.sensed) >= 3, "repeats")
    assert all(sample == driver.sensed[0] for sample in driver.sensed)
    moved = driver.sample_after(driver.answer(0.5))
    assert list(moved.position) == pytest.approx(A @ [1, 0] + B * 0.5)
    assert nanoseconds_of(moved.header.stamp) == 2 * 10**8
    graph.wait_for(lambda: driver.clock and driver.clock[-1].clock == moved.header.stamp, "/clock")


def test_it_holds_until_the_controller_has_a_certificate(graph):
    driver = Driver(graph, hold_after=1)
    first = driver.answer(0.0)
    graph.wait_for(lambda: "certificate" in driver.watch.report("plant").get("message", ""))
    assert driver.watch.report("plant")["steps"] == "0"
    driver.status.publish(Status(revision=1))
    assert list(driver.sample_after(first).position) == pytest.approx(A @ [1, 0])


def test_it_counts_violations_and_stops_after_its_steps(graph):
    driver = Driver(graph, steps=2)
    driver.answer(100.0, driver.sample_after(driver.answer(100.0)))
    graph.wait_for(lambda: driver.watch.report("plant").get("steps") == "2", "the last step")
    assert driver.watch.report("plant")["state_violations"] == "2"


def test_running_free_it_holds_the_last_command_and_publishes_no_clock(graph):
    driver = Driver(graph, lockstep=False)
    moved = lambda: [s.position for s in driver.sensed if list(s.position) != [1, 0]]  # noqa: E731
    graph.wait_for(moved, "the start", meanwhile=lambda: driver.answer(0.25))
    graph.wait_for(lambda: len(moved()) >= 5, "motion with no further command")
    states = np.array(moved())
    assert states[1:] == pytest.approx(states[:-1] @ A.T + B * 0.25)
    assert not driver.clock


@pytest.mark.parametrize(
    ("parameters", "complaint"),
    [
        ({"a": [1.0, 2.0]}, "a, row by row, must have size 4"),
        ({"fields": ["sensor:data[0]", "sensor:data[1]"], "topic_types": [""]}, "a header"),
        ({"model": "wheeled_robot"}, "five states and two inputs"),
        ({"set_point": ["height=1"]}, "write 'height=1' as STATE=NUMBER"),
        ({"model": "differential_drive"}, "command_type of twist"),
    ],
)
def test_a_bad_parameter_is_named(graph, parameters, complaint):
    plant = start_example(graph, "paper", nodes=["plant"], plant=parameters)["plant"]
    assert graph.wait_for_exit(plant) == 2
    assert complaint in plant.output and "Traceback" not in plant.output
