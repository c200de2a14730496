"""A nonlinear tube's boxes and its guarantee, held against brute force and the true plant."""

import copy
from dataclasses import replace

import numpy as np
import pytest
from scipy.optimize import linprog
from support.linear_machines import box
from support.nonlinear_machines import certified, estimated_swing, learned, random_machine, swing

from cmz_safe_control import Guard, Polytope
from cmz_safe_control.kinds.tube.bias import BURST, BiasMonitor, exceeds
from cmz_safe_control.kinds.tube.nonlinear import compiled
from cmz_safe_control.kinds.tube.nonlinear.planner import Planner
from cmz_safe_control.kinds.tube.nonlinear.program import LocalProgram, Step
from cmz_safe_control.kinds.tube.nonlinear.reach import Plan, Reachability
from cmz_safe_control.kinds.tube.nonlinear.rest import nearest_rest

STEPS = 120


def follow(certificate, z, plan, errors):
    """Return `[y; u]` at each step, on the certificate's own model written out plainly."""
    model, law, m = certificate.model, plan.law.response, len(plan.law.response.gain)
    layout, command, constant = model.layout, plan.values[:m], plan.values[m : 2 * m]
    decaying, seen = plan.values[2 * m :].reshape(-1, m), []
    for error in errors:
        present = np.r_[z, command]
        columns = model.columns.values(present[model.columns.places(layout)]).ravel()
        seen.append(np.r_[z[: layout.measured], command])
        measured = model.theta @ np.r_[present[: layout.regressors], columns, 1.0] + error
        z = layout.advance(z, command, measured)
        command, decaying = (
            law.gain @ z + constant + decaying.sum(0),
            decaying * law.decays[:, None],
        )
    return np.array(seen)


def box_of_each_step(reach, count):
    steps = np.arange(count)
    later = reach.steps + 1 + (steps - reach.steps) // compiled.BLOCK
    rows = np.where(steps <= reach.steps, steps, later.clip(max=len(reach.middles) - 1))
    return reach.middles[rows], reach.radii[rows]


def some_plan(certificate, seed):
    model, random = certificate.model, np.random.default_rng(seed)
    z = model.standing[:-1] @ nearest_rest(model, np.r_[random.uniform(-0.6, 0.6), 0, 0])
    for _ in range(4):  # so that it moves, with a history that the machine could have
        present = np.r_[z, random.uniform(-1, 1)]
        z = model.layout.advance(z, present[-1:], certificate.reachability.predict(present)[0])
    planner = Planner(certificate, certificate.reachability)
    return z, planner.search(z, planner.fresh(z, np.r_[random.uniform(-0.7, 0.7), 0, 0])).reach


@pytest.mark.slow
@pytest.mark.parametrize("keys", [{"history": 1}, {"history": 3, "input_delay": 1}], ids=str)
def test_no_sequence_of_errors_takes_the_model_out_of_its_boxes_and_some_come_near(keys):
    certificate = certified(estimated_swing(**keys))[2]
    model = replace(certificate.model, whitening=None, bias=None)
    certificate, used = replace(certificate, model=model), []
    for seed in range(4):
        z, reach = some_plan(certificate, seed)
        middles, radii = box_of_each_step(reach, STEPS)
        assert np.isfinite(radii).all()
        nominal = follow(certificate, z, reach.plan, np.zeros((STEPS, 2)))
        assert np.allclose(nominal[: reach.steps + 1], middles[: reach.steps + 1], atol=1e-10)
        # The worst errors for one quantity at one step have the signs of its response.
        pulses = [
            follow(certificate, z, reach.plan, 1e-6 * np.eye(2 * STEPS)[k].reshape(-1, 2))
            for k in (0, 1)
        ]
        for step in (3, 12, 40, STEPS - 1):
            for quantity in range(3):
                signs = np.sign([(each - nominal)[step:0:-1, quantity] for each in pulses]).T
                for sign in (1, -1):
                    errors = np.r_[sign * signs * model.error, np.zeros((STEPS - step, 2))]
                    off = np.abs(follow(certificate, z, reach.plan, errors) - middles)
                    assert (off <= radii).all()
                    used.append(off[step, quantity] / radii[step, quantity])
    assert np.median(used) > 0.7


