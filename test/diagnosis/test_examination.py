from dataclasses import replace

import numpy as np
import pytest
from support.planted import held_commands, planted, problem_for, random_machine, respond

from cmz_safe_control import Transitions
from cmz_safe_control.diagnosis.checks.faults import find_dropouts, find_faults
from cmz_safe_control.diagnosis.checks.fit import Steps
from cmz_safe_control.diagnosis.checks.units import far_outside
from cmz_safe_control.diagnosis.examination import examine
from cmz_safe_control.diagnosis.suggest.repairs import commands_hold
from cmz_safe_control.errors import Cause

MOTOR = np.array([[0.7]]), np.array([[0.3]])


def causes(states, commands):
    data = Transitions.from_run(states, commands)
    return [finding.cause for finding in examine(problem_for(states, commands), data)]


def faults(states, commands):
    steps = Steps.of(problem_for(states, commands), Transitions.from_run(states, commands))
    return [(fault.kind, fault.steps[0] + 1, fault.steps[-1] + 1) for fault in find_faults(steps)]


@pytest.mark.parametrize(
    ("trouble", "cause"),
    [
        ("velocity", Cause.MISSING_STATE),
        ("lag", Cause.MISSING_STATE),
        ("dead time", Cause.DEAD_TIME),
        ("saturation", Cause.SATURATION),
        ("clock", Cause.CLOCK),
        ("units", Cause.UNITS),
        ("together", Cause.EXCITATION),
        ("none", None),
    ],
)
def test_a_planted_cause_is_named_in_nine_of_ten_and_no_sound_step_is_blamed(trouble, cause):
    found = [[f.cause for f in examine(*planted(trouble, seed))] for seed in range(100, 110)]
    assert sum(next(iter(named), None) is cause for named in found) >= 9
    assert not any(Cause.ROWS in named for named in found)


@pytest.mark.parametrize("shift", [-3, -1, 1, 4])
def test_the_delay_or_the_lead_is_found_to_the_sample(shift):
    rng = np.random.default_rng(1)
    commands = held_commands(rng, 600, 1, 10)
    states = respond(*MOTOR, np.roll(commands, shift, 0), rng, 0.02)
    (finding,) = examine(problem_for(states, commands), Transitions.from_run(states, commands))
    expected = ("input_delay", shift) if shift > 0 else ("log.commands_late", -shift / 10)
    assert [(edit.key, edit.value) for edit in finding.edits] == [expected]


def test_a_controller_that_answers_each_measurement_is_no_fault_of_a_clock():
    # Shifting such a log would learn the controller's inverse in place of the machine.
    rng, states, commands = np.random.default_rng(0), np.zeros((800, 1)), np.zeros((800, 1))
    for k in range(799):
        commands[k] = 0.8 * np.sin(k / 30) - 1.5 * states[k]
        states[k + 1] = 0.9 * states[k] + 0.2 * commands[k] + rng.uniform(-0.05, 0.05)
    assert Cause.CLOCK not in causes(states[:-1], commands[:-1])


@pytest.mark.parametrize("lead", [0, 2])
def test_late_commands_are_found_under_a_sweep_and_under_feedback_with_a_dither(lead):
    rng = np.random.default_rng(0)
    sweep = np.sin(np.arange(800)[:, None] ** 2 / 3000)
    states, commands = np.zeros((801, 1)), held_commands(rng, 800, 1, 40) / 2
    for k in range(800):
        commands[k] += rng.uniform(-0.1, 0.1) - 0.4 * states[k]
        states[k + 1] = 0.7 * states[k] + 0.3 * commands[k] + rng.uniform(-0.003, 0.003)
    for run, sent in ((respond(*MOTOR, sweep, rng, 0.02), sweep), (states, commands)):
        assert causes(run[lead:790], sent[: 790 - lead]) == [Cause.CLOCK] * bool(lead)


@pytest.mark.parametrize(("gain", "damping", "wait"), [(0.5, 2, 0), (0.5, 2, 1), (1, 0, 2)])
def test_a_controllers_inverse_is_never_offered_as_the_machine(gain, damping, wait):
    rng, states, commands = np.random.default_rng(0), np.zeros((800, 1)), np.zeros((800, 1))
    for k in range(3, 799):
        seen, before = states[k - wait], states[k - wait - 1]
        commands[k] = -gain * seen - damping * (seen - before)
        states[k + 1] = 0.9 * states[k] + 0.2 * commands[k] + rng.uniform(-0.1, 0.1)
    run = states[:-1], commands[:-1]
    (finding,) = examine(problem_for(*run), Transitions.from_run(*run))
    assert finding.is_final and "or feedback" in finding.text


def test_a_square_waves_delay_is_not_taken_for_a_lead():
    commands = np.repeat(np.tile([1.0, -1.0], 30), 10)[:, None]
    states = respond(*MOTOR, np.roll(commands, 2), np.random.default_rng(0), 0.02)
    assert causes(states, commands) == [Cause.DEAD_TIME]


@pytest.mark.parametrize(("scale", "start", "is_final"), [(9.55, 0, True), (0.5, -30, False)])
def test_wrong_units_end_the_search_and_a_warm_up_does_not(scale, start, is_final):
    commands = held_commands(np.random.default_rng(0), 600, 1, 20)
    states = scale * respond(*MOTOR, commands, np.random.default_rng(0), 0.02)
    states += start * 0.993 ** np.arange(600)[:, None]
    problem = problem_for(states, commands, np.ones(1))
    finding = far_outside(problem, Transitions.from_run(states, commands))
    assert finding.is_final == is_final


