import numpy as np
import pytest
from support.cases import case
from support.plants import random_steps

from cmz_safe_control.control.monitor import ModelMonitor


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
