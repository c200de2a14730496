import numpy as np
import pytest
from support.cases import case
from support.plants import random_steps

from cmz_safe_control import Problem, learn
from cmz_safe_control.kinds.contractive.monitor import ModelMonitor
from cmz_safe_control.sets.matrix_zonotope import MatrixZonotope
from cmz_safe_control.sets.polytope import Polytope
from cmz_safe_control.sets.zonotope import Zonotope


@pytest.mark.parametrize("name", ["paper_t5", "skewed_3x2", "cart"])
def test_the_verdict_is_membership_of_the_reachable_set(name):
    stored, rng = case(name), np.random.default_rng(0)
    monitor, noise = ModelMonitor(stored.certificate), stored.problem.disturbance
    models = stored.certificate.model_set.as_cmz()
    steps = random_steps(stored.plant, noise, 60, rng, at_vertices=True)
    verdicts = []
    for state, acting, following in zip(steps.states, steps.inputs, steps.next_states, strict=True):
        assert monitor.explains(state, acting, following)
        pushed = following + np.abs(noise.generators).sum(axis=1) * rng.normal(size=len(state)) / 2
        reachable = models.times_vector(np.r_[state, acting]).minkowski_sum(noise)
        verdicts.append(reachable.contains(pushed))
        assert monitor.explains(state, acting, pushed) == verdicts[-1]
    assert 3 < sum(verdicts) < 57


@pytest.mark.parametrize("wild", [np.nan, np.inf, 1e300, 1e14])
def test_a_wild_step_is_not_explained(wild):
    assert not ModelMonitor(case("cart").certificate).explains([0, 0], [0], [wild, 0])


def test_a_large_model_set_boxes_the_noise_but_the_monitor_still_knows_its_shape():
    rng, plant = np.random.default_rng(0), np.c_[0.5 * np.eye(8), np.ones(8)]
    noise = Zonotope(np.c_[0.01 * np.ones(8), 0.001 * np.eye(8)], np.zeros(8))
    limits, prior = Polytope.from_box([-1] * 8, [1] * 8), MatrixZonotope.from_interval(plant, 0.01)
    problem = Problem(0.1, tuple("abcdefgh"), ("u",), limits, noise, prior=prior)
    certificate = learn(problem, random_steps(plant, noise, 60, rng))
    assert len(certificate.model_set.parts) == 8
    assert certificate.model_set.contains(plant)
    monitor, steps = ModelMonitor(certificate), random_steps(plant, noise, 20, rng, 1.0, True)
    assert all(map(monitor.explains, steps.states, steps.inputs, steps.next_states))
    assert not monitor.explains(np.zeros(8), [0], np.resize([0.01, -0.01], 8))
