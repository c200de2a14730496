"""Each place where the paper, as printed, fails, beside what we build instead."""

from dataclasses import replace

import numpy as np
import pytest
from support.cases import case
from support.plants import random_steps, true_contraction

from cmz_safe_control import learn
from cmz_safe_control.kinds.contractive import direct
from cmz_safe_control.kinds.contractive.certificate import Certificate
from cmz_safe_control.kinds.contractive.exact import Design
from cmz_safe_control.kinds.contractive.loop import Loop
from cmz_safe_control.model.identification import absorb, identify
from cmz_safe_control.sets.matrix_zonotope import ConstrainedMatrixZonotope, MatrixZonotope
from cmz_safe_control.sets.zonotope import Zonotope

PAPER = case("paper_t15")
PRIOR = MatrixZonotope.from_interval(PAPER.plant + 0.05, 0.2)
PROBLEM = replace(PAPER.problem, prior=PRIOR)


def one_sample(seed):
    """Return a step, and the paper's `θ X ≤ F` for it."""
    step = random_steps(PAPER.plant, PROBLEM.disturbance, 1, np.random.default_rng(seed), 3.0)
    data, following = np.hstack([step.states, step.inputs]).T, step.next_states.T
    reach = PROBLEM.disturbance.bounding_box()[1][:, None]
    return step, np.hstack([data, -data]), np.hstack([following + reach, reach - following])


@pytest.mark.parametrize("seed", range(20))
def test_one_shared_slack_loses_the_true_plant_and_ours_keeps_it(seed):
    _, right, bound = one_sample(seed)
    images, room = PRIOR.generators @ right, bound - PRIOR.center @ right
    slack = (room + np.abs(images).sum(axis=0)) / 2
    printed = ConstrainedMatrixZonotope(
        np.concatenate([PRIOR.generators, np.zeros((1, 2, 3))]),
        PRIOR.center,
        np.c_[images.reshape(len(images), -1).T, slack.ravel()],
        (room - slack).ravel(),
    )
    assert not printed.contains(PAPER.plant)
    assert PRIOR.intersect_inequalities(right, bound).contains(PAPER.plant)


@pytest.mark.parametrize("seed", range(20))
def test_the_printed_informativeness_test_rejects_samples_that_cut(seed):
    step, right, bound = one_sample(seed)
    assert not PRIOR.times(right).contains(bound)
    before = identify(PROBLEM, step[:0])
    after = absorb(before, step)
    assert after is not before
    assert after.as_cmz().support(np.outer([1, 0], right[:, 0])) <= bound[0, 0] + 1e-6
    assert after.contains(PAPER.plant)


def test_the_disturbances_bounding_box_keeps_models_that_the_zonotope_rules_out():
    boxed = replace(PROBLEM, disturbance=Zonotope.from_box(*PROBLEM.disturbance.bounding_box()))
    loose, tight = identify(boxed, PAPER.data), identify(PROBLEM, PAPER.data)
    assert tight.contains(PAPER.plant)
    assert (tight.bounding_box()[1] <= loose.bounding_box()[1] + 1e-7).all()
    assert tight.width < 0.9 * loose.width


def false_claims(trials):
    count = 0
    for seed in range(trials):
        data = random_steps(PAPER.plant, PROBLEM.disturbance, 15, np.random.default_rng(seed), 3.0)
        model_set = identify(PROBLEM, data)
        solution, loop = direct.solve_direct(model_set, data), Loop.around_trim(model_set)
        design = Design(loop, loop.limits(), solution.gain, solution.contraction)
        claim = Certificate.from_design(design, "direct", 15)
        count += true_contraction(claim, PAPER.plant) > solution.contraction + 1e-7
    return count


def test_the_largest_entry_in_place_of_the_sum_makes_false_claims(monkeypatch):
    assert false_claims(20) == 0
    mended = direct.disturbance_spread

    def printed(model_set, rows, regressors, targets, constrained):
        steps = zip(regressors[:, None], targets[:, None], strict=True)
        return np.max([mended(model_set, rows, *step, constrained) for step in steps], axis=0)

    monkeypatch.setattr(direct, "disturbance_spread", printed)
    assert false_claims(20) >= 10


def test_no_gain_reaches_the_papers_contraction_even_with_the_plant_known():
    known = replace(PROBLEM, prior=MatrixZonotope.from_interval(PAPER.plant, 0.0))
    certificate = learn(known, PAPER.data[:0])
    assert certificate.contraction == pytest.approx(0.78, abs=1e-6)
    calm = replace(known, disturbance=Zonotope(np.zeros((2, 0)), np.zeros(2)))
    assert learn(calm, PAPER.data[:0]).contraction == pytest.approx(91 / 120, abs=1e-6)
    gains = np.random.default_rng(0).uniform(-2, 2, (500, 1, 2))
    tried = [true_contraction(replace(certificate, gain=gain), PAPER.plant) for gain in gains]
    assert min(tried) >= 0.78 - 1e-9
