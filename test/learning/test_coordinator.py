from dataclasses import replace

import numpy as np
import pytest
from support import rig as rigs
from support.rig import COLLECTING, LOADED, PERIOD, PLANT, Rig

from cmz_safe_control.errors import InputError
from cmz_safe_control.experiments.campaign_judge import FAILURES
from cmz_safe_control.experiments.campaign_loop import ClosedLoop
from cmz_safe_control.learning.coordinator import (
    Collecting,
    Coordinator,
    Resting,
    Solving,
    Updating,
)
from cmz_safe_control.learning.goals import Goal, LearnerSettings, transitions_from_rows
from cmz_safe_control.learning.jobs import JobRunner, Outcome, Start, Update
from cmz_safe_control.learning.learner_state import Offer
from cmz_safe_control.learning.sample_store import SampleStore
from cmz_safe_control.model.transitions import Transitions
from cmz_safe_control.supervisor.steps import Mode, Withdrawal


class Learner(Coordinator):
    """A coordinator fed by a collecting rig, with its jobs run in line."""

    def __init__(self, memory=None, **settings):
        settings = LearnerSettings(**{"offline_samples": 20, "publish_period": 0, **settings})
        super().__init__(rigs.problem(), settings, memory)
        self.rig, self.runner = Rig(certified=False, **COLLECTING), JobRunner(rigs.problem(), 1)
        self.starts = []

    def feed(self, count):
        for step in self.rig.run(count):
            self.on_step(step)

    def work(self):
        while job := self.next_job(0.0):
            self.starts += [job] if isinstance(job, Start) else []
            self.finish(self.runner(job))
        return self.take_result()


def stored(steps, input_delay=0, keep_first=10):
    store = SampleStore(rigs.problem(input_delay=input_delay), keep_first)
    for step in steps:
        store.add(step)
    return store


def certified_loop(**options):
    loop = ClosedLoop(rigs.machine(), learner_period=5, publish_period=1, **options)
    run(loop, 60)
    assert loop.last.mode is Mode.CERTIFIED
    return loop


def run(loop, count):
    for _ in range(count):
        loop.sample()
    assert not any(loop.tally[name] for name in FAILURES)


@pytest.mark.parametrize("delay", [0, 1, 2])
def test_only_true_transitions_are_stored_whatever_is_late_or_lost(delay):
    rig, random = Rig(False, delay, dither=[0.3]), np.random.default_rng(delay)
    steps = []
    for trouble in random.integers(12, size=400):
        step = rig.step(latency=PERIOD * (trouble == 0), after=PERIOD * (1 + (trouble == 1)))
        if trouble == 0:
            step = replace(step, input=step.input + 1)  # not what acted
        steps += [] if trouble == 2 else [step]
    store = stored(steps, delay)
    kept = store.between(0, store.total)
    assert 100 < len(kept) == len(steps) - 1 - store.skipped < 330
    assert store.lost_steps == steps[-1].sequence - steps[0].sequence + 1 - len(steps)
    assert np.c_[kept.states, kept.inputs] @ PLANT.T == pytest.approx(kept.next_states)


def test_steps_of_another_session_or_with_bad_values_are_not_paired():
    a, b, c = Rig(certified=False).run(3)
    assert stored([a, b, c]).total == 2
    for change in ({"session": 9}, {"state": np.array([np.nan, 0])}, {"input": np.zeros(2)}):
        assert stored([a, replace(b, **change), c]).total == 0


def test_the_store_keeps_the_first_and_the_newest_in_bounded_memory():
    step = Rig(certified=False).run(2)[1]
    store = stored(replace(step, sequence=number) for number in range(6001))
    assert store.between(0, 6000).rows.tolist() == [*range(1, 11), *range(1001, 6001)]
    assert store.between(5990, 5993).rows.tolist() == [5991, 5992, 5993]
    assert store.between(20, 500) is None


def test_a_gap_shows_in_the_runs_even_where_the_machine_stood_still():
    still = Rig(certified=False).run(2)[1]
    steps = [replace(still, sequence=number) for number in (0, 1, 2, 4, 5, 6, 7, 8)]
    steps[5] = replace(steps[5], follows=False)
    steps += [replace(still, session=9, sequence=number) for number in (8, 9, 10)]
    store = stored(steps, keep_first=1)
    batches = [store.between(number, number + 1) for number in range(store.total)]
    joined = Transitions.concatenate(batches)
    assert joined.rows.tolist() == [1, 2, 5, 7, 8, 9, 10]
    assert joined.follows().tolist() == [False, True, False, False, True, False, True]


