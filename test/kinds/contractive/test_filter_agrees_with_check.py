"""Whatever passes the check, the filter passes nothing unsafe under it."""

from dataclasses import replace
from itertools import product

import numpy as np
import pytest
from support.cases import case
from support.plants import random_problem, steps_of

from benchmarks.baselines import corners
from cmz_safe_control import (
    InvalidCertificateError,
    NoCertificateError,
    SafetyFilter,
    check_certificate,
)
from cmz_safe_control.kinds.registry import synthesise


def assert_safe_on_the_edge(certificate, plant):
    check_certificate(certificate)
    guard, problem, region = (
        SafetyFilter(certificate),
        certificate.problem,
        certificate.invariant_set,
    )
    rows, noise = region.H / region.h[:, None], problem.disturbance
    noise_reach = rows @ noise.center + np.abs(rows @ noise.generators).sum(axis=1)
    nominals = list(product((-9.0, np.nan, 9.0), repeat=len(problem.inputs)))
    for corner, gauge in product(corners(region.H, region.h)[:60], (1.0, 1 + 9e-13)):
        state = gauge * corner / (rows @ corner).max()
        for answer in (guard(state, nominal) for nominal in nominals):
            assert answer.certified
            assert (rows @ plant @ np.r_[state, answer.command] + noise_reach).max() <= 1
            assert problem.input_limits is None or problem.input_limits.contains(answer.command, 0)


@pytest.mark.parametrize("seed", range(2))
def test_a_contraction_next_to_one_leaves_the_filter_safe(seed):
    """A log under feedback gives a thin, slanted model set, so only the certificate gives room."""
    cart, rng = case("cart"), np.random.default_rng(seed)
    states = rng.uniform(-0.8, 0.8, (40, 2))
    inputs = -states.sum(axis=1, keepdims=True) + rng.uniform(-0.1, 0.1, (40, 1))
    data = steps_of(cart.plant, cart.problem.disturbance, states, inputs, rng)
    learned = synthesise(cart.problem, data)
    for contraction in (learned.contraction, 1 - 1e-9, 1 - 1e-10, 1 - 2e-11):
        assert_safe_on_the_edge(replace(learned, contraction=contraction), cart.plant)


def test_random_plants_are_safe_under_the_weakest_guarantee():
    tried = 0
    for seed in range(3, 15):  # seed 2 alone takes half a minute to learn
        problem, data, plant = random_problem(seed)
        try:
            learned = synthesise(problem, data)
        except NoCertificateError:
            continue
        assert_safe_on_the_edge(replace(learned, contraction=1 - 2e-11), plant)
        tried += 1
    assert tried >= 8


def with_model_set(certificate, **changes):
    return replace(certificate, model_set=replace(certificate.model_set, **changes))


@pytest.mark.parametrize(
    ("alter", "complaint"),
    [
        (lambda c: replace(c, contraction=1 - 1e-15), "below 1"),
        (lambda c: replace(c, limits=c.limits[1:]), "invariant set"),
        (lambda c: replace(c, gain=c.gain[:, :1]), "gain"),
        (lambda c: replace(c, operating_input=np.array([np.inf])), "input"),
        (lambda c: with_model_set(c, parts=c.model_set.parts[:1]), "exactly one part"),
        (lambda c: with_model_set(c, error_spread=np.full(2, -1.0)), "below zero"),
    ],
)
def test_what_the_filter_cannot_work_with_fails_the_check_too(alter, complaint):
    altered = alter(case("cart").certificate)
    for use in (check_certificate, SafetyFilter):
        with pytest.raises(InvalidCertificateError, match=complaint):
            use(altered)


def test_the_noise_in_the_proof_must_be_the_disturbance_in_the_guarantee():
    certificate = case("cart").certificate
    noise = certificate.model_set.noise
    calm = with_model_set(certificate, noise=type(noise)(noise.generators / 2, noise.center))
    with pytest.raises(InvalidCertificateError, match="noise is not the disturbance"):
        check_certificate(calm)
