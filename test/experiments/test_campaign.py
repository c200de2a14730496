import argparse
from dataclasses import replace

import numpy as np
import pytest
from support import rig

from cmz_safe_control.cli import campaign as command
from cmz_safe_control.experiments.campaign import FAMILIES, Findings, run_round
from cmz_safe_control.experiments.campaign_drive_loop import DriveLoop
from cmz_safe_control.experiments.campaign_drives import DrivenMachine
from cmz_safe_control.experiments.campaign_faults import FAULTS
from cmz_safe_control.experiments.campaign_judge import CUT, ERROR, EXIT, FAILURES, VIOLATION, Judge
from cmz_safe_control.experiments.campaign_loop import ClosedLoop
from cmz_safe_control.kinds.base.filter import Answer
from cmz_safe_control.kinds.contractive.safety_filter import SafetyFilter
from cmz_safe_control.kinds.fence.braking import Braking
from cmz_safe_control.kinds.tube.filter import TubeFilter
from cmz_safe_control.supervisor.certificate_store import CertificateStore


def certified_loop(history=None):
    machine = rig.machine()
    if history:
        machine = replace(machine, problem=replace(machine.problem, history=history))
    loop = ClosedLoop(machine, exploration=[1.0], on_contradiction="relearn")
    for _ in range(70):
        loop.sample()
    return loop


def drive_recklessly(loop, samples):
    loop.nominal = np.array([2.0])
    for _ in range(samples):
        loop.sample()


@pytest.mark.slow
def test_a_short_campaign_passes(capsys):
    assert command.run(argparse.Namespace(steps=6_000, seed=1, kind=None)) == 0
    assert capsys.readouterr().out.count(f"{VIOLATION}: 0\n") == len(command.KINDS)
    assert tuple(FAMILIES) == command.KINDS


def test_a_seed_repeats_and_most_steps_are_covered():
    first, again = run_round(2, 0, 1000), run_round(2, 0, 1000)
    assert first == again and first.tally["covered steps"] > 400


@pytest.mark.parametrize("history", [None, 1])
def test_every_kind_of_fault_gets_its_response(history):
    for fault in FAULTS:
        loop = certified_loop(history)
        answers = list(fault.inject(loop, np.random.default_rng(0)))
        assert any(answers) and not any(loop.tally[name] for name in FAILURES), fault.name


def test_the_campaign_would_catch_a_filter_that_lets_everything_through(monkeypatch):
    loop, filtered = certified_loop(), SafetyFilter.__call__

    def lax(self, state, command):
        answer = filtered(self, state, command)
        return type(answer)(command, True, False, "")

    monkeypatch.setattr(SafetyFilter, "__call__", lax)
    drive_recklessly(loop, 10)
    assert loop.tally[VIOLATION] and not Findings(loop.tally).passed


def test_the_campaign_would_catch_a_tube_guard_that_lets_everything_through(monkeypatch):
    loop = certified_loop(history=1)
    monkeypatch.setattr(TubeFilter, "filter", lambda self, command: Answer(command, True, False))
    drive_recklessly(loop, 10)
    assert loop.tally[VIOLATION]


def test_the_campaign_would_catch_a_tube_guard_that_loses_its_plan(monkeypatch):
    loop = certified_loop(history=1)
    monkeypatch.setattr(TubeFilter, "filter", TubeFilter.retreat)
    drive_recklessly(loop, 1)
    assert loop.tally[EXIT]


def test_the_campaign_would_catch_an_error_past_a_proved_bound():
    loop = certified_loop(history=1)
    tube, judge = loop.learner.certificate, Judge(loop.machine, loop.plant, loop.tally)
    judge.advance(np.zeros(1), tube, retreating=False)
    assert not loop.tally[ERROR]
    false = replace(tube, model=replace(tube.model, error=tube.model.error / 1000))
    judge.advance(np.zeros(1), false, retreating=False)
    assert loop.tally[ERROR] == 1


def test_the_campaign_would_catch_a_box_of_models_without_the_true_plant():
    loop = certified_loop(history=1)
    tube, judge = loop.learner.certificate, Judge(loop.machine, loop.plant, loop.tally)
    judge.check_models(tube)
    assert not loop.tally[CUT]
    judge.truth = rig.LOADED
    judge.check_models(tube)
    assert loop.tally[CUT] == 1


def test_an_unexpected_error_fails_the_campaign_and_names_its_round(monkeypatch):
    monkeypatch.setattr(CertificateStore, "see", lambda self, state, exempt: 1 / 0)
    findings = run_round(3, 7, 10)
    assert not findings.passed
    assert "run_round(3, 7, 10, 'contractive')" in findings.report()
    assert "ZeroDivisionError" in findings.report()


def test_the_campaign_would_catch_a_withdrawal_without_cause(monkeypatch):
    loop = certified_loop()
    monkeypatch.setattr(CertificateStore, "see", lambda self, state, exempt: "no cause")
    loop.sample()
    assert not Findings(loop.tally).passed


@pytest.mark.slow
def test_the_campaign_would_catch_a_fence_whose_stop_is_too_short(monkeypatch):
    predicted = Braking.predicted
    monkeypatch.setattr(Braking, "predicted", lambda *given: predicted(*given) / 4)
    # Not every robot gets to a wall at speed before its monitor has noticed.
    assert any(run_round(1, number, 1500, "fence").tally[VIOLATION] for number in range(8))


def test_the_campaign_fails_a_guard_that_refuses_every_machine(monkeypatch):
    monkeypatch.setattr(DriveLoop, "serve_learner", lambda self: None)
    monkeypatch.setattr(DrivenMachine, "record", lambda self: None)
    findings = run_round(1, 0, 100, "nonlinear-tube")
    assert not findings.passed and "51 of the machines got no certificate" in findings.report()