def test_it_passes_through_its_states_in_order():
    learner, seen = Learner(), []
    learner.submit(Goal(adapt=True))
    seen.append(learner.state)
    learner.feed(30)
    for _ in range(2):
        job = learner.next_job(0.0)
        seen.append(learner.state)
        learner.finish(learner.runner(job))
        seen.append(learner.state)
    assert [type(state) for state in seen] == [Collecting, Solving, Resting, Updating, Resting]


def test_a_goals_clipped_commands_are_left_out_and_counted():
    data = rigs.transitions()
    inputs = data.inputs.copy()
    inputs[:3] = 5.0
    learner = Learner()
    learner.submit(Goal(data=replace(data, inputs=inputs)))
    result = learner.work()
    assert (result.cause, result.samples) == ("", 37) and "3 of 40 steps" in result.message
    assert result.certificate.model_set.contains(PLANT)


def test_the_offline_data_are_exactly_the_first_samples():
    learner = Learner()
    learner.submit(Goal())
    learner.feed(20)
    assert learner.work() is None and learner.progress().phase == "collecting"
    learner.feed(50)
    result = learner.work()
    assert (result.cause, result.samples) == ("", 20)
    assert learner.starts[0].transitions.rows.tolist() == list(range(1, 21))


def test_an_adapting_goal_tries_again_with_more_samples_and_says_why():
    learner = Learner(offline_samples=1)
    learner.submit(Goal(adapt=True))
    learner.feed(2)
    assert learner.work() is None and learner.progress().message
    learner.feed(40)
    assert learner.work() is None
    assert (learner.progress().phase, learner.progress().message) == ("adapting", "")
    assert [len(start.transitions) for start in learner.starts[:3]] == [1, 2, 4]


def test_a_single_goal_says_why_there_is_no_certificate_and_the_next_takes_more():
    learner = Learner(offline_samples=1)
    learner.feed(40)
    learner.submit(Goal())
    result = learner.work()
    assert (result.cause, result.certificate) == ("excitation", None)
    learner.submit(Goal())
    assert learner.work().samples == 39


def test_offline_data_come_from_the_goal_before_the_log_before_the_loop():
    for goal, count in ((Goal(data=rigs.transitions(33)), 33), (Goal(), 44), (Goal(samples=9), 9)):
        learner = Learner(log=rigs.transitions(44))
        learner.feed(30)
        learner.submit(goal)
        assert learner.work().samples == count


def test_autostart_turns_to_the_loop_if_the_log_does_not_certify():
    learner = Learner(log=rigs.transitions(1), autostart=True)
    learner.feed(30)
    learner.work()
    assert [len(start.transitions) for start in learner.starts] == [1, 20]


def test_a_goal_is_served_from_what_autostart_has_learned_which_then_goes_on():
    learner = Learner(autostart=True)
    learner.feed(30)
    learner.work()
    learner.feed(10)
    learner.submit(Goal())
    assert learner.work().samples == 39 and len(learner.starts) == 1
    learner.feed(10)
    learner.work()
    assert learner.progress().samples == 49


def test_certificates_are_coalesced_and_numbered_above_the_controllers():
    learner = Learner(autostart=True, offline_samples=6, publish_period=1.0)
    learner.rig.store.revision = 70
    offers = []
    for tick in range(40):
        learner.feed(3)
        learner.work()
        offers.append((tick / 10, learner.take_announcement(tick / 10)))
    times, sent = zip(*[(time, offer) for time, offer in offers if offer], strict=True)
    assert np.diff(times).min() > 0.99 and [o.revision for o in sent][:2] == [71, 72]
    assert (np.diff([offer.certificate.contraction for offer in sent]) <= 0).all()


def test_a_second_goal_is_turned_away_and_the_first_goes_on():
    learner = Learner()
    assert learner.submit(Goal()) is None and learner.submit(Goal()).cause == "busy"
    learner.feed(30)
    assert learner.work().cause == ""


@pytest.mark.parametrize(
    "fields",
    [
        {"method": "fast"},
        {"contraction": 1.0},
        {"contraction": np.nan},
        {"timeout": -1},
        {"source": "/tmp/log.csv"},
        {"samples": 10**9},
        {"source": "log", "samples": 5},
    ],
)
def test_a_malformed_goal_names_its_field(fields):
    with pytest.raises(InputError, match=next(iter(fields))):
        Goal(**fields)


@pytest.mark.parametrize("rows", [([1, 2], [], []), ([1], [1], [1]), ([1, np.nan], [1], [1, 2])])
def test_data_of_the_wrong_size_or_not_finite_are_refused(rows):
    with pytest.raises(InputError, match="states"):
        transitions_from_rows(rigs.problem(), *rows)


@pytest.mark.parametrize("source", ["log", "stored"])
def test_a_source_that_is_not_there_is_a_bad_goal(source):
    assert Learner().submit(Goal(source=source)).cause == "bad_goal"


