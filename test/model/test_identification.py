from dataclasses import replace

import cvxpy as cp
import numpy as np
import pytest
from support.cases import case
from support.plants import random_problem, random_steps, steps_of

from cmz_safe_control import NoCertificateError, Problem, Transitions
from cmz_safe_control.errors import Cause, ContradictionError, InputError
from cmz_safe_control.model.identification import absorb, identify, most_slabs
from cmz_safe_control.model.least_bound import least_bound
from cmz_safe_control.model.provenance import unsupported_by
from cmz_safe_control.model.scaling import Scaling
from cmz_safe_control.model.widening import LeastSquares
from cmz_safe_control.sets.matrix_zonotope import ConstrainedMatrixZonotope, MatrixZonotope
from cmz_safe_control.sets.polytope import Polytope
from cmz_safe_control.sets.zonotope import Zonotope


def within_prior(problem, model):
    if problem.prior is None:
        return []
    prior = problem.prior.vectorised
    factors = cp.Variable(prior.generators.shape[1])
    ties = zip(prior.constraint_matrix.toarray(), prior.constraint_vector, strict=True)
    return [
        cp.vec(model, order="C") == prior.center + prior.generators @ factors,
        factors <= 1,
        factors >= -1,
        *(row @ factors == value for row, value in ties),
    ]


@pytest.mark.parametrize("seed", range(24))
def test_the_model_set_is_what_its_definition_says(seed):
    problem, data, plant = random_problem(seed)
    noise, model = problem.disturbance, cp.Variable(plant.shape)
    generators = np.c_[noise.generators, np.zeros(len(plant))]
    factors = cp.Variable((generators.shape[1], len(data)))
    explained = model @ np.hstack([data.states, data.inputs]).T + generators @ factors
    constraints = [explained == (data.next_states - noise.center).T, factors <= 1, factors >= -1]
    direction = np.random.default_rng(seed).normal(size=plant.shape)
    objective = cp.Maximize(cp.sum(cp.multiply(direction, model)))
    truth = cp.Problem(objective, constraints + within_prior(problem, model)).solve(cp.HIGHS)

    at_once = identify(problem, data)
    half = max(len(data) // 2, plant.shape[1] + 1)
    online = identify(problem, data[:half])
    for k in range(half, len(data)):
        online = absorb(online, data[k : k + 1])
    for model_set in (at_once, online):
        assert model_set.contains(plant)
        assert truth - 1e-7 <= model_set.as_cmz().support(direction) <= truth + 1e-4
        assert unsupported_by(model_set, data) is None


def test_a_step_that_cuts_nothing_leaves_the_same_object():
    paper = case("paper_t15")
    model_set = identify(paper.problem, paper.data)
    assert absorb(model_set, paper.data[3:4]) is model_set


def test_a_contradiction_names_the_first_step_at_fault():
    cart = case("cart")
    spoiled = cart.data.next_states.copy()
    spoiled[[200, 300], 1] += 0.1
    with pytest.raises(ContradictionError, match=r"log\.csv row 203") as raised:
        identify(cart.problem, replace(cart.data, next_states=spoiled))
    assert raised.value.sample == 200


def test_a_prior_needs_no_data_but_no_prior_needs_full_rank():
    paper = case("paper_t5")
    assert identify(paper.problem, paper.data[:0]).contains(paper.plant)
    rng = np.random.default_rng(0)
    states = rng.normal(size=(30, 2))
    under_feedback = steps_of(
        paper.plant, paper.problem.disturbance, states, states @ [[0.4], [-0.6]], rng
    )
    assert identify(paper.problem, under_feedback).contains(paper.plant)
    with pytest.raises(NoCertificateError, match="u varied by only") as raised:
        identify(replace(paper.problem, prior=None), under_feedback)
    assert raised.value.cause is Cause.EXCITATION


def test_an_exactly_known_plant_is_a_single_point():
    paper = case("paper_t15")
    known = replace(paper.problem, prior=MatrixZonotope.from_interval(paper.plant, 0.0))
    assert np.allclose(identify(known, paper.data).bounding_box(), paper.plant, atol=1e-6)


@pytest.mark.parametrize("at_vertices", [False, True])
def test_a_long_log_keeps_few_slabs_and_the_true_plant(at_vertices):
    paper = case("paper_t15")
    rng = np.random.default_rng(1)
    data = random_steps(paper.plant, paper.problem.disturbance, 20_000, rng, 3.0, at_vertices)
    model_set = identify(paper.problem, data)
    assert model_set.contains(paper.plant)
    assert model_set.width < 1e-3
    assert all(len(part.models.rows) <= most_slabs(part) for part in model_set.parts)
    assert unsupported_by(model_set, data) is None
    assert "leaves out" in unsupported_by(model_set, data[:3])


@pytest.mark.parametrize("seed", range(8))
def test_the_least_bound_matches_a_plain_statement(seed):
    problem, data, plant = random_problem(seed)
    scaling = Scaling.fitted(problem, data)
    model, bound = cp.Variable(plant.shape), cp.Variable((len(plant), 1))
    errors = data.next_states.T - model @ np.hstack([data.states, data.inputs]).T
    constraints = [errors <= bound, -errors <= bound, *within_prior(problem, model)]
    truth = cp.Problem(cp.Minimize((1 / scaling.state_scale) @ bound), constraints).solve(cp.HIGHS)
    assert least_bound(scaling, *scaling.data(data))[0].sum() == pytest.approx(truth, abs=1e-7)


def test_data_of_another_size_or_absurd_magnitude_are_refused():
    with pytest.raises(InputError, match="4 states"):
        identify(case("cart").problem, case("cartpole").data)
    with pytest.raises(InputError, match="sample 1"):
        identify(case("cart").problem, Transitions.from_steps([[0, 0]], [[0]], [[1e14, 0]]))


@pytest.mark.parametrize("seed", range(30))
def test_a_set_is_supported_by_its_own_log_where_the_prior_sets_its_sides(seed):
    rng = np.random.default_rng(seed)
    spans = 0.02 * rng.normal(size=(2, 1, 3)) * (rng.random((2, 1, 3)) < 0.7)
    plant, factors, tie = (
        np.array([[0.7, 1.2, -0.4]]),
        rng.uniform(-1, 1, 2),
        rng.normal(size=(1, 2)),
    )
    prior = ConstrainedMatrixZonotope(
        spans, plant - np.tensordot(factors, spans, 1), tie, tie @ factors
    )
    noise, limits = Zonotope.from_box([-0.05], [0.05]), Polytope.from_box([-1], [1])
    problem = Problem(0.1, ["x"], ["a", "b"], limits, noise, prior=prior, learn_trim=bool(seed % 2))
    data = random_steps(plant, noise, 60, rng)
    assert unsupported_by(identify(problem, data), data) is None


@pytest.mark.parametrize("count", [3, 25_000])
def test_the_first_fit_undoes_regressors_that_nearly_move_together(count):
    regressors = np.random.default_rng(0).normal(size=(count, 3))
    regressors[:, 2] = regressors[:, 1] + 1e-6 * regressors[:, 2]
    given = regressors.copy()
    inverse, plain = LeastSquares.of(None, given, None).inverse, np.linalg.pinv(regressors)
    assert np.array_equal(given, regressors)
    np.testing.assert_allclose(inverse @ regressors, np.eye(3), atol=1e-8)
    np.testing.assert_allclose(inverse, plain, atol=1e-8 * np.abs(plain).max())
