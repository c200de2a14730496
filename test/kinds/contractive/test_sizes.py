"""The stated limits on size are the real ones: past them is bad input, and inside them works."""

from dataclasses import replace

import numpy as np
import pytest
from support.cases import case

from benchmarks.baselines import corners
from cmz_safe_control import InputError, Problem, Transitions, check_certificate, learn
from cmz_safe_control.capacity import MAX_FACETS, MAX_MODEL_CONSTRAINTS
from cmz_safe_control.files.certificate_file import certificate_from_json, certificate_to_json
from cmz_safe_control.kinds.contractive.fewer_facets import fewer_facets
from cmz_safe_control.sets.polytope import Polytope
from cmz_safe_control.sets.zonotope import Zonotope


def ball(facets, size):
    rows = np.random.default_rng(0).normal(size=(facets - 2 * size, size))
    return np.r_[np.eye(size), -np.eye(size), rows / np.linalg.norm(rows, axis=1, keepdims=True)]


@pytest.mark.parametrize(("facets", "size"), [(212, 6), (83, 8), (40, 12)])
def test_one_facet_too_many_is_bad_input(facets, size):
    problem = Problem(
        0.1,
        tuple(f"x{k}" for k in range(size)),
        ("u",),
        Polytope(ball(facets, size), np.ones(facets)),
        Zonotope(0.001 * np.eye(size), np.zeros(size)),
    )
    nothing = Transitions.from_run(np.zeros((2, size)), np.zeros((1, 1)))
    with pytest.raises(InputError, match=f"the limit for {size} states is {facets - 1}"):
        learn(problem, nothing)


def test_round_limits_with_the_most_facets_get_a_true_certificate():
    cart, rows = case("cart"), ball(MAX_FACETS, 2)
    problem = replace(cart.problem, state_limits=Polytope(rows, np.ones(MAX_FACETS)))
    certificate = learn(problem, cart.data)
    check_certificate(certificate)
    region = certificate.invariant_set
    points = corners(region.H, region.h)
    assert (points @ rows.T).max() <= 1 and certificate.share_of_limits > 0.95
    following = np.c_[points, points @ certificate.gain.T] @ cart.plant.T
    noise_reach = np.abs(region.H @ problem.disturbance.generators).sum(axis=1)
    assert (following @ region.H.T + noise_reach <= certificate.contraction * region.h).all()


@pytest.mark.parametrize(("facets", "size", "loss"), [(600, 2, 0.004), (600, 3, 0.02)])
def test_fewer_facets_stay_inside_and_give_up_little(facets, size, loss):
    rows = ball(facets, size)
    kept, factor = fewer_facets(rows)
    points = Polytope(factor * rows[kept], np.ones(len(kept))).vertices()
    assert (points @ rows.T).max() <= 1 + 1e-9
    assert len(kept) <= 0.75 * facets and factor <= 1 + loss


def test_one_part_of_a_model_set_may_have_all_the_inequalities():
    certificate = case("cart").certificate
    models = [part.models for part in certificate.model_set.parts]
    room = MAX_MODEL_CONSTRAINTS - certificate.model_set.constraint_count

    def text_with(more):
        idle = np.tile([1.0, 0, 0], (more, 1)), np.zeros(more), np.full(more, 9.0)
        model_set = certificate.model_set.with_models([models[0].cut(*idle), models[1]])
        return certificate_to_json(replace(certificate, model_set=model_set))

    check_certificate(certificate_from_json(text_with(room)))
    with pytest.raises(InputError, match="limit of 20,000 inequalities"):
        certificate_from_json(text_with(room + 1))