@pytest.mark.parametrize("cause", ["cancelled", "timeout", "solver"])
def test_a_solve_that_ends_badly_leaves_the_last_certificate_and_its_model_set(cause):
    learner = Learner()
    learner.submit(Goal(data=rigs.transitions()))
    last = learner.work().certificate
    learner.take_announcement(0.0)
    learner.submit(Goal(data=rigs.transitions(plant=LOADED), timeout=2))
    learner.runner(learner.next_job(0.0))  # the solver gets there, but its answer is not taken
    {
        "cancelled": learner.cancel,
        "timeout": lambda: learner.next_job(2.1),
        "solver": lambda: learner.finish(Outcome("solver", "it failed")),
    }[cause]()
    result = learner.take_result()
    assert (result.cause, result.certificate, learner.job) == (cause, last, None)
    assert learner.take_announcement(9.0) is None
    learner.feed(30)
    learner.submit(Goal())
    assert learner.work().certificate.model_set.contains(PLANT)


def test_contradictory_data_in_a_goal_do_not_withdraw_the_certificate():
    learner = Learner(log=rigs.transitions(), autostart=True)
    learner.work()
    mixed = Transitions.concatenate([rigs.transitions(), rigs.transitions(plant=LOADED)])
    learner.submit(Goal(data=mixed))
    assert learner.work().cause == "contradiction"
    assert isinstance(learner.take_announcement(0.0), Offer)


def test_contradictory_samples_from_the_loop_withdraw_it_whatever_goal_finds_them():
    learner = Learner(log=rigs.transitions())
    learner.submit(Goal())
    learner.work()
    learner.feed(15)
    learner.rig.state += 0.5
    learner.feed(15)
    learner.submit(Goal(source="loop"))
    result = learner.work()
    assert (result.cause, result.certificate) == ("withdrawn", None)


def test_an_outlier_among_the_offline_samples_starts_the_collection_again():
    learner = Learner(autostart=True)
    learner.feed(15)
    learner.rig.state += 0.5
    learner.feed(10)
    learner.work()
    assert learner.certificate is None and learner.samples.total == 0
    learner.feed(25)
    learner.work()
    assert learner.certificate.model_set.contains(PLANT)


def test_the_learner_withdraws_at_once_and_ignores_steps_until_the_controller_has_heard():
    learner = Learner(log=rigs.transitions(), autostart=True, publish_period=100)
    learner.feed(5)
    learner.work()
    assert isinstance(learner.take_announcement(0.0), Offer)
    learner.rig.state += 0.5
    learner.feed(5)
    learner.work()
    notice = learner.take_announcement(0.0)
    assert isinstance(notice, Withdrawal) and notice.epoch == 1 and "step 5" in notice.reason
    learner.feed(50)
    learner.work()
    assert learner.certificate is None and learner.samples.total == 0
    assert learner.memory.knowledge.snapshot.model_set.contains(PLANT)


def test_an_outlier_that_only_its_next_transition_gives_away_is_not_stored():
    learner = Learner(log=rigs.transitions(4), autostart=True)
    learner.work()
    first, step = learner.rig.run(2)
    for error in np.linspace(0.011, 0.03, 20):  # past the bound, yet some model explains it
        fooled = Learner(learner.memory, autostart=True)
        fooled.on_step(replace(first, session=1))
        fooled.on_step(replace(step, session=1, state=step.state + error))
        fooled.submit(Goal())
        fooled.work()
        if fooled.certificate and not fooled.certificate.model_set.contains(PLANT):
            break
    else:
        pytest.fail("no outlier cut the true plant")
    fooled.on_step(replace(learner.rig.step(), session=1, epoch=1, withdrawal="step 2"))
    assert fooled.memory.knowledge.snapshot.model_set.contains(PLANT)


def test_relearning_starts_from_the_prior_with_samples_after_the_fault():
    loop = certified_loop(on_contradiction="relearn", exploration=[1.0])
    loop.learner.submit(Goal(adapt=True))
    loop.change_payload()
    run(loop, 80)
    model_set = loop.supervisor.store.in_use.certificate.model_set
    assert (loop.last.mode, loop.last.epoch) == (Mode.CERTIFIED, 1)
    assert model_set.contains(LOADED) and not model_set.contains(PLANT)
    assert loop.learner.take_result() is None


@pytest.mark.parametrize("goal", [Goal(), Goal(source="stored")])
def test_under_fallback_only_a_users_new_goal_brings_a_certificate_back(goal):
    loop = certified_loop()
    loop.learner.submit(Goal(adapt=True))
    loop.break_assumptions()
    loop.sample(lambda state, stamp: (state + 0.4, stamp))
    assert loop.learner.take_result().cause == "withdrawn"
    for memory in (loop.learner.memory, None, loop.learner.memory):  # nor does a restart
        loop.start_learner(memory)
        run(loop, 80)
        assert (loop.last.mode, loop.learner.progress().phase) == (Mode.FALLBACK, "halted")
    loop.learner.submit(goal)
    run(loop, 60)
    assert loop.last.mode is Mode.CERTIFIED and loop.learner.take_result().cause == ""


