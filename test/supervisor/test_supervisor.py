import math

import numpy as np
import pytest
from support import rig as rigs
from support.rig import COLLECTING, FALLBACK, LOADED, PERIOD, Rig

from cmz_safe_control.errors import InputError, SolverError
from cmz_safe_control.kinds.base.filter import Answer
from cmz_safe_control.supervisor.steps import Mode, Withdrawal


def modes(steps):
    return [step.mode.value for step in steps]


def test_an_unconfigured_controller_does_not_excite_the_machine():
    steps = Rig(certified=False).run(20, nominal=[1.0])
    assert set(modes(steps)) == {"waiting"}
    assert all(step.input.tolist() == FALLBACK and math.isnan(step.contraction) for step in steps)


def test_collecting_is_the_bootstrap_gain_plus_dither():
    steps = Rig(certified=False, **COLLECTING).run(300)
    dither = np.array([step.input[0] + step.state[1] for step in steps])
    assert set(modes(steps)) == {"collecting"}
    assert np.abs(dither).max() <= 0.6 and dither.min() < -0.5 and dither.max() > 0.5


def test_collecting_respects_the_input_limits():
    steps = Rig(certified=False, bootstrap_gain=[0, -50], dither=[9]).run(30)
    assert max(abs(step.input[0]) for step in steps) == 2


def test_dither_depends_only_on_the_seed_and_the_count_of_states():
    def inputs(seed, troubled):
        rig, sent = Rig(certified=False, seed=seed, **COLLECTING), []
        for _ in range(10):
            if troubled:
                rig.send([np.nan, 0])
                rig.idle(5)
            sent.append(rig.step().input[0])
        return sent

    assert inputs(1, False) == inputs(1, True) != inputs(2, False)


def test_a_certified_step_carries_the_gains_command_and_the_contraction():
    step, certificate = Rig().step(), rigs.certificate(input_delay=0)
    assert (step.mode, step.contraction) == (Mode.CERTIFIED, certificate.contraction)
    assert step.input == pytest.approx(certificate.command(step.state))


def test_exploration_goes_through_the_filter():
    steps = Rig(exploration=[5.0]).run(200)
    assert set(modes(steps)) == {"certified"} and any(step.intervened for step in steps)
    assert 0.9 < max(np.abs(step.state).max() for step in steps) <= 1


@pytest.mark.parametrize(
    ("state", "age", "why"),
    [
        ([np.nan, 0], -1, "NaN"),
        ([0, np.inf], -1, "infinity"),
        ([1e300, 0], -1, "large"),
        ([0, 0, 0], -1, "3 values"),
        ([], -1, "0 values"),
        ([0, 0], 0, "repeated"),
        ([0, 0], 1, "out of order"),
        ([0, 0], -50, "future"),
    ],
)
def test_a_bad_state_is_not_acted_on_and_does_not_hold_off_the_timeout(state, age, why):
    rig = Rig()
    stamp = rig.run(3)[-1].stamp - age * PERIOD
    for _ in range(3):
        assert rig.idle(1) == [] and rig.send(state, stamp) is None
    assert why in rig.supervisor.state_refusal and rig.counts.states_refused == 3
    assert [step.input.tolist() for step in rig.idle(1)] == [FALLBACK]
    resumed = rig.run(2)
    assert not resumed[0].follows and resumed[1].mode is Mode.CERTIFIED


def test_an_old_state_is_refused_even_in_order():
    rig = Rig()
    rig.idle(10)
    assert rig.send(stamp=rig.now - 4 * PERIOD) is None and "old" in rig.supervisor.state_refusal