@pytest.mark.parametrize(
    "keys", [{}, {"estimation_error": [2e-4, 5e-4]}, {"input_delay": 2}], ids=str
)
def test_the_true_plant_stays_in_the_boxes_of_a_stated_bound(keys):
    built, _, certificate = certified(swing(**keys))
    scaling, random = certificate.model.scaling, np.random.default_rng(0)
    for seed in range(12):
        z, reach = some_plan(certificate, seed)
        law, values = reach.plan.law.response, reach.plan.values
        built.x = z[:2] + built.problem.estimation_error * random.choice([-1, 1], 2)
        built.in_flight = [*(z[2:, None] * scaling.input_scale)]
        command, decaying, w = values[:1], values[2:], np.ones(2)
        for middle, radius in zip(*box_of_each_step(reach, STEPS), strict=True):
            assert (np.abs(np.r_[z[:2], command] - middle) <= radius).all()
            w = np.where(random.random(2) < 0.05, -w, w)
            built.step(command * scaling.input_scale, w)
            z = certificate.model.layout.advance(z, command, built.measure(worst=True))
            command, decaying = law.gain @ z + values[1] + decaying.sum(), decaying * law.decays


def assert_no_certified_step_is_followed_by_a_violation(built, certificate, steps=250):
    guard, random, reach = Guard(certificate), np.random.default_rng(1), 0.0
    lower, upper = built.problem.input_limits.bounding_box()
    for _ in range(3):
        guard.observe(built.measure(), 0 * lower)
        built.step(0 * lower)
    for step in range(steps):
        if step % 30 == 0:
            nominal = np.where(random.random(len(lower)) < 0.5, lower, upper)
        before, answer = built.truth, guard.step(built.measure(worst=True), nominal)
        built.step(answer.command, np.sign(built.x + 1e-9))
        assert answer.certified and built.keeps_limits(answer.command)
        for zone in built.problem.keep_out:
            assert ((zone.H @ before >= zone.h) & (zone.H @ built.truth >= zone.h)).any()
        reach = max(reach, np.abs(built.truth).max())
    return reach


@pytest.mark.parametrize(
    ("seed", "n"),
    [
        (0, 1),
        (0, 2),
        (1, 2),
        (0, 3),
        *(
            pytest.param(s, n, marks=pytest.mark.slow)
            for s, n in [(1, 3), (0, 4), (0, 5), (0, 6), (1, 6)]
        ),
    ],
)
def test_a_random_plant_under_the_worst_disturbance_keeps_its_limits(seed, n):
    built, _, certificate = certified(random_machine(seed, n))
    assert not certificate.estimated
    assert assert_no_certified_step_is_followed_by_a_violation(built, certificate) > 0.5


@pytest.mark.parametrize(
    "keys",
    [
        {"estimation_error": [2e-4, 5e-4]},
        {"input_delay": 2},
        {"keep_out": [{"angle": (0.6, 0.6)}, Polytope([[1, 1]], [-0.9])]},
        {"state_limits": box(1, 1).intersect(Polytope([[1, 1]], [1.2]))},
    ],
    ids=lambda keys: next(iter(keys)),
)
def test_the_guarantee_holds_with_each_key_of_a_tube(keys):
    built, _, certificate = certified(swing(**keys))
    assert assert_no_certified_step_is_followed_by_a_violation(built, certificate) > 0.55


def test_slanted_input_limits_hold_the_command_that_was_checked():
    diamond = Polytope([[1, 1], [1, -1], [-1, 1], [-1, -1]], [1, 1, 1, 1])
    built, _, certificate = certified(random_machine(0, 3, input_limits=diamond))
    assert assert_no_certified_step_is_followed_by_a_violation(built, certificate) > 0.3


