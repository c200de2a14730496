"""The test's own robot, in lockstep with a real controller process and owning its clock."""

import time

import numpy as np
from cmz_safe_control_interfaces.action import LearnSafeGain
from cmz_safe_control_interfaces.msg import Certificate, State, Status, Step
from rclpy.action import ActionClient
from rosgraph_msgs.msg import Clock
from std_msgs.msg import Float64MultiArray

from benchmarks.recorded_examples import example
from cmz_safe_control.files.certificate_file import certificate_to_json, save_certificate
from cmz_safe_control.nodes.messages import nanoseconds_of, stamp_of

from . import rig


class Robot:
    """Follows `rig.PLANT` under a seeded disturbance, and hears all that the controller says."""

    period, frame = rig.PERIOD, ""

    def __init__(self, graph, command_type=Float64MultiArray):
        self.graph, self.problem = graph, rig.problem_file(graph.folder)
        self.now, self.state, self.plant = 1000 * rig.PERIOD, np.array([0.5, -0.4]), rig.PLANT
        self.commands = graph.listen(command_type, "command")
        self.steps = graph.listen(Step, "step", latched=True)
        self.statuses = graph.listen(Status, "status", latched=True)
        self.states = graph.publisher(State, "state")
        self._clock = graph.publisher(Clock, "/clock")
        self._certificates, self._random = None, np.random.default_rng(0)

    def certificate_file(self):
        save_certificate(rig.certificate(), self.graph.folder / "certificate.json")
        return self.graph.folder / "certificate.json"

    def start_controller(self, certified=True, connect=True, **parameters):
        defaults = {"problem": self.problem, "use_sim_time": True, "fallback_command": rig.FALLBACK}
        if certified:
            defaults["certificate"] = self.certificate_file()
        process = self.graph.start("controller", {**defaults, **parameters})
        if connect:
            self.connect()
        return process

    def start_learner(self, **parameters):
        defaults = {"problem": self.problem, "offline_samples": 30, "publish_period": 0.05}
        return self.graph.start("learner", {**defaults, **parameters})

    def connect(self):
        """Send states until commands and steps both come back, then take one step in lockstep."""
        heard, first = len(self.commands), len(self.steps)

        def knock():
            self.set_clock(self.now + 2 * self.period)  # off the rate, so never a transition
            self.send()

        def answered():
            steps = [step for step in self.steps[first:] if step.state]
            return len(self.commands) > heard and steps

        self.graph.wait_for(answered, "the controller", meanwhile=knock)
        self.step(after=2 * self.period)

    def set_clock(self, now=None):
        self.now = self.now if now is None else now
        self._clock.publish(Clock(clock=stamp_of(self.now)))

    def send(self, values=None, stamp=None):
        message = State(
            values=[float(value) for value in (self.state if values is None else values)]
        )
        message.header.stamp = stamp_of(self.now if stamp is None else stamp)
        message.header.frame_id = self.frame
        self.states.publish(message)

    def step(self, after=None, error=0.0):
        """Let a sample pass, wait for the answer to the state, and move."""
        self.set_clock(self.now + (after or self.period))
        first = len(self.steps)

        def answer():
            new = (step for step in self.steps[first:] if step.state)
            return next((s for s in new if nanoseconds_of(s.header.stamp) == self.now), None)

        self.send(self.state + error)
        step = self.graph.wait_for(answer, "a step", meanwhile=self.set_clock)
        self.move(step.input)
        return step

    def move(self, command):
        push = self._random.uniform(-rig.BOUND, rig.BOUND, 2)
        self.state = self.plant @ np.r_[self.state, command] + push

    def run(self, count):
        return [self.step() for _ in range(count)]

    def run_until(self, condition, what="a step", before=lambda: None):
        """Take a step every 20 ms or so until `condition(step)` holds, and return that step."""

        def attempt():
            self.graph.executor.spin_once(timeout_sec=0.02)
            before()
            step = self.step()
            return condition(step) and step

        return self.graph.wait_for(attempt, what)

    def until_mode(self, mode):
        return self.run_until(lambda step: step.mode == mode, f"the mode {mode}")

    def status(self, condition=lambda status: True):
        """Wait until the newest status satisfies `condition`, and return it."""
        self.graph.wait_for(lambda: self.statuses and condition(self.statuses[-1]), "a status")
        return self.statuses[-1]

    def offer(self, certificate=None, **fields):
        """Publish on the certificate topic, as a learner would."""
        if self._certificates is None:
            self._certificates = self.graph.publisher(Certificate, "certificate", latched=True)
        if certificate is not None:
            fields["json"] = certificate_to_json(certificate)
        self._certificates.publish(Certificate(**fields))

    def stop_offering(self):
        """Take the latched certificate away, as the learner's end would."""
        self.graph.node.destroy_publisher(self._certificates)
        self._certificates = None


class ExampleRobot(Robot):
    """An example's machine under the certificate of its recording, held still until connected."""

    def __init__(self, graph, name, command_type=Float64MultiArray):
        super().__init__(graph, command_type)
        self.example = example(name)
        self.problem, self.machine = self.example.folder / "problem.yaml", self.example.plant()
        self.period = round(self.example.problem.sample_time * 1e9)
        self.state, self.frame = self.machine.measurement, self.example.problem.frame

    def certificate_file(self):
        return self.example.stored_certificate(self.graph.folder)

    def start_controller(self, **parameters):
        return super().start_controller(fallback_command="", **parameters)

    def move(self, command):
        self.machine.step(np.array(command))
        self.state = self.machine.measurement


RESEND_AFTER = 15.0  # seconds; a living learner answers long before


class Client:
    """A real client of the action. `feedback` gains what every goal reports."""

    def __init__(self, graph):
        self.graph, self.feedback = graph, []
        self._client = ActionClient(graph.node, LearnSafeGain, "learn_safe_gain")
        graph.wait_for(self._client.server_is_ready, "the action server")

    def send(self, data=None, **fields):
        if data is not None:
            for name in ("states", "inputs", "next_states"):
                fields[name] = getattr(data, name).ravel().tolist()
        goal, sent, due = LearnSafeGain.Goal(**fields), [], [0.0]

        def send_if_due():
            # DDS lists a killed server until its lease ends, and a goal sent to that one is lost.
            if time.monotonic() >= due[0]:
                due[0] = time.monotonic() + RESEND_AFTER
                sent.append(self._client.send_goal_async(goal, self._keep_feedback))

        def answered():
            return [future for future in sent if future.done()]

        self.graph.wait_for(answered, "the goal's acceptance", meanwhile=send_if_due)
        return answered()[0].result()

    def _keep_feedback(self, message):
        self.feedback.append(message.feedback)

    def outcome(self, goal):
        """Return the goal's status and its result."""
        answer = self.graph.result(goal.get_result_async(), "the goal's result")
        return answer.status, answer.result

    def ask(self, data=None, **fields):
        return self.outcome(self.send(data, **fields))
