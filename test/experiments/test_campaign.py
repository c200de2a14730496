import argparse

import numpy as np
from support import rig

from cmz_safe_control.cli import campaign as command
from cmz_safe_control.experiments.campaign import Findings, run_round
from cmz_safe_control.experiments.campaign_faults import FAULTS
from cmz_safe_control.experiments.campaign_loop import FAILURES, VIOLATION, ClosedLoop
from cmz_safe_control.guard.custody import Custody
from cmz_safe_control.guard.safety_filter import SafetyFilter


def certified_loop():
    loop = ClosedLoop(rig.machine(), exploration=[1.0], on_contradiction="relearn")
    for _ in range(70):
        loop.sample()
    return loop


def test_a_short_campaign_passes(capsys):
    assert command.run(argparse.Namespace(steps=10_000, seed=1)) == 0
    assert f"{VIOLATION}: 0\n" in capsys.readouterr().out


def test_a_seed_repeats_and_most_steps_are_covered():
    first, again = run_round(2, 0, 1000), run_round(2, 0, 1000)
    assert first == again and first.tally["covered steps"] > 400


def test_every_kind_of_fault_gets_its_response():
    for fault in FAULTS:
        loop = certified_loop()
        answers = list(fault.inject(loop, np.random.default_rng(0)))
        assert any(answers) and not any(loop.tally[name] for name in FAILURES), fault.name


def test_the_campaign_would_catch_a_filter_that_lets_everything_through(monkeypatch):
    loop, filtered = certified_loop(), SafetyFilter.__call__

    def lax(self, state, command):
        answer = filtered(self, state, command)
        return type(answer)(command, True, False, "")

    monkeypatch.setattr(SafetyFilter, "__call__", lax)
    loop.nominal = np.array([2.0])
    for _ in range(10):
        loop.sample()
    assert loop.tally[VIOLATION] and not Findings(loop.tally).passed


def test_an_unexpected_error_fails_the_campaign_and_names_its_round(monkeypatch):
    monkeypatch.setattr(Custody, "see", lambda self, state, excused: 1 / 0)
    findings = run_round(3, 7, 10)
    assert not findings.passed
    assert "run_round(3, 7, 10)" in findings.report() and "ZeroDivisionError" in findings.report()


def test_the_campaign_would_catch_a_withdrawal_without_cause(monkeypatch):
    loop = certified_loop()
    monkeypatch.setattr(Custody, "see", lambda self, state, excused: "no cause")
    loop.sample()
    assert not Findings(loop.tally).passed