def test_a_machine_that_is_thrown_far_outside_is_first_put_down_to_its_disturbance():
    rng = np.random.default_rng(0)
    commands = held_commands(rng, 600, 1, 20)
    states = respond(*MOTOR, commands, rng, 30)
    found = examine(
        problem_for(states, commands, np.ones(1)), Transitions.from_run(states, commands)
    )
    assert [(f.cause, f.is_final) for f in found] == [
        (Cause.DISTURBANCE, False),
        (Cause.UNITS, False),
    ]


def test_a_limit_of_acceleration_is_a_saturation():
    rng, states = np.random.default_rng(0), np.zeros((800, 1))
    commands = held_commands(rng, 800, 1, 30)
    for k in range(799):
        states[k + 1] = states[k] + np.clip(0.4 * (commands[k] - states[k]), -0.1, 0.1)
    assert causes(states + 0.002 * rng.normal(size=states.shape), commands) == [Cause.SATURATION]


@pytest.mark.parametrize("seed", range(6))
def test_a_sensors_spike_is_a_fault_and_a_real_push_is_not(seed):
    rng = np.random.default_rng(seed)
    a, b = random_machine(rng, 1)
    commands = np.sin(np.arange(600)[:, None] / [[7.0, 23.0]]).mean(axis=1, keepdims=True)
    states = respond(a, b, commands, rng, 0.02)
    spiked, pushed = states.copy(), states.copy()
    spiked[200, 0] += 0.6
    spiked[400:402, 0] -= 50
    for k in range(200, 600):
        pushed[k] += 0.6 * np.linalg.matrix_power(a, k - 200)[:, 0]
    assert faults(spiked, commands) == [("spike", 200, 200), ("spike", 400, 401)]
    assert faults(pushed, commands) == []


@pytest.mark.parametrize(
    "lost",
    [
        [(0, 0)],
        [(0, 11)],
        [(599, 599)],
        [(300, 339)],
        [(100, 100), (200, 201), (450, 450), (599, 599)],
    ],
)
def test_a_sensor_that_drops_out_is_found_to_the_sample(lost):
    commands = np.sin(np.arange(600)[:, None] / [[17.0, 43.0]]).mean(axis=1, keepdims=True)
    states = 3 + respond(*MOTOR, commands, np.random.default_rng(0), 0.02)
    for first, last in lost:
        states[first : last + 1] = 0
    # A step is named by its end, so the very first value goes with the one after it.
    assert faults(states, commands) == [("dropout", max(a, 1), max(b, 1)) for a, b in lost]


@pytest.mark.parametrize("delay", [0, 12, 30])
def test_a_quick_machine_that_rests_at_exactly_zero_has_no_dropout(delay):
    commands = np.repeat([0.0, 1, 1, 0, 1, 1, 1, 0.9, 1, 1], 60)[:, None]
    speeds = np.r_[np.zeros((delay + 1, 1)), commands[: -delay - 1]]
    speeds *= 1 + 0.01 * np.random.default_rng(0).normal(size=speeds.shape)
    assert not find_dropouts(
        Steps.of(problem_for(speeds, commands), Transitions.from_run(speeds, commands))
    )


@pytest.mark.parametrize("nature", ["dead time", "dead zone", "end stop", "inrush", "gusts"])
def test_what_the_machine_itself_does_is_never_a_fault(nature):
    rng = np.random.default_rng(0)
    commands = np.repeat(np.tile([1, -1, 0.25, 0, -0.25, 0.7], 3), 50)[:, None]
    acting = np.where(np.abs(commands) < 0.3, 0, commands) if nature == "dead zone" else commands
    if nature == "dead time":
        acting = np.r_[np.zeros((15, 1)), commands[:-15]]
    states = respond(*MOTOR, acting, rng, 0.01)
    if nature == "end stop":
        states = states.clip(-0.5, 0.5)
    elif nature == "inrush":
        states[51::50] -= 1.5
    elif nature == "gusts":
        states[455:495] += rng.uniform(-0.5, 0.5, (40, 1))
    assert faults(states, commands) == []


def test_a_machine_that_is_off_and_one_that_is_carried_are_found():
    rng = np.random.default_rng(0)
    commands = held_commands(rng, 800, 1, 8)
    commands[700:] = 0
    acting = commands.copy()
    acting[:100] = acting[400:470] = 0
    states = respond(*MOTOR, acting, rng, 0.01)
    states[700:] = held_commands(rng, 100, 1, 3)
    (_, _, woke), (_, slept, woke_again), carried = found = faults(states, commands)
    assert [kind for kind, _, _ in found] == ["off", "off", "handled"]
    assert 95 <= woke <= 102 and 400 <= slept <= 415 and 465 <= woke_again <= 472
    assert carried[1:] == (700, 799)


@pytest.mark.parametrize("timeout", [None, 5, 10])
def test_commands_are_taken_to_hold_only_where_the_machine_shows_it(timeout):
    rng = np.random.default_rng(0)
    commands, age = np.repeat(rng.uniform(-1, 1, 30), 20)[:, None], np.arange(600) % 20
    acting = commands if timeout is None else np.where(age[:, None] < timeout, commands, 0)
    states = respond(*MOTOR, acting, rng, 0.03)
    run = Transitions.from_run(states, commands)
    held = replace(run, times=0.1 * run.rows, logs=run.sources)
    holds = commands_hold(problem_for(states, commands), held[age[:-1] < 2], held)
    assert holds == (timeout is None)