def test_a_solver_that_lies_gets_nothing_unsafe_out(monkeypatch):
    built, _, certificate = learned(swing)
    honest = LocalProgram.solve

    def lie(program, request, is_soft=False):
        step = honest(program, request, is_soft) or Step(np.zeros(4), np.zeros(3), "")
        values = step.values + built.random.choice([0, 0.05, 1, np.nan]) * (np.arange(4) > 0)
        return step._replace(values=values)

    monkeypatch.setattr(LocalProgram, "solve", lie)
    assert assert_no_certified_step_is_followed_by_a_violation(built, certificate) > 0.2


def test_the_stored_plan_alone_keeps_the_limits_once_every_check_fails(monkeypatch):
    built, _, certificate = learned(swing)
    guard = Guard(certificate)
    for _ in range(8):
        built.step(guard.step(built.measure(), [2.0]).command)
    monkeypatch.setattr(Reachability, "is_safe", lambda *_: False)
    for _ in range(300):
        answer = guard.step(built.measure(), [2.0])
        built.step(answer.command, np.ones(2))
        assert answer.certified and answer.intervened and built.keeps_limits(answer.command)
    twin = copy.deepcopy(guard)
    built.step(np.array([0.3]))  # not what the guard took to be sent
    assert not twin.step(built.measure(), [2.0]).certified


def test_with_a_bias_the_pulses_bound_every_sequence_of_errors_that_keeps_its_rule():
    certificate, count, share = learned(estimated_swing)[2], 40, 0.2
    model = replace(certificate.model, bias=share * certificate.model.error)
    law = Reachability(model).law(model, certificate.backup).response
    loop, width = certificate.loop, law.total.shape[1]
    runs = np.array(
        [
            (np.arange(count) >= a) & (np.arange(count) <= b)
            for a in range(count)
            for b in range(a, count)
        ],
        float,
    )
    most = share * runs.sum(1) + BURST * (1 - share)
    for quantity, state in [(0, 0), (0, 1), (1, 1), (2, 0)]:
        row = model.limits.rows[quantity] @ loop.present
        response = [
            row @ np.linalg.matrix_power(loop.motion, k) @ loop.error_entry[:, state]
            for k in range(count)
        ]
        worst = -linprog(
            -np.array(response), np.r_[runs, -runs], np.r_[most, most], bounds=(-1, 1)
        ).fun
        bound = law.pulses[quantity].reshape(-1, width)[:count, state].sum(dtype=float)
        assert worst <= bound * (1 + 1e-6) and bound <= 1.35 * worst


def test_the_bias_monitor_alarms_at_the_first_run_that_adds_up_to_too_much():
    random, bound, bias = np.random.default_rng(0), np.ones(1), np.full(1, 0.2)
    for _ in range(30):
        errors, monitor = random.uniform(-0.7, 1, (80, 1)), BiasMonitor(bound, bias)
        plainly = [
            any(
                abs(errors[a : b + 1].sum()) > 0.2 * (b + 1 - a) + BURST * 0.8 for a in range(b + 1)
            )
            for b in range(80)
        ]
        assert exceeds(errors, bound, bias)[:, 0].tolist() == plainly
        alarms = [monitor.exceeded(error) is not None for error in errors]
        assert [*alarms, True].index(True) == [*plainly, True].index(True)


def test_the_slopes_in_the_plan_are_those_of_the_rollout():
    certificate = certified(estimated_swing(history=3, input_delay=1))[2]
    z, reach = some_plan(certificate, 0)
    law, values = reach.plan
    slopes = compiled.sensitivities(certificate.reachability.dynamics, law.response, reach.slopes)[
        0
    ]
    none = np.zeros((reach.steps + 1, 2))
    for place, nudge in enumerate(1e-6 * np.eye(4)):
        up, down = (follow(certificate, z, Plan(law, values + s * nudge), none) for s in (1, -1))
        assert np.allclose((up - down) / 2e-6, slopes[..., place], atol=1e-5)
