"""The learner: serves the action learn_safe_gain, as the coordinator decides."""

import os
import time

from cmz_safe_control_interfaces import msg
from cmz_safe_control_interfaces.action import LearnSafeGain
from rclpy.action import ActionServer, CancelResponse, GoalResponse
from rclpy.action.server import ServerGoalHandle
from rclpy.task import Future

from ...errors import InputError
from ...files.problem_file import load_problem
from ...kinds.base.certificate import METHODS, AnyCertificate
from ...learning.coordinator import NO_STEPS, Coordinator
from ...learning.goals import MAX_LOOP_SAMPLES, GoalResult, LearnerSettings, Progress
from ...learning.jobs import Job, JobRunner, Outcome, Start
from ...learning.learner_state import LearnerMemory, Offer
from ...learning.saved_state import StateFile, problem_digest
from ...logs.log_file import load_log
from .. import messages, qos
from ..background_saver import BackgroundSaver
from ..diagnostics import ERROR, OK, WARN, Report, publish_diagnostics
from ..parameters import (
    FLAG,
    NOT_NEGATIVE,
    POSITIVE,
    PROBLEM,
    TEXT,
    TEXTS,
    ConfiguredNode,
    Parameter,
    integer,
    number,
    one_of,
)
from ..running import run_node, steady_timer
from ..worker import Worker, WorkerFailure

PARAMETERS = (
    PROBLEM,
    Parameter("method", "exact", "The synthesis, unless a goal names one.", one_of(*METHODS)),
    Parameter(
        "contraction",
        0.0,
        "The contraction to ask for, unless a goal names one. 0 leaves it open.",
        number("at least 0 and below 1", lambda value: 0 <= value < 1),
    ),
    Parameter(
        "offline_samples",
        100,
        "How many of the loop's first transitions make the offline data. If they do not "
        "certify, adapting tries again with half as many more.",
        integer(1, MAX_LOOP_SAMPLES),
    ),
    Parameter(
        "batch_size",
        1,
        "How many online transitions are gathered for each update of the gain.",
        integer(1, MAX_LOOP_SAMPLES),
    ),
    Parameter("log", (), "The paths of logs or bags to use as the offline data.", TEXTS),
    Parameter(
        "state_file",
        "",
        "Where the model set and any withdrawal are saved for a restart. Empty saves nothing.",
        TEXT,
    ),
    Parameter(
        "autostart",
        False,
        "Whether to learn and adapt with no goal sent. Goals are served all the same.",
        FLAG,
    ),
    Parameter(
        "solve_timeout",
        120.0,
        "Seconds that one solve may take, unless a goal sets a timeout.",
        POSITIVE,
    ),
    Parameter(
        "publish_period",
        0.25,
        "The least number of seconds between two certificates. A withdrawal never waits.",
        NOT_NEGATIVE,
    ),
)

# Seconds of real time.
_TICK = 0.04
_FEEDBACK_PERIOD = 0.25
_ANSWER_PERIOD = 0.02
_HEADLINE_PERIOD, _NOTE_PERIOD = 5.0, 10.0
_SAVE_PERIOD = 5.0
_SAVE_PERIOD_PER_STEP = 0.005  # kept steps make the file megabytes long, and robots have flash


