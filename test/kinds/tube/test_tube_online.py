"""A tube improves as the machine runs, and is never replaced by a worse one."""

from dataclasses import replace

import numpy as np
import pytest
from support.linear_machines import cart, chain_of_positions, estimated_cart

from cmz_safe_control import AdaptiveLearner, Transitions, check_certificate
from cmz_safe_control.errors import ContradictionError


def positions():
    return chain_of_positions(1)


@pytest.mark.parametrize(("build", "first", "batch"), [(cart, 25, 1), (positions, 120, 7)])
def test_a_stated_bound_falls_and_the_region_grows(build, first, batch):
    built = build()
    log = built.record(700, dither=0.2)
    learner = AdaptiveLearner(built.problem, log[:first], batch_size=100)
    tubes = [learner.certificate]
    for start in range(first, len(log), batch):
        if learner.update(log[start : start + batch]):
            tubes.append(learner.certificate)
    shares, regions = np.array([(t.error_shares.max(), t.share_of_limits) for t in tubes]).T
    assert (np.diff(shares) <= 0).all() and (np.diff(regions) >= 0).all()
    assert shares[-1] < 0.7 * shares[0]
    for tube in (tubes[-1], learner.snapshot()):
        check_certificate(tube, built.problem, log)
    assert learner.snapshot().samples == len(log)


def test_a_better_tube_waits_until_the_present_state_has_a_plan():
    built = cart()
    log = built.record(400, dither=0.2)
    learner = AdaptiveLearner(built.problem, log[:25])
    built.x[:] = 0.95, 0.95
    doomed = built.record(2, controller=lambda *_: np.zeros(1))
    assert not learner.update(Transitions.concatenate([log[25:], doomed]))
    built.x[:] = 0.0
    assert learner.update(built.record(2, controller=lambda *_: np.zeros(1)))


def test_a_contradiction_names_its_step_and_keeps_those_before():
    built = positions()
    log = built.record(300, dither=0.2)
    learner = AdaptiveLearner(built.problem, log[:200])
    before, late = learner.certificate, log[200:]
    late = replace(
        late, next_states=late.next_states + 0.05 * (np.arange(len(late)) == 40)[:, None]
    )
    with pytest.raises(ContradictionError) as caught:
        learner.update(late)
    assert caught.value.sample == 40 and learner.samples == 240 and learner.certificate is before


def test_an_estimate_learns_quicker_commands_and_ignores_a_segment_that_fits_worse():
    built = estimated_cart(history=6)
    learner = AdaptiveLearner(built.problem, built.record(400, dither=0.1))
    first = learner.certificate
    assert learner.update(built.record(1200, dither=0.25))
    second = learner.certificate
    assert second.coverage.changes[-1] > 2 * first.coverage.changes[-1]
    assert second.error_shares.max() <= 1.02 * first.error_shares.max()
    built.noise_gain = 12 * built.noise_gain
    assert not learner.update(built.record(1500, dither=0.25)) and learner.certificate is second
