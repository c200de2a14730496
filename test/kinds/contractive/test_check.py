from dataclasses import replace

import numpy as np
import pytest
from support.cases import case

from cmz_safe_control import InvalidCertificateError, check_certificate
from cmz_safe_control.sets import slab_solver
from cmz_safe_control.sets.linear_program import LinearProgram, Optimum
from cmz_safe_control.sets.polytope import Polytope
from cmz_safe_control.sets.zonotope import Zonotope


def scaled_set(certificate, factor):
    region = certificate.invariant_set
    return replace(certificate, invariant_set=Polytope(region.H, factor * region.h))


def with_models(certificate, change):
    models = [change(part.models) for part in certificate.model_set.parts]
    return replace(certificate, model_set=certificate.model_set.with_models(models))


def calmer(certificate):
    noise = Zonotope(certificate.disturbance.generators / 2, certificate.disturbance.center)
    return replace(certificate, model_set=replace(certificate.model_set, disturbance=noise))


@pytest.mark.parametrize("name", ["paper_t15", "cart"])
@pytest.mark.parametrize(
    ("alter", "complaint"),
    [
        (lambda c: replace(c, contraction=c.contraction - 0.002), "stated contraction"),
        (lambda c: replace(c, contraction=1.0), "below 1"),
        (lambda c: replace(c, contraction=np.nan), "below 1"),
        (lambda c: replace(c, gain=c.gain / 2), "stated contraction"),
        (lambda c: replace(c, gain=c.gain * np.nan), None),
        (lambda c: replace(c, operating_input=c.operating_input + 0.1), "operating point"),
        (lambda c: scaled_set(c, 1.01), "crosses the limit"),
        (lambda c: scaled_set(c, 0.01), "stated contraction"),
        (lambda c: scaled_set(c, -1), "operating point"),
        (calmer, "disturbance"),
        (lambda c: with_models(c, lambda m: m.cut(m.rows, m.middles + 9, m.radii)), "no model"),
    ],
)
def test_a_false_guarantee_is_rejected(name, alter, complaint):
    with pytest.raises(InvalidCertificateError, match=complaint):
        check_certificate(alter(case(name).certificate))


def test_the_least_contraction_is_checked_to_its_last_digits():
    certificate = case("paper_t15").certificate
    with pytest.raises(InvalidCertificateError):
        check_certificate(replace(certificate, contraction=certificate.contraction - 2e-7))


def test_a_gain_that_overdrives_the_actuator_is_rejected():
    certificate = case("cart").certificate
    with pytest.raises(InvalidCertificateError, match="command crosses the limit force"):
        check_certificate(replace(certificate, gain=1.001 * certificate.gain))


def test_an_unbounded_set_is_rejected():
    certificate = case("paper_t15").certificate
    strip = Polytope(certificate.invariant_set.H[[0, 1, 0, 1]], np.ones(4))
    with pytest.raises(InvalidCertificateError):
        check_certificate(replace(certificate, invariant_set=strip))


def test_another_problem_is_rejected():
    with pytest.raises(InvalidCertificateError, match="another problem"):
        check_certificate(case("paper_t5").certificate, case("paper_t15").problem)


def test_only_the_logs_expose_a_shrunken_model_set():
    paper = case("paper_t15")
    shrunken = with_models(paper.certificate, lambda m: m.cut(m.rows, m.middles, 0.97 * m.radii))
    check_certificate(shrunken)
    with pytest.raises(InvalidCertificateError, match="leaves out"):
        check_certificate(shrunken, transitions=paper.data)


def test_logs_of_another_plant_do_not_support_it():
    paper = case("paper_t15")
    other = replace(paper.data, inputs=-paper.data.inputs)
    with pytest.raises(InvalidCertificateError, match="contradict"):
        check_certificate(paper.certificate, transitions=other)


def test_lying_solvers_cannot_pass_a_false_guarantee(monkeypatch):
    false = replace(case("paper_t15").certificate, contraction=0.79)
    false = with_models(false, lambda models: replace(models, hints=None))
    honest = LinearProgram.maximise

    def modest(program, cost):
        best = honest(program, -cost)
        return Optimum(-best.value, best.point, best.multipliers)

    monkeypatch.setattr(LinearProgram, "maximise", modest)
    monkeypatch.setattr(
        slab_solver,
        "pivot_to_optima",
        lambda rows, middles, radii, costs, start, enough: (start, np.full(len(costs), True)),
    )
    with pytest.raises(InvalidCertificateError, match="stated contraction"):
        check_certificate(false)
