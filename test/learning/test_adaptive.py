from dataclasses import replace
from itertools import pairwise

import numpy as np
import pytest
from support import rig
from support.cases import case
from support.plants import random_steps, true_contraction

from cmz_safe_control import AdaptiveLearner, InputError, Transitions, check_certificate, learn
from cmz_safe_control.cancellation import stoppable
from cmz_safe_control.errors import ContradictionError, StoppedError
from cmz_safe_control.files.certificate_file import certificate_from_json, certificate_to_json
from cmz_safe_control.model import identification

PAPER = case("paper_t5")


def more(stored, count, seed=0, size=3.0):
    rng = np.random.default_rng(seed)
    return random_steps(stored.plant, stored.problem.disturbance, count, rng, size)


def one_by_one(learner, steps):
    for k in range(len(steps)):
        if learner.update(steps[k : k + 1]):
            yield learner.certificate


@pytest.mark.parametrize("method", ["exact", "direct"])
@pytest.mark.parametrize("batch_size", [1, 7])
def test_the_contraction_never_rises_and_every_certificate_holds(method, batch_size):
    learner = AdaptiveLearner(PAPER.problem, PAPER.data, method, batch_size=batch_size)
    steps, history = more(PAPER, 70), [learner.certificate.contraction]
    for certificate in one_by_one(learner, steps):
        assert (certificate.samples - 5) % batch_size == 0
        assert true_contraction(certificate, PAPER.plant) <= certificate.contraction < history[-1]
        history.append(certificate.contraction)
    assert history[-1] < history[0] - 0.02
    everything = Transitions.concatenate([PAPER.data, steps])
    check_certificate(learner.certificate, PAPER.problem, everything)
    if method == "exact":
        assert history[-1] == pytest.approx(learn(PAPER.problem, everything).contraction, abs=2e-6)


def test_a_searched_set_grows_as_the_model_set_shrinks():
    cart = case("cart")
    learner = AdaptiveLearner(cart.problem, more(cart, 8, size=0.3))
    history = [learner.certificate, *one_by_one(learner, more(cart, 150, 1, 1.0))]
    shares = [certificate.share_of_limits for certificate in history]
    assert shares == sorted(shares)
    assert shares[-1] > max(0.92, shares[0] + 0.02)
    for earlier, later in pairwise(history):
        assert true_contraction(later, cart.plant) <= later.contraction <= earlier.contraction
    check_certificate(learner.snapshot())


def test_an_outlier_is_named_and_left_out():
    learner, steps = AdaptiveLearner(PAPER.problem, PAPER.data), more(PAPER, 10)
    following = steps.next_states.copy()
    following[6] += 5
    with pytest.raises(ContradictionError, match="sample 7"):
        learner.update(replace(steps, next_states=following))
    assert learner.samples == 11
    assert learner.model_set.contains(PAPER.plant)
    assert learner.update(steps[7:])


def test_clipped_commands_are_left_out_and_an_outlier_keeps_its_index():
    learner, steps = AdaptiveLearner(rig.problem(), rig.transitions()), rig.transitions(10, 1)
    inputs, following = steps.inputs.copy(), steps.next_states.copy()
    inputs[:2], following[6] = 2.5, following[6] + 1
    learner.update(replace(steps, inputs=inputs)[:4])
    assert learner.samples == 42 and "2 of 4 steps" in learner.notes[0]
    with pytest.raises(ContradictionError) as raised:
        learner.update(replace(steps, inputs=inputs, next_states=following))
    assert (raised.value.sample, learner.samples) == (6, 46)
    assert learner.model_set.contains(rig.PLANT)


def test_a_stopped_update_keeps_the_certificate_and_can_be_repeated():
    learner, steps = AdaptiveLearner(PAPER.problem, PAPER.data), more(PAPER, 10)
    before = learner.certificate
    with stoppable(lambda: True), pytest.raises(StoppedError):
        learner.update(steps)
    assert learner.certificate is before
    assert learner.update(steps)


def test_a_tight_cap_stays_sound_and_the_snapshot_still_checks(monkeypatch):
    monkeypatch.setattr(identification, "most_slabs", lambda part: 8)
    learner = AdaptiveLearner(PAPER.problem, PAPER.data)
    steps = more(PAPER, 300)
    for k in range(0, 300, 5):
        learner.update(steps[k : k + 5])
        assert learner.model_set.constraint_count <= 10
        check_certificate(learner.snapshot())
    assert learner.model_set.losses > 0
    assert learner.model_set.contains(PAPER.plant)


def test_learning_resumes_from_a_stored_snapshot():
    steps = more(PAPER, 60)
    whole = AdaptiveLearner(PAPER.problem, PAPER.data)
    whole.update(steps[:30])
    resumed = AdaptiveLearner.resume(certificate_from_json(certificate_to_json(whole.snapshot())))
    for learner in (whole, resumed):
        learner.update(steps[30:])
    assert resumed.samples == whole.samples == 65
    assert resumed.certificate.contraction == pytest.approx(whole.certificate.contraction, abs=1e-6)


def test_a_batch_size_below_one_is_refused():
    with pytest.raises(InputError, match="batch size"):
        AdaptiveLearner(PAPER.problem, PAPER.data, batch_size=0)
