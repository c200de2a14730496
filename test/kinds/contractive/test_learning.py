from dataclasses import replace

import numpy as np
import pytest
from support.cases import BOXED, CONTRACTIVE, case
from support.plants import random_problem, true_contraction

from benchmarks.baselines import dualised_contraction
from cmz_safe_control import InputError, NoCertificateError, Transitions, check_certificate, learn
from cmz_safe_control.cancellation import stoppable
from cmz_safe_control.errors import Cause, StoppedError
from cmz_safe_control.kinds.contractive.direct import disturbance_spread, solve_direct
from cmz_safe_control.kinds.contractive.exact import least_contraction
from cmz_safe_control.kinds.contractive.loop import Loop
from cmz_safe_control.kinds.contractive.methods import exact_design, issue
from cmz_safe_control.model.closed_loop import disturbance_sequences
from cmz_safe_control.model.identification import SLACK, identify
from cmz_safe_control.sets.matrix_zonotope import MatrixZonotope
from cmz_safe_control.sets.polytope import Polytope
from cmz_safe_control.sets.zonotope import Zonotope


@pytest.mark.parametrize("name", CONTRACTIVE)
def test_exact_finds_the_least_contraction_and_direct_is_never_lower(name):
    stored = case(name)
    exact, direct = stored.certificate, learn(stored.problem, stored.data, "direct")
    assert exact.contraction == pytest.approx(stored.expected["best_contraction"], abs=1e-5)
    assert direct.contraction >= exact.contraction
    for certificate in (exact, direct):
        assert np.array_equal(certificate.invariant_set.h, stored.problem.state_limits.h)
        assert true_contraction(certificate, stored.plant) <= certificate.contraction
        check_certificate(certificate, stored.problem, stored.data)


@pytest.mark.slow
@pytest.mark.parametrize("seed", range(30))
def test_cutting_planes_agree_with_one_dualised_program(seed):
    problem, data, _ = random_problem(seed, solid=True)
    data = data[:12]
    loop = Loop.around_trim(identify(problem, data))
    found = least_contraction(loop, loop.limits()).contraction
    # Ours is the optimum over slightly widened slabs, which a thin disturbance magnifies.
    widened = dualised_contraction(problem, data, slack=6 * SLACK)
    assert dualised_contraction(problem, data) - 1e-7 <= found <= widened + 1e-6


@pytest.mark.slow
@pytest.mark.parametrize("first", range(0, 240, 30))
def test_on_random_problems_the_plant_is_kept_and_no_certificate_is_false(first):
    certified = 0
    for seed in range(first, first + 30):
        problem, data, plant = random_problem(seed)
        model_set = identify(problem, data)
        assert model_set.contains(plant), seed
        design = exact_design(model_set, None)
        if design is not None:
            certificate = issue(design, "exact", len(data))
            assert true_contraction(certificate, plant) <= certificate.contraction < 1, seed
            check_certificate(certificate, problem, data)
            certified += 1
    assert certified >= 20


def test_theorem_2_holds_on_random_plants_with_and_without_input_limits():
    solved = 0
    for seed in range(60):
        problem, data, plant = random_problem(seed)
        try:
            certificate = learn(problem, data, "direct")
        except NoCertificateError as error:
            assert error.cause in (Cause.METHOD, Cause.EXCITATION), seed
            continue
        claimed = solve_direct(certificate.model_set, data).contraction
        assert true_contraction(certificate, plant) <= certificate.contraction <= claimed + 1e-6
        solved += 1
    assert solved >= 15


def test_the_spread_is_the_papers_program_over_disturbance_sequences():
    paper = case("paper_t5")
    model_set, limits = paper.certificate.model_set, paper.problem.state_limits.H
    rows = limits * model_set.scaling.state_scale
    ours = disturbance_spread(model_set, rows, *model_set.scaling.data(paper.data), True)
    lower, upper = (
        disturbance_sequences(paper.problem, paper.data).linear_map(limits).bounding_box()
    )
    assert np.allclose(ours, np.maximum(-lower, upper).sum(axis=1), atol=1e-6)


