"""The supervisor with a tube and with a fence, on a fake clock."""

from collections import Counter
from dataclasses import replace

import pytest

from benchmarks.recorded_examples import example, learned
from cmz_safe_control.nodes.plant.parameters import make_nominal_commands
from cmz_safe_control.supervisor.certificate_store import CheckedCertificate
from cmz_safe_control.supervisor.settings import SupervisorSettings
from cmz_safe_control.supervisor.steps import Mode
from cmz_safe_control.supervisor.supervisor import Supervisor


class Loop:
    """An example's machine under the certificate of its recording."""

    def __init__(self, name, **options):
        self.example = example(name)
        self.problem, self.plant = self.example.problem, self.example.plant()
        self.settings = SupervisorSettings.for_problem(self.problem, **options)
        self.supervisor = Supervisor(self.problem, self.settings)
        self.store = self.supervisor.store
        self.store.restore(self.checked(learned(self.example)), 0, 0, "")
        self.supervisor.activate(0)
        self.now, self.acting = 0, self.problem.operating_input

    def checked(self, certificate):
        return CheckedCertificate.check(certificate, self.problem, self.settings.on_contradiction)

    def lose_a_state(self):
        self.now += self.settings.sample_time
        self.plant.step(self.acting)

    def step(self, nominal=None, error=0.0, late=False):
        self.now += self.settings.sample_time
        if nominal is not None:
            self.supervisor.set_nominal(nominal, self.now)
        decision = self.supervisor.decide(self.plant.measurement + error, self.now, self.now)
        step = self.supervisor.sent(decision, self.now + late * (self.settings.sample_time + 1))
        self.plant.step(self.acting if late else step.input)
        self.acting = step.input
        return step

    def run(self, count, **options):
        return [self.step(**options) for _ in range(count)]


@pytest.mark.parametrize("name", ["pendulum", "rover"])
def test_lost_states_and_late_commands_neither_mislead_the_guard_nor_cost_the_certificate(name):
    loop, modes = Loop(name), Counter()
    loop.run(30)
    nominal_commands = make_nominal_commands(loop.problem, loop.example.values)
    for count, nominal in zip(range(1200), nominal_commands, strict=False):
        if count % 200 == 50:
            loop.lose_a_state()
        else:
            modes[loop.step(nominal, late=count % 200 == 150).mode] += 1
        if count % 200 >= 150:
            assert not loop.store.in_use.guard.surprise
    assert modes[Mode.LATE] >= 12 and modes[Mode.CERTIFIED] > 800
    assert not loop.store.withdrawals


@pytest.mark.parametrize(
    ("choice", "error", "mode"),
    [
        ("auto", 0.003, Mode.RETREATING),
        ("fallback", 0.003, Mode.FALLBACK),
        ("auto", 0.1, Mode.FALLBACK),
    ],
)
def test_an_estimated_tube_retreats_unless_told_not_to_or_the_error_is_gross(choice, error, mode):
    loop = Loop("pendulum", on_contradiction=choice)
    assert loop.run(60)[-1].mode is Mode.CERTIFIED
    assert loop.step(error=[0, error]).mode is mode
    last = loop.run(60)[-1]
    assert last.halted if mode is Mode.FALLBACK else last.mode is Mode.CERTIFIED


def test_a_new_tube_waits_while_it_has_no_plan_for_the_present_state():
    loop = Loop("pendulum")
    old, tube = loop.store.in_use, learned(loop.example)
    rougher = replace(tube.model, error=3 * tube.model.error)
    rest = (tube.backup, tube.evidence, tube.coverage, tube.samples)
    narrower = loop.checked(tube.with_least_horizon(rougher, *rest))
    loop.run(30)
    loop.run(20, nominal=[12.0])
    loop.store.offer(narrower, 0, 1)
    steps = loop.run(20, nominal=[12.0])
    assert loop.store.in_use is old
    steps += loop.run(300)
    assert loop.store.in_use is narrower and {step.mode for step in steps} == {Mode.CERTIFIED}


def test_a_fence_refuses_a_set_point_and_stays_at_rest_after_rearming():
    loop = Loop("rover")
    loop.store.withdraw("a fault")
    loop.supervisor.rearm()
    loop.supervisor.set_point(["x"], [1.0], 0)
    assert {(step.mode, *step.input) for step in loop.run(5)} == {(Mode.WAITING, 0, 0)}
    assert "takes no set-point" in loop.supervisor.nominal_commands.refusal
