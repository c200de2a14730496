"""The supervisor, the coordinator and a simulated plant in one loop, on a fake clock."""

from abc import ABC, abstractmethod
from collections import Counter
from collections.abc import Callable
from typing import Any, Protocol

from ..arrays import Array
from ..errors import CmzError
from ..kinds.base.certificate import AnyCertificate
from ..learning.coordinator import Coordinator
from ..learning.goals import LearnerSettings
from ..learning.jobs import Job, JobRunner, Outcome
from ..learning.learner_state import LearnerMemory, Offer
from ..model.problem import DisturbanceEstimate, Problem
from ..simulation.simulated_plant import LinearDynamics, SimulatedPlant
from ..supervisor.certificate_store import CheckedCertificate
from ..supervisor.settings import SupervisorSettings
from ..supervisor.steps import Mode, Step
from ..supervisor.supervisor import Supervisor
from .campaign_judge import ACTED, FALSE_ALARM, FALSE_MODE, GIVEN_UP, INVALID, UNANSWERED, Judge
from .campaign_machine import Machine

# What the controller is sent for a true measurement and its stamp; None if nothing is.
Sensor = Callable[[Array, int], tuple[Array, int] | None]


class AnyJudge(Protocol):
    """Moves the true machine, and counts what was guaranteed beside what happened."""

    def check_promise(self, step: Step | None, undisturbed: bool) -> None: ...

    def check_models(self, certificate: AnyCertificate) -> None: ...

    def advance(
        self, command: Array, certificate: AnyCertificate | None, retreating: bool
    ) -> None: ...


class Loop(ABC):
    """Wires the plain classes as the nodes do, and has each sample judged against the truth.

    The learner gets its turn every `learner_period` samples, as one slower than its loop would.
    """

    def __init__(
        self,
        problem: Problem,
        judge: AnyJudge,
        tally: Counter[str],
        learner_settings: LearnerSettings,
        learner_period: int = 20,
        **supervisor_options: Any,
    ) -> None:
        self.problem, self._judge, self.tally = problem, judge, tally
        self.settings = SupervisorSettings.for_problem(
            problem, simulated_clock=True, **supervisor_options
        )
        self.now = 10**15
        self.nominal: Array | None = None
        self.last: Step | None = None
        self.active = self.linked = True
        self._learner_period, self._learner_settings = learner_period, learner_settings
        self._held = problem.operating_input
        self._broken_epoch = -1
        self._epoch = 0
        self.start_controller()
        self.start_learner()

    @abstractmethod
    def measure(self) -> Array:
        """Return what the sensors read now."""

    @abstractmethod
    def change_payload(self) -> None:
        """Load the machine, or unload it."""

    @property
    def assumptions_hold(self) -> bool:
        """Whether every sample since the last withdrawal came from the plant as it is now."""
        return self.supervisor.store.epoch > self._broken_epoch

    @property
    def estimated(self) -> bool:
        """Whether the bound is estimated, so that errors may exceed it with no fault."""
        return isinstance(self.problem.disturbance, DisturbanceEstimate)

    def start_controller(self) -> None:
        """Put a new supervisor in the loop, which knows nothing."""
        self.supervisor = Supervisor(self.problem, self.settings, self.tally["steps"] + 1)
        self.supervisor.activate(self.now)

    def start_learner(self, memory: LearnerMemory | None = None) -> None:
        """Put a new learner in the loop, which knows only `memory`."""
        self.learner = Coordinator(self.problem, self._learner_settings, memory)
        self.solve: Callable[[Job], Outcome] = JobRunner(self.problem, batch_size=1)

    def break_assumptions(self) -> None:
        """Note that the plant or its sensor is about to do what the problem rules out."""
        self._broken_epoch = self.supervisor.store.epoch

    def sample(self, sensor: Sensor | None = None, bad: bool = False, late: bool = False) -> None:
        """Run one sample. `bad` says that what `sensor` gives must be refused.

        A `late` command misses its sample, so that the one before it goes on acting.
        """
        self.now += self.settings.sample_time
        self.tally["steps"] += 1
        self.publish(self.supervisor.poll(self.now))
        if self.nominal is not None:
            self.supervisor.set_nominal(self.nominal, self.now)
        reading = (sensor or (lambda *same: same))(self.measure(), self.now)
        before, step = self._held, None
        if reading is not None:
            decision = self.supervisor.decide(reading[0], reading[1], self.now)
            self.tally[ACTED] += bad and decision is not None
            self.tally[UNANSWERED] += self.active and not bad and decision is None
            if decision is not None:
                step = self.supervisor.sent(
                    decision, self.now + late * (self.settings.sample_time + 1)
                )
                self.publish(step)
        self._judge_step(step, before if late else self._held, sensor is None, late)
        if self.linked and self.tally["steps"] % self._learner_period == 0:
            self.serve_learner()
        if self.supervisor.store.epoch > self._epoch:
            self.tally[GIVEN_UP if self.estimated else FALSE_ALARM] += (
                self._epoch > self._broken_epoch
            )
            self._epoch = self.supervisor.store.epoch

    def publish(self, step: Step | None) -> None:
        """Send a step's command to the plant, and the step to the learner if they are linked."""
        if step is not None:
            self.last, self._held = step, step.input
            if self.linked:
                self.learner.on_step(step)

    def serve_learner(self) -> None:
        """Run the learner's jobs, and hand the controller what it announces."""
        seconds = self.tally["steps"] * self.problem.sample_time
        while (job := self.learner.next_job(seconds)) is not None:
            self.learner.finish(self.solve(job))
        news = self.learner.take_announcement(seconds)
        if isinstance(news, Offer):
            self.tally["certificates"] += 1
            self.tally[INVALID] += not self.offer(news)
            if news.epoch > self._broken_epoch:
                self._judge.check_models(news.certificate)
        elif news is not None:
            self.supervisor.store.hear(news)

    def offer(self, offer: Offer) -> bool:
        """Offer the controller a certificate, and say whether it passed its check."""
        try:
            checked = CheckedCertificate.check(
                offer.certificate, self.problem, self.settings.on_contradiction
            )
        except CmzError as error:
            self.supervisor.store.reject(str(error))
            return False
        self.supervisor.store.offer(checked, offer.epoch, offer.revision)
        return True

    def _judge_step(self, step: Step | None, acting: Array, sensed: bool, late: bool) -> None:
        mode, held = step and step.mode, self.supervisor.store.in_use
        self.tally[FALSE_MODE] += mode is Mode.CERTIFIED and late
        faultless = self.assumptions_hold and self._epoch == self.supervisor.store.epoch
        self._judge.check_promise(step, sensed and not late and faultless)
        guaranteed = mode is Mode.CERTIFIED and self.assumptions_hold
        certificate = held.certificate if held is not None and guaranteed else None
        self._judge.advance(acting, certificate, faultless and mode is Mode.RETREATING)


