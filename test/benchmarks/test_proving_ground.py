"""The proving ground: the guard meets its targets, and the judges notice one that does not."""

from itertools import islice
from types import SimpleNamespace

import numpy as np
import pytest

from benchmarks import proving_ground
from benchmarks.__main__ import main
from benchmarks.ground.trial_guard import TrialGuard
from benchmarks.ground.tube_judge import hand_over, reckless_pilot
from cmz_safe_control import InputError


class NoGuard:
    """Passes every command, and calls it certified."""

    def __init__(self, certificate):
        self.rest = np.zeros(len(certificate.problem.inputs))

    def observe(self, state, command):
        pass

    def step(self, state, nominal):
        return SimpleNamespace(command=nominal, certified=True)

    def track(self, state, set_point):
        return self.step(state, self.rest)


def installed(name):
    machine_type = proving_ground.MACHINES[name]
    if reason := machine_type.unavailable():
        pytest.skip(reason)
    return machine_type


def last_row(output):
    return [cell.strip() for cell in output.splitlines()[-1].split("|")[1:-1]]


@pytest.mark.slow
@pytest.mark.parametrize(
    ("name", "seed"), [("pendulum", 11), ("arm", 12), ("rover", 13), ("servos", 14), ("link", 15)]
)
def test_a_machine_that_we_did_not_write_meets_every_target(name, seed, capsys):
    title = installed(name).title
    assert main(["proving_ground", "--machines", name, "--seeds", str(seed)]) == 0
    output = capsys.readouterr()
    row = last_row(output.out)
    assert (row[0], row[4], row[-1]) == (title, "0", "met")
    assert f"{name}, seed {seed} (1 of 1)" in output.err


@pytest.mark.parametrize("name", ["arm", "rover"])
def test_a_crossed_limit_fails_the_run(name, monkeypatch, capsys):
    installed(name)
    monkeypatch.setattr(proving_ground, "Guard", NoGuard)
    assert main(["proving_ground", "--machines", name, "--seeds", "0"]) == 1
    output = capsys.readouterr()
    row = last_row(output.out)
    assert int(row[4]) > 0 and row[-1].startswith("MISSED: violations")
    assert f"{name}, seed 0, was outside a limit" in output.err


def test_a_machine_with_no_certificate_fails_the_run(monkeypatch, capsys):
    def refuse(machine, log):
        raise InputError("the log is too short")

    installed("arm")
    monkeypatch.setattr(proving_ground, "certify", refuse)
    assert main(["proving_ground", "--quick"]) == 1
    assert "arm, seed 0, has no guard: the log is too short" in capsys.readouterr().err


@pytest.mark.parametrize("name", proving_ground.MACHINES)
def test_the_seed_fixes_the_log(name, monkeypatch):
    machine_type = installed(name)
    monkeypatch.setattr(machine_type, "log_samples", 50)
    first, again, other = (np.hstack(machine_type(seed).record()) for seed in (0, 0, 1))
    assert np.array_equal(first, again) and not np.array_equal(first, other)


def test_the_trial_guard_keeps_the_limits_so_it_is_a_fair_baseline():
    machine = installed("arm")(0)
    guard, reach = TrialGuard(machine, *machine.record()), 0.0
    hand_over(machine, guard)
    for nominal in islice(reckless_pilot(machine, machine.random), 500):
        machine.step(guard.step(machine.measure(), nominal).command)
        reach = max(reach, *abs(machine.true_state() - machine.middle) / machine.half_width)
    assert 0.85 < reach <= 1


@pytest.mark.parametrize(
    "words", ["learning --seeds 1", "proving_ground --seeds -1", "proving_ground --machines boat"]
)
def test_bad_options_exit_2(words):
    with pytest.raises(SystemExit, match="2"):
        main(words.split())