def test_direct_trades_contraction_for_a_smaller_norm():
    paper = case("paper_t15")
    model_set = paper.certificate.model_set
    fastest, gentlest = (
        solve_direct(model_set, paper.data),
        solve_direct(model_set, paper.data, 0.99),
    )
    assert gentlest.norm < fastest.norm
    assert fastest.contraction < solve_direct(model_set, paper.data, constrained=False).contraction
    assert learn(paper.problem, paper.data, "direct", 0.99).contraction <= 0.99
    with pytest.raises(NoCertificateError, match="use the exact method"):
        learn(paper.problem, paper.data, "direct", 0.5)


@pytest.mark.parametrize("name", BOXED)
def test_box_limits_get_a_large_invariant_set(name):
    stored = case(name)
    certificate, region = stored.certificate, stored.certificate.invariant_set
    lower, upper = stored.problem.state_limits.bounding_box()
    points = np.random.default_rng(0).uniform(lower, upper, (100_000, len(lower)))
    share = (points @ region.H.T <= region.h).all(axis=1).mean()
    assert share >= stored.expected["baseline_share_of_limits"] + 0.03
    assert certificate.share_of_limits == pytest.approx(share, abs=0.01)
    assert true_contraction(certificate, stored.plant) <= certificate.contraction < 1
    check_certificate(certificate, stored.problem, stored.data)


def test_a_lower_contraction_costs_size():
    cart = case("cart")
    faster = learn(cart.problem, cart.data, contraction=0.97)
    assert true_contraction(faster, cart.plant) <= faster.contraction <= 0.97
    assert 0.3 < faster.share_of_limits < cart.certificate.share_of_limits


def test_a_fast_sample_rate_needs_no_more_facets():
    plant = np.array([[1, 0.001, 5e-7], [0, 0.9998, 0.001]])
    problem = replace(
        case("cart").problem,
        sample_time=0.001,
        prior=MatrixZonotope.from_interval(plant, 2e-6),
        disturbance=Zonotope.from_box([-2e-5, -1e-4], [2e-5, 1e-4]),
    )
    certificate = learn(problem, case("cart").data[:0])
    assert true_contraction(certificate, plant) <= certificate.contraction < 1
    assert certificate.share_of_limits > 0.85
    assert len(certificate.limits) < 150


@pytest.mark.parametrize("name", [*BOXED, "paper_t15"])
def test_units_do_not_matter(name):
    stored = case(name)
    problem, data = stored.problem, stored.data
    n, m = len(problem.states), len(problem.inputs)
    per_state, per_input = np.resize([1e3, 1e-3, 7.0], n), np.resize([0.03, 60.0], m)
    change = per_state[:, None] / np.r_[per_state, per_input]
    prior, inputs = problem.prior, problem.input_limits
    rescaled = learn(
        replace(
            problem,
            state_limits=Polytope(problem.state_limits.H / per_state, problem.state_limits.h),
            input_limits=inputs and Polytope.from_box(*(inputs.bounding_box() * per_input)),
            disturbance=Zonotope(problem.disturbance.generators * per_state[:, None], np.zeros(n)),
            prior=prior and MatrixZonotope(prior.generators * change, prior.center * change),
        ),
        Transitions.from_steps(
            data.states * per_state, data.inputs * per_input, data.next_states * per_state
        ),
    )
    original = stored.certificate
    assert rescaled.contraction == pytest.approx(original.contraction, abs=2e-7)
    assert np.allclose(rescaled.gain * per_state / per_input[:, None], original.gain, atol=1e-6)
    assert np.allclose(rescaled.invariant_set.H * per_state, original.invariant_set.H, atol=1e-5)


def test_asymmetric_limits_are_used_on_both_sides():
    cart = case("cart")
    problem = replace(
        cart.problem,
        state_limits=Polytope.from_box([-0.3, -1], [2, 0.6]),
        input_limits=Polytope.from_box([-1.5], [3]),
    )
    certificate = learn(problem, cart.data)
    assert true_contraction(certificate, cart.plant) <= certificate.contraction
    assert certificate.contains([1.5, 0])
    assert certificate.share_of_limits > 0.7


@pytest.mark.parametrize("request_", [("fast", None), ("exact", 1.0), ("exact", float("nan"))])
def test_a_bad_request_is_bad_input(request_):
    with pytest.raises(InputError):
        learn(case("cart").problem, case("cart").data, *request_)


def test_a_search_can_be_stopped():
    asked = iter(range(10**9))
    with stoppable(lambda: next(asked) > 300), pytest.raises(StoppedError):
        learn(case("drone").problem, case("drone").data)