class ClosedLoop(Loop):
    """A machine that starts with no certificate, and collects under its dither."""

    def __init__(
        self, machine: Machine, seed: int = 0, publish_period: float = 10.0, **options: Any
    ) -> None:
        self.machine, self.problem, tally = machine, machine.problem, Counter[str]()
        self._dynamics = self._dynamics_of(machine.plant)
        self._actuator = self.problem.operating_input
        self.plant = SimulatedPlant(
            self.problem,
            self._move,
            machine.disturbance,
            seed,
            disturbance_set=machine.disturbances,
        )
        self.judge = Judge(machine, self.plant, tally)
        settings = LearnerSettings(
            offline_samples=machine.offline_samples, autostart=True, publish_period=publish_period
        )
        options.update(bootstrap_gain=machine.bootstrap_gain, dither=machine.dither, seed=seed)
        super().__init__(self.problem, self.judge, tally, settings, **options)

    def measure(self) -> Array:
        return self.plant.measurement

    def change_payload(self) -> None:
        self.break_assumptions()
        machine, judge = self.machine, self.judge
        judge.truth = machine.loaded_plant if judge.truth is machine.plant else machine.plant
        self._dynamics = self._dynamics_of(judge.truth)

    def displace(self, shift: Array) -> None:
        """Move the machine by hand."""
        self.plant.state = self.plant.state + shift
        self.plant.measurement = self.plant.measurement + shift

    def _move(self, state: Array, acting: Array) -> Array:
        """The true dynamics, through an actuator that may lag."""
        self._actuator = acting + self.machine.lag * (self._actuator - acting)
        linear, weights = self._dynamics(state, self._actuator), self.machine.term_weights
        return linear if weights is None else linear + weights @ self.machine.terms(state, acting)

    def _dynamics_of(self, plant: Array) -> LinearDynamics:
        return LinearDynamics(self.problem, plant[:, : len(plant)], plant[:, len(plant) :])