class Learner(ConfiguredNode):
    """Takes steps and answers goals on its one thread, while a worker process solves."""

    def __init__(self) -> None:
        super().__init__("learner", PARAMETERS)
        values = self.values
        self._problem = problem = load_problem(values.problem)
        self._problem_digest = problem_digest(problem)
        log = load_log(map(os.path.expanduser, values.log), problem) if values.log else None
        for note in () if log is None else log.notes:
            self.get_logger().info(note)
        settings = LearnerSettings(
            method=values.method,
            contraction=values.contraction,
            offline_samples=values.offline_samples,
            log=log,
            autostart=values.autostart,
            solve_timeout=values.solve_timeout,
            publish_period=values.publish_period,
        )
        file = StateFile(values.state_file, problem) if values.state_file else None
        self._saved = file.load_learner() if file else LearnerMemory()
        self._saver = (
            BackgroundSaver(file.save_learner, self._saved, self.get_logger().error)
            if file
            else None
        )
        self._coordinator = Coordinator(problem, settings, self._saved, time.time_ns())
        self._worker = Worker(JobRunner(problem, values.batch_size))
        self._running: Job | None = None
        self._goal: ServerGoalHandle | None = None
        self._endings: dict[bytes, Future] = {}
        self._reported: Progress | None = None
        self._logged = ""
        self._untold: AnyCertificate | None = None
        self._headline_due = self._began = 0.0
        self._left_out = self._outside_limits = 0  # of the steps that came while adapting
        self._feedback_due = self._save_due = self._next_answer = 0.0
        self._certificates = self.create_publisher(msg.Certificate, "certificate", qos.LATCHED)
        self.create_subscription(msg.Step, "step", self._on_step, qos.STEPS)
        # Every goal is accepted, because only a result can say why it was turned away.
        self._server = ActionServer(
            self,
            LearnSafeGain,
            "learn_safe_gain",
            execute_callback=self._execute,
            goal_callback=self._accept,
            handle_accepted_callback=self._on_goal,
            cancel_callback=lambda _goal: CancelResponse.ACCEPT,
            goal_service_qos_profile=qos.REQUESTS,
            result_service_qos_profile=qos.REQUESTS,
            cancel_service_qos_profile=qos.REQUESTS,
        )
        self._ticker = steady_timer(self, _TICK, self._tick)
        publish_diagnostics(self, self._diagnose)

    def close(self) -> None:
        """End any goal with its result, save, and end the worker."""
        self._ticker.cancel()
        self._worker.close()
        self._coordinator.cancel("shutdown", "the learner was shut down")
        if self._saver is not None:
            self._saver.save(self._coordinator.memory)
            self._saver.close()
        if self._goal is not None:
            self._deliver()
            deadline = time.monotonic() + 0.2  # rclpy sends a result from the executor
            while time.monotonic() < deadline:
                self.executor.spin_once(timeout_sec=0.02)

    def _on_step(self, message: msg.Step) -> None:
        if max(message.epoch, message.revision) <= messages.HIGHEST_NUMBER:
            self._coordinator.on_step(messages.step_from_message(message))

    def _accept(self, _: LearnSafeGain.Goal) -> GoalResponse:
        """Space the answers to a burst of goals, as a client by default keeps only the last ten."""
        time.sleep(max(self._next_answer - time.monotonic(), 0.0))
        self._next_answer = time.monotonic() + _ANSWER_PERIOD
        return GoalResponse.ACCEPT

    def _on_goal(self, handle: ServerGoalHandle) -> None:
        self._deliver()  # a goal that has just ended must not keep this one out
        try:
            goal = messages.goal_from_message(handle.request, self._problem)
            refusal = self._coordinator.submit(goal)
        except InputError as error:
            refusal = self._coordinator.refusal("bad_goal", str(error))
        self._endings[_key(handle)] = Future()
        handle.execute()
        if refusal is not None:
            self._endings[_key(handle)].set_result(refusal)
            return
        self._goal, self._reported = handle, None
        self._give_feedback(time.monotonic())

    async def _execute(self, handle: ServerGoalHandle) -> LearnSafeGain.Result:
        result: GoalResult = await self._endings[_key(handle)]
        del self._endings[_key(handle)]
        if result.cause and handle.is_cancel_requested:  # with none, it was over before the cancel
            handle.canceled()
        elif result.cause:
            handle.abort()
        else:
            handle.succeed()
        return messages.result_to_message(result)

    def _tick(self) -> None:
        coordinator, now = self._coordinator, time.monotonic()
        reply = self._worker.take_reply()
        if reply is not None and self._running is coordinator.job:
            failed = isinstance(reply, WorkerFailure)
            outcome = Outcome("solver", reply.reason) if failed else reply
            self._tell_notes(outcome)
            coordinator.finish(outcome)
        if self._worker.busy and self._running is not coordinator.job:
            self._worker.stop()
        elif (job := coordinator.next_job(now)) is not None:
            self._running, self._began = job, now
            self._worker.submit(job)
        self._give_feedback(now)
        self._deliver()

    def _tell_notes(self, outcome: Outcome) -> None:
        self._left_out += outcome.left_out
        self._outside_limits += outcome.outside_limits
        if outcome.cause or not outcome.message:
            return
        if isinstance(self._running, Start):
            self.get_logger().info(outcome.message)
        else:
            self.get_logger().warning(outcome.message, throttle_duration_sec=_NOTE_PERIOD)

    def _deliver(self) -> None:
        """Publish the certificate, then the result that speaks of it."""
        coordinator, now = self._coordinator, time.monotonic()
        if self._goal is not None and self._goal.is_cancel_requested:
            coordinator.cancel()
        news = coordinator.take_announcement(now)
        memory = coordinator.memory
        unsaved = memory.knowledge is not self._saved.knowledge and now >= self._save_due
        if self._saver is not None and (news is not None or unsaved):
            self._saver.save(memory)
            kept = len(memory.knowledge.offline or ()) if memory.knowledge else 0
            self._saved, self._save_due = memory, now + _SAVE_PERIOD + _SAVE_PERIOD_PER_STEP * kept
        if news is not None:
            message = messages.announcement_to_message(news, self._problem_digest)
            message.header.stamp = self.get_clock().now().to_msg()
            self._certificates.publish(message)
            self._untold = news.certificate if isinstance(news, Offer) else None
        if self._untold is not None and now >= self._headline_due:
            basis = ", on an estimated bound" * self._untold.estimated
            self.get_logger().info(f"certified {self._untold.summary()}{basis}")
            self._untold, self._headline_due = None, now + _HEADLINE_PERIOD
        result = coordinator.take_result()
        if result is not None and self._goal is not None:
            self._endings[_key(self._goal)].set_result(result)
            self._goal = None

    def _give_feedback(self, now: float) -> None:
        progress, last = self._coordinator.progress(), self._reported
        if progress.message not in ("", NO_STEPS, self._logged):
            self.get_logger().warning(progress.message)
        self._logged = progress.message
        if self._goal is None or self._coordinator.goal is None:
            return
        if last is None or last.phase != progress.phase or now >= self._feedback_due:
            feedback = LearnSafeGain.Feedback(**vars(progress))
            if self._worker.busy and now - self._began >= 1 and not progress.message:
                feedback.message = (
                    f"{self._worker.progress or 'solving'}; {now - self._began:.0f} s so far"
                )
            self._goal.publish_feedback(feedback)
            self._reported, self._feedback_due = progress, now + _FEEDBACK_PERIOD

    def _diagnose(self) -> Report:
        coordinator, progress = self._coordinator, self._coordinator.progress()
        values = {
            **vars(progress),
            "epoch": coordinator.memory.epoch,
            "loop_samples": coordinator.samples.total,
            "lost_steps": coordinator.samples.lost_steps,
            "skipped_transitions": coordinator.samples.skipped,
            "steps_left_out": self._left_out,
            "steps_outside_limits": self._outside_limits,
        }
        values |= coordinator.certificate.figures() if coordinator.certificate else {}
        if self._saver is not None and self._saver.error:
            return ERROR, f"its state is not saved: {self._saver.error}", values
        if progress.message:
            return WARN, f"{progress.phase}: {progress.message}", values
        return OK, progress.phase, values


def _key(handle: ServerGoalHandle) -> bytes:
    return bytes(handle.goal_id.uuid)


def main() -> int:
    """Run the node until it is stopped."""
    return run_node(Learner)
