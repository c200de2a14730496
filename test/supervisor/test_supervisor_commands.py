"""Lateness, retreating, stopping and re-arming, on a fake clock."""

import numpy as np
import pytest
from support import rig as rigs
from support.rig import COLLECTING, FALLBACK, LOADED, PERIOD, Rig

from cmz_safe_control.errors import InputError
from cmz_safe_control.supervisor.steps import Mode


def modes(steps):
    return [step.mode.value for step in steps]


@pytest.mark.parametrize("input_delay", [0, 2])
@pytest.mark.parametrize("fault", [{"latency": PERIOD}, {"after": 2 * PERIOD}])
def test_one_late_sample_keeps_the_nominal_command_and_the_certificate(input_delay, fault):
    rig = Rig(input_delay=input_delay, sends_twist=True)
    rig.state = np.zeros(2)
    rig.run(5, nominal=[0.05])
    steps = [rig.step(nominal=[0.05], **fault)]
    rig.in_flight = [command + 0.2 for command in rig.in_flight]
    rig.state += 0.1 * ("latency" in fault and not input_delay)
    steps += rig.run(6, nominal=[0.05])
    assert steps[0].mode is Mode.LATE and steps[-1].mode is Mode.CERTIFIED
    assert {(step.input[0], step.epoch) for step in steps} == {(0.05, 0)}


def test_lasting_lateness_stops_a_twist_robot_until_it_is_well_over():
    rig = Rig(sends_twist=True)
    assert modes(rig.run(7, nominal=[0.1], latency=PERIOD)) == ["late"] * 5 + ["fallback"] * 2
    by_turns = [rig.step(nominal=[0.1], latency=PERIOD * (count % 2)) for count in range(10)]
    assert all(step.input.tolist() == FALLBACK for step in by_turns)
    assert modes(rig.run(6, nominal=[0.1])) == ["fallback"] * 5 + ["certified"]


def test_a_late_sample_now_and_then_never_stops_the_robot():
    rig = Rig(sends_twist=True)
    steps = [rig.step(nominal=[0.1], latency=PERIOD * (count % 3 == 0)) for count in range(90)]
    assert set(modes(steps)) == {"late", "certified"}


def test_retreat_goes_on_after_one_error_and_keeps_it_from_the_learner():
    rig = Rig(on_contradiction="retreat")
    rig.run(3)
    rig.state += 0.1
    steps = rig.run(3, nominal=[0.1])
    assert modes(steps) == ["retreating", "certified", "certified"]
    assert [step.follows for step in steps] == [False, False, True] and steps[-1].epoch == 0


def test_retreat_withdraws_when_errors_persist():
    rig = Rig(on_contradiction="retreat", **COLLECTING)
    steps = [rig.step(state=rig.state + 0.1 * (-1) ** count) for count in range(60)]
    assert steps[40].mode is Mode.RETREATING and steps[-1].halted
    assert steps[-1].input.tolist() == FALLBACK


def test_after_rearming_only_a_new_command_moves_the_machine_and_it_is_watched_again():
    rig = Rig(nominal_timeout=100)
    rig.run(3, nominal=[0.1])
    assert rig.step(state=rig.state + 0.3).halted
    rig.run(3)
    rig.supervisor.rearm()
    rig.state = np.array([-0.5, 0.0])  # carried back by hand
    assert {(step.mode.value, step.input[0]) for step in rig.run(3)} == {("waiting", FALLBACK[0])}
    assert modes(rig.run(2, nominal=[0.1])) == ["certified"] * 2
    rig.plant = LOADED
    assert rig.run(2, nominal=[1.0])[-1].epoch == 2


def test_after_rearming_an_all_zero_twist_does_not_start_a_cruising_robot():
    rig = Rig(sends_twist=True, cruises=True)
    rig.store.withdraw("a fault")
    rig.supervisor.rearm()
    for turn, mode in ((0.0, Mode.WAITING), (0.1, Mode.CERTIFIED)):
        rig.supervisor.set_nominal([turn], rig.now, moving=False)
        assert rig.step().mode is mode


def test_rearming_needs_a_withdrawn_certificate():
    rig = Rig(certified=False)
    with pytest.raises(InputError, match="no certificate is withdrawn"):
        rig.supervisor.rearm()
    rig.store.withdraw("a fault")
    with pytest.raises(InputError, match="send the learner a goal"):
        rig.supervisor.rearm()


@pytest.mark.parametrize(
    ("names", "values", "why"),
    [
        (["depth"], [0.5], "level, flow"),
        (["level", "level"], [0.5, 0.5], "once"),
        (["level"], [np.nan], "finite"),
        (["level"], [], "for each name"),
    ],
)
def test_a_set_point_that_cannot_be_followed_is_refused_and_rearms_nothing(names, values, why):
    rig = Rig()
    rig.store.withdraw("a fault")
    rig.supervisor.rearm()
    rig.supervisor.set_point(names, values, rig.now)
    assert modes(rig.run(2)) == ["waiting"] * 2
    assert (
        why in rig.supervisor.nominal_commands.refusal
        and rig.supervisor.nominal_commands.refused == 1
    )


def test_a_set_point_ends_the_rest_after_rearming_and_yields_to_a_nominal_command():
    rig = Rig()
    rig.store.withdraw("a fault")
    rig.supervisor.rearm()
    rig.supervisor.set_point(["level"], [0.3], rig.now)
    assert rig.run(100)[-1].state[0] == pytest.approx(0.3, abs=0.01)
    assert rig.step(nominal=[0.1]).input[0] == 0.1
    assert rig.run(5)[-1].cause == "the set-point"


def test_steps_at_rest_or_gathering_speed_are_not_learned_from():
    options = {"cruises": True, "stop_unless_commanded": True, "start_time": 0.2}
    rig = Rig(certified=False, **options, **COLLECTING)
    steps = rig.run(2) + rig.run(5, nominal=[0.0])
    assert modes(steps) == ["waiting"] * 2 + ["collecting"] * 5
    assert [step.follows for step in steps] == [False] * 5 + [True] * 2


def test_under_a_delay_a_new_certificate_takes_over_at_once_with_the_commands_in_flight():
    rig, better = Rig(input_delay=2), rigs.certificate(400, input_delay=2)
    rig.state = np.zeros(2)
    rig.run(9, nominal=[0.1])
    rig.store.offer(rigs.checked(better), 0, 6)
    step = rig.step(nominal=[0.1])
    assert (step.mode, step.contraction) == (Mode.CERTIFIED, better.contraction)