def test_after_a_rearm_it_is_no_longer_halted_and_offers_nothing_old():
    loop = certified_loop()
    loop.break_assumptions()
    loop.sample(lambda state, stamp: (state + 0.4, stamp))
    run(loop, 10)
    loop.supervisor.rearm()
    loop.nominal = np.zeros(1)
    run(loop, 10)
    progress = loop.learner.progress()
    assert (loop.last.mode, progress.phase, progress.message) == (Mode.CERTIFIED, "collecting", "")
    assert loop.learner.certificate is None and loop.learner.memory.withdrawal


def test_a_restarted_learner_resumes_and_skips_the_steps_replayed_to_it():
    first = Learner(autostart=True)
    steps = first.rig.run(60)
    for step in steps[:40]:
        first.on_step(step)
    first.work()
    before = first.take_announcement(0.0)
    second = Learner(first.memory, autostart=True)
    resumed = second.take_announcement(0.0)
    assert resumed.revision > before.revision and resumed.certificate is before.certificate
    for step in steps:
        second.on_step(step)
    second.work()
    assert second.progress().samples == 39 + 19 and not second.starts


def test_the_controller_goes_on_without_the_learner_and_can_still_withdraw():
    loop = certified_loop()
    loop.linked, loop.nominal, covered = False, np.array([2.0]), loop.tally["covered steps"]
    run(loop, 200)
    assert loop.tally["covered steps"] == covered + 200
    loop.change_payload()
    run(loop, 5)
    assert loop.last.mode is Mode.FALLBACK


def spoilt_data():
    """Forty steps, of which three have a clipped command and two start outside the limits."""
    steps = rigs.transitions()
    states, inputs, following = steps.states.copy(), steps.inputs.copy(), steps.next_states.copy()
    inputs[:3] = 5.0
    states[3:5, 0] += 2.0
    following[3:5] += 2.0 * PLANT[:, 0]
    return transitions_from_rows(rigs.problem(), states, inputs, following)


@pytest.mark.parametrize("adapt", [False, True])
def test_a_goals_result_counts_its_clipped_commands_and_its_steps_outside_the_limits(adapt):
    learner = Learner()
    learner.submit(Goal(adapt=adapt, data=spoilt_data()))
    result = learner.work()
    if adapt:
        learner.cancel()
        result = learner.take_result()
    assert result.samples == 37 and result.certificate.model_set.contains(PLANT)
    assert "3 of 40 steps" in result.message and "2 of 40 steps" in result.message
    assert "inside_limits_only" in result.message


@pytest.mark.parametrize(("inside_only", "counts"), [(False, (3, 2)), (True, (5, 0))])
def test_an_update_counts_what_it_left_out_and_what_lay_outside(inside_only, counts):
    runner = JobRunner(rigs.problem(log={"inside_limits_only": inside_only}), 1)
    runner(Start(rigs.transitions(seed=1), "exact", None))
    outcome = runner(Update(spoilt_data(), None, report=False))
    assert (outcome.left_out, outcome.outside_limits) == counts
    assert outcome.samples == 80 - counts[0] and "3 of 40 steps" in outcome.message


def test_a_goal_whose_commands_were_all_clipped_is_told_so():
    learner, steps = Learner(), rigs.transitions()
    learner.submit(Goal(data=replace(steps, inputs=steps.inputs + 9)))
    result = learner.work()
    assert result.certificate is None and "past the input limits" in result.message


@pytest.mark.parametrize("autostart", [False, True])
def test_a_tube_that_only_the_controller_knows_is_replaced_on_a_users_word_alone(autostart):
    loop = ClosedLoop(rigs.machine(history=1), exploration=[1.0], learner_period=5)
    store, stored = loop.supervisor.store, rigs.checked(rigs.certificate(400, history=1))
    store.restore(stored, 0, 0, "")
    settings = LearnerSettings(offline_samples=30, autostart=autostart)
    loop.learner = learner = Coordinator(loop.problem, settings)
    run(loop, 60)
    learner.submit(Goal(adapt=True))
    run(loop, 10)
    result = learner.take_result()
    assert result.cause == "bad_goal" and "{source: loop}" in result.message
    assert learner.progress().message == result.message and store.in_use is stored
    learner.submit(Goal(source="loop"))
    run(loop, 10)
    assert not learner.take_result().cause and store.in_use is not stored