def test_the_fallback_command_goes_out_once_a_sample_until_states_return():
    rig = Rig()
    rig.step()
    steps = rig.idle(6)
    assert modes(steps) == ["fallback"] * 3 and all(step.state.size == 0 for step in steps)
    assert rig.supervisor.poll(rig.now + PERIOD // 2) is None and rig.counts.timeouts == 1
    assert modes(rig.run(2)) == ["late", "certified"]


def test_certified_is_not_shown_between_steps_once_it_is_untrue():
    overdue, withdrawn = Rig(), Rig()
    assert overdue.step().mode is withdrawn.step().mode is Mode.CERTIFIED
    assert overdue.idle(1) == [] and overdue.supervisor.standing()[0] is Mode.CERTIFIED
    assert overdue.idle(1) == [] and overdue.supervisor.standing()[0] is Mode.LATE
    withdrawn.store.hear(Withdrawal(1, "step 0"))
    assert withdrawn.supervisor.standing()[0] is Mode.WAITING


def test_the_fallback_command_goes_out_if_no_state_ever_comes():
    (step,) = Rig().idle(4)
    assert (step.mode, step.input.tolist()) == (Mode.WAITING, FALLBACK)


def test_a_state_held_up_past_a_timeout_makes_no_transition():
    rig = Rig()
    stamp = rig.step().stamp
    assert rig.idle(4)
    step = rig.send(stamp=stamp + PERIOD)
    assert step.mode is Mode.LATE and not step.follows


def test_a_safe_nominal_command_passes_and_a_reckless_one_is_replaced():
    rig = Rig()
    passed = rig.step(nominal=[0.3])
    assert passed.input.tolist() == [0.3] and not passed.intervened
    steps = rig.run(50, nominal=[2.0])
    assert set(modes(steps)) == {"certified"} and max(step.state[1] for step in steps) <= 1
    assert "flow" in steps[-1].limit
    assert rig.counts.interventions == sum(step.intervened for step in steps) > 40


@pytest.mark.parametrize("nominal", [[np.nan], [np.inf], [1, 1], []])
def test_the_gain_takes_over_at_once_from_a_bad_nominal_command(nominal):
    rig = Rig()
    rig.step(nominal=[0.3])
    step = rig.step(nominal=nominal)
    assert step.input == pytest.approx(rig.store.in_use.certificate.command(step.state))
    assert step.mode is Mode.CERTIFIED and rig.supervisor.nominal_commands.refused == 1


def test_the_gain_takes_over_when_the_nominal_command_stops_or_is_old():
    rig = Rig(nominal_timeout=0.25)
    rig.step(nominal=[0.1])
    assert [step.input[0] == 0.1 for step in rig.run(3)] == [True, True, False]
    rig.supervisor.set_nominal([0.1], rig.now, stamp=rig.now - 3 * PERIOD)
    assert rig.step().cause == "the certified gain"


def test_a_late_command_is_counted_and_never_certified_or_judged():
    rig = Rig()
    step = rig.step(latency=PERIOD // 2 + 1)
    assert (step.mode, step.timely, rig.counts.late_commands) == (Mode.LATE, False, 1)
    rig.state += 0.2  # what the machine did under the command before
    assert rig.step().mode is Mode.CERTIFIED and rig.counts.skipped_transitions == 1


@pytest.mark.parametrize("period", [PERIOD // 2, PERIOD * 6 // 5, 2 * PERIOD, 5 * PERIOD])
def test_states_at_another_rate_are_not_certified_and_lose_the_nominal_command(period):
    steps = Rig().run(10, after=period, nominal=[0.3])[1:]
    assert set(modes(steps)) == {"late"} and not any(step.follows for step in steps)
    assert steps[0].input[0] == 0.3
    assert all(step.limit == "timing" and step.input[0] != 0.3 for step in steps[5:])


def test_stamps_from_a_clock_that_runs_ahead_are_not_certified():
    rig = Rig()
    assert "ahead" in rig.send(stamp=rig.now + PERIOD).cause


def test_nothing_is_certified_until_the_commands_in_flight_are_known():
    rig = Rig(input_delay=2)
    rig.state = np.zeros(2)
    assert modes(rig.run(4)) == ["late", "late", "certified", "certified"]
    rig.step(latency=PERIOD)
    assert modes(rig.run(3)) == ["late", "late", "certified"]
    steps = rig.run(60, nominal=[2.0])
    assert set(modes(steps)) == {"certified"} and 0.8 < steps[-1].state[1] <= 1


def test_outside_the_set_the_command_steers_back_within_the_input_limits():
    rig = Rig()
    rig.state = np.array([2.0, 6.0])
    steps = rig.run(25, nominal=[2.0])
    inside = [np.abs(step.state).max() <= 1 for step in steps]
    assert modes(steps) == ["certified" if each else "outside" for each in inside]
    assert not inside[0] and inside[-1] and max(abs(step.input[0]) for step in steps) <= 2


def test_the_first_unexplained_sample_withdraws_the_certificate_and_is_named():
    rig = Rig()
    rig.run(5)
    rig.plant = LOADED
    assert rig.step(nominal=[1.0]).mode is Mode.CERTIFIED
    step = rig.step()
    assert (step.mode, step.input.tolist(), step.epoch) == (Mode.FALLBACK, FALLBACK, 1)
    assert "step 6" in step.cause and step.halted and math.isnan(step.contraction)


@pytest.mark.parametrize(("policy", "mode"), [("fallback", "fallback"), ("relearn", "collecting")])
def test_the_policy_chooses_what_follows_an_outlier_and_no_transition_touches_it(policy, mode):
    rig = Rig(on_contradiction=policy, **COLLECTING)
    rig.run(3)
    steps = [rig.step(state=rig.state + 0.3), *rig.run(30)]
    assert set(modes(steps)) == {mode}
    assert [step.follows for step in steps[:3]] == [False, False, True]


def test_only_a_users_goal_ends_the_halt():
    rig = Rig(**COLLECTING)
    rig.store.hear(Withdrawal(1, "step 9"))
    assert rig.step().mode is Mode.FALLBACK
    rig.store.hear(Withdrawal(1, "step 9", collect=True))
    assert rig.step().mode is Mode.COLLECTING
    rig.store.hear(Withdrawal(1, "step 9"))
    assert rig.step().mode is Mode.FALLBACK and rig.store.withdrawals == 1


def test_a_certificate_from_before_a_withdrawal_or_before_the_present_one_is_rejected():
    rig, other = Rig(), rigs.checked(rigs.certificate(400))
    present = rig.store.in_use
    assert not rig.store.offer(other, 0, 5) and "stale" in rig.store.rejection
    assert rig.step().contraction == present.certificate.contraction
    rig.store.withdraw("a fault")
    assert not rig.store.offer(other, 0, 99) and rig.step().mode is Mode.FALLBACK
    assert rig.store.offer(other, 1, 1) and rig.step().mode is Mode.CERTIFIED
    rig.store.hear(Withdrawal(1, "old news"))
    assert rig.step().mode is Mode.CERTIFIED


def test_a_certificate_from_a_later_epoch_ends_the_present_one_at_once():
    rig = Rig()
    rig.store.offer(rigs.checked(rigs.certificate(limit=0.1)), 1, 1)
    assert rig.step().mode is Mode.WAITING


def test_a_new_certificate_waits_for_the_state_to_enter_its_set():
    rig, small = Rig(), rigs.certificate(limit=0.1)
    rig.store.offer(rigs.checked(small), 0, 6)
    steps = rig.run(25)
    assert set(modes(steps)) == {"certified"} and steps[0].contraction != small.contraction
    assert all((s.contraction == small.contraction) == small.contains(s.state) for s in steps)
    assert rig.store.adopted == 1


@pytest.mark.parametrize("fails", [True, False])
def test_a_failing_filter_never_lets_the_nominal_command_through(fails):
    rig = Rig()

    def broken(command):
        if fails:
            raise SolverError("no answer")
        return Answer(command * np.nan, True, False)

    rig.store.in_use.guard.filter = broken
    step = rig.step(nominal=[2.0])
    assert (step.mode, step.input.tolist()) == (Mode.FALLBACK, FALLBACK)


def test_a_paused_clock_causes_no_timeout_and_hides_no_motion():
    rig = Rig(simulated_clock=True)
    rig.run(2)
    assert not any(rig.supervisor.poll(rig.now) for _ in range(100))
    rig.state += 0.3
    assert rig.send() is None
    step = rig.step()
    assert step.mode is Mode.CERTIFIED and not step.follows


def test_a_state_repeated_exactly_does_not_cost_a_transition():
    rig = Rig()
    assert rig.send(rig.step().state) is None and rig.step().follows


def test_a_simulated_clock_may_trail_the_states():
    rig = Rig(simulated_clock=True)
    steps = [rig.step(after=0, stamp=rig.now + count * PERIOD) for count in range(1, 9)]
    assert set(modes(steps)) == {"certified"} and steps[-1].follows
    assert rig.idle(9) == []


def test_the_first_reading_of_a_simulated_clock_is_no_timeout():
    rig = Rig(simulated_clock=True)
    rig.supervisor.activate(0)
    assert rig.supervisor.poll(0) is None and rig.idle(4) == [] and rig.idle(1)


@pytest.mark.parametrize("samples", [2, 500])
def test_a_clock_that_jumps_back_causes_no_timeout_and_no_transition(samples):
    rig = Rig(simulated_clock=True)
    rig.run(5, nominal=[0.2])
    rig.now -= samples * PERIOD
    rig.state = np.array([-0.5, 0.5])
    assert rig.supervisor.poll(rig.now) is None
    steps = rig.run(3)
    assert {step.cause for step in steps} == {"the certified gain"}
    assert [step.follows for step in steps] == [False, True, True]


def test_the_fallback_command_is_the_last_one_after_deactivation():
    rig = Rig()
    rig.run(2)
    assert rig.supervisor.deactivate(rig.now, "off").input.tolist() == FALLBACK
    assert rig.idle(9) == [] and rig.send() is None and not rig.supervisor.deactivate(rig.now, "")
    rig.supervisor.activate(rig.now)
    step = rig.step()
    assert step.mode is Mode.CERTIFIED and not step.follows


@pytest.mark.parametrize(
    "option",
    [
        {"bootstrap_gain": [1, 2, 3]},
        {"dither": [1, 1]},
        {"exploration": [-1]},
        {"fallback_command": [2.5]},
        {"state_timeout": 0.1},
        {"max_latency": 0.2},
    ],
)
def test_a_setting_that_does_not_fit_the_problem_is_named(option):
    with pytest.raises(InputError, match=next(iter(option))):
        Rig(certified=False, **option)
