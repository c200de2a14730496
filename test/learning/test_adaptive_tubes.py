from itertools import pairwise

import numpy as np
import pytest
from support import lagging
from support.lagging import THETA, Tank

from cmz_safe_control import AdaptiveLearner, Guard, Transitions, check_certificate
from cmz_safe_control.errors import ContradictionError
from cmz_safe_control.learning.jobs import Knowledge
from cmz_safe_control.learning.learner_state import LearnerMemory
from cmz_safe_control.learning.saved_state import StateFile

either_bound = pytest.mark.parametrize("estimated", [False, True], ids=["stated", "estimated"])


def started(estimated, **changes):
    """Return a tank, and a learner whose log was so gentle that there is much left to learn."""
    tank = Tank()
    return tank, AdaptiveLearner(lagging.problem(estimated, **changes), tank.stir(100, 0.3))


def guard_of(certificate, tank):
    guard = Guard(certificate)
    for level, command in tank.past[-3:]:
        guard.observe(level, command)
    return guard


def holds_the_true_plant(tube):
    box = tube.evidence
    return bool(((box.lower[0, :-1] <= THETA) & (box.upper[0, :-1] >= THETA)).all())


@either_bound
def test_a_tube_improves_under_a_reckless_pilot_and_no_step_is_lost_to_a_change(estimated):
    tank, learner = started(estimated)
    tubes, guard = [learner.certificate], guard_of(learner.certificate, tank)
    for _ in range(60):
        nominal = tank.random.choice([-1.0, 1.0], 1)
        for _ in range(10):
            answer = guard.step(tank.level, nominal)
            assert answer.certified
            tank.step(answer.command)
            assert abs(tank.level) <= 1
        if learner.update(tank.steps(10)):
            tubes.append(learner.certificate)
            guard = guard_of(tubes[-1], tank)
    assert len(tubes) > 1 and learner.samples == 700
    for old, new in pairwise(tubes):
        check_certificate(new, new.problem, tank.steps(700)[: new.samples])
        assert new.share_of_limits >= old.share_of_limits
        assert new.error_shares.max() <= old.error_shares.max() * (1.02 if estimated else 1)
        assert estimated or holds_the_true_plant(new)
    if estimated:
        assert tubes[-1].coverage.changes[0] > 1.2 * tubes[0].coverage.changes[0]
    else:
        assert tubes[-1].error_bound < 0.5 * tubes[0].error_bound


@either_bound
@pytest.mark.parametrize("inside_only", [False, True])
def test_a_better_tube_waits_while_the_present_state_has_no_plan(estimated, inside_only):
    tank, learner = started(estimated, log={"inside_limits_only": inside_only})
    first = learner.certificate
    tank.stir(300, 1.0)
    tank.run(15, lambda level: [1.0])
    assert tank.level > 1.2 and not learner.update(tank.steps(315))
    assert learner.certificate is first and "start outside the state limits" in learner.notes[0]
    assert ("left out" in learner.notes[0]) == inside_only == (learner.samples < 415)
    assert learner.update(tank.run(30, lambda level: np.clip(-level, -1, 1)))
    assert guard_of(learner.certificate, tank).step(tank.level, [0.0]).certified


@either_bound
def test_a_better_tube_waits_when_the_latest_steps_are_left_out(estimated):
    tank, learner = started(estimated)
    tank.stir(300, 1.0)
    tank.run(15, lambda level: [3.0])
    assert not learner.update(tank.steps(315))
    assert learner.samples == 400 and "15 of 315 steps" in learner.notes[0]
    assert learner.update(tank.run(30, lambda level: np.clip(-level, -1, 1)))
    assert estimated or holds_the_true_plant(learner.certificate)


def test_steps_that_spoil_an_estimate_leave_the_tube_as_it_was():
    tank, learner = started(estimated=True)
    first, steps = learner.certificate, tank.stir(400, 1.0)
    levels = np.r_[steps.states, steps.next_states[-1:]] + tank.random.uniform(-0.1, 0.1, (401, 1))
    assert not learner.update(Transitions.from_run(levels, steps.inputs))
    assert learner.certificate is first


def test_an_outlier_is_named_and_the_true_plant_stays_among_a_stated_tubes_models():
    tank, learner = started(estimated=False)
    steps = tank.stir(40, 1.0)
    levels = np.r_[steps.states, steps.next_states[-1:]]
    levels[31] += 0.2
    with pytest.raises(ContradictionError) as raised:
        learner.update(Transitions.from_run(levels, steps.inputs))
    assert (raised.value.sample, learner.samples) == (30, 130)
    assert learner.update(tank.stir(40, 1.0)) and holds_the_true_plant(learner.certificate)


@either_bound
def test_a_tube_goes_on_improving_from_its_saved_state(estimated, tmp_path):
    tank, learner = started(estimated)
    learner.update(tank.stir(10, 0.3))
    file = StateFile(tmp_path / "learner.json", learner.certificate.problem)
    file.save_learner(LearnerMemory(knowledge=Knowledge(learner.snapshot(), learner.offline, None)))
    known = file.load_learner().knowledge
    resumed, steps = AdaptiveLearner.resume(known.snapshot, known.offline), tank.stir(300, 1.0)
    assert resumed.update(steps) and learner.update(steps)
    assert resumed.samples == learner.samples == 410
    assert resumed.certificate.error_bound == pytest.approx(learner.certificate.error_bound, 0.1)


def test_no_model_spans_a_gap_between_two_batches():
    tank, learner = started(estimated=False)
    for _ in range(20):
        tank.stir(3, 1.0)
        learner.update(tank.stir(5, 1.0))
    assert holds_the_true_plant(learner.snapshot()) and learner.samples == 200
