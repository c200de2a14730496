import numpy as np
import pytest
from scipy.spatial import ConvexHull

from cmz_safe_control.experiments.paper import exploration
from cmz_safe_control.experiments.paper.example import MODEL, Trial, floor, true_contraction
from cmz_safe_control.experiments.paper.model_sets import polygon
from cmz_safe_control.experiments.paper.reproduce import reproduce
from cmz_safe_control.sets.zonotope import Zonotope


def test_the_floor_is_the_known_best_contraction():
    assert floor(0.0) == pytest.approx(91 / 120, abs=1e-6)
    assert floor(1.0) == pytest.approx(0.78, abs=1e-6)


def test_the_prior_holds_the_plant_and_a_longer_log_extends_a_shorter_one():
    for number in range(10):
        short, long = Trial(0, number, 5), Trial(0, number, 15)
        assert short.problem.prior.contains(MODEL)
        assert long.problem.same_machine(short.problem)
        assert np.array_equal(long.offline.states[:5], short.offline.states)
    assert not np.array_equal(Trial(1, 0).offline.states, Trial(0, 0).offline.states)


def test_the_true_contraction_is_reached_by_some_vertex_and_disturbance():
    certificate = Trial(0, 0).learner("exact").certificate
    region, noise = certificate.invariant_set, certificate.disturbance.generators
    reached = max(
        (region.H @ (MODEL @ np.r_[x, certificate.command(x)] + noise @ [a, b]) / region.h).max()
        for x in region.vertices()
        for a in (-1, 1)
        for b in (-1, 1)
    )
    assert true_contraction(certificate) == pytest.approx(reached)


def test_a_projection_has_the_area_of_its_zonotope():
    generators = np.random.default_rng(0).normal(size=(2, 7))
    area = 2 * np.abs(np.outer(*generators) - np.outer(*generators).T).sum()
    assert ConvexHull(polygon(Zonotope(generators, [3, 1]))).volume == pytest.approx(area)


@pytest.mark.slow
def test_filtered_dither_ends_near_the_floor_over_30_seeds_with_no_violation(tmp_path):
    found = reproduce(tmp_path, 0, False, [exploration.EXPERIMENT])["exploration"]
    plain, dithered = found["feedback alone"], found["filtered dither"]
    assert (found["online_steps"], plain["trials"], dithered["trials"]) == (200, 30, 30)
    assert 0.78 <= dithered["median_last"] <= 0.785
    assert dithered["median_last"] < plain["median_last"]
    assert dithered["farthest_way_to_boundary"] > 0.95
    for arm in (plain, dithered):
        assert arm["violations"] == arm["false_claims"] == 0
