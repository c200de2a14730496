"""The constraints, against simulation."""

import numpy as np
import pytest
from support.linear_machines import cart, chain, estimated_cart, learned

from cmz_safe_control.kinds.tube.program import Cost


def edge_plans(certificate, count):
    """Yield safe ξ that press against the constraints in random directions."""
    planner, random = certificate.planner, np.random.default_rng(0)
    loop, n = planner.loop, len(certificate.problem.states)
    for _ in range(count):
        program = planner.program(Cost(np.eye(loop.size)[loop.known :], 1e-6))
        z = certificate.model.layout.steady(
            random.uniform(-0.4, 0.4, n), np.zeros(len(certificate.gain))
        )
        xi = np.r_[z, 1.0, np.zeros(loop.size - loop.known)]
        found = planner.search(program, xi, 30 * random.normal(size=loop.size - loop.known))
        if found is not None:
            yield found


@pytest.mark.parametrize("build", [(cart,), (chain, 4), (estimated_cart,)])
def test_a_safe_plan_keeps_the_limits_far_past_the_horizon_under_the_worst_errors(build):
    """The plan is run by its definition, and each error's reach is summed from a pulse."""
    certificate = learned(*build, count=1500 if estimated_cart in build else 600)[2]
    model, backup, layout = certificate.model, certificate.backup, certificate.model.layout
    n, m = layout.measured, layout.inputs

    def run(z, command, plan, constant):
        path = []
        for _ in range(3 * certificate.horizon):
            path.append(np.r_[z[:n], command])
            regressor = np.r_[np.r_[z, command][: layout.regressors], constant]
            z = layout.advance(z, command, model.theta @ regressor)
            command = backup.gain @ z + plan.sum(axis=0)
            plan = plan * np.r_[1.0, backup.decays][:, None]
        return np.array(path)

    pulses = [run(z, backup.gain @ z, np.zeros((3, m)), 0.0) for z in np.eye(layout.size)[:n]]
    reach = np.cumsum(np.einsum("i,ikq->kq", model.error, np.abs(pulses)), axis=0)
    limit = np.r_[1 - certificate.problem.estimation_error, np.ones(m)]
    tightest = []
    for xi in edge_plans(certificate, 6):
        plan = xi[layout.size + 1 :].reshape(-1, m)
        path = np.abs(run(xi[: layout.size], plan[0], plan[1:], 1.0))
        tightest.append(((path[1:] + reach[:-1]) / limit).max())
    assert len(tightest) > 2 and 0.99 < max(tightest) <= 1


@pytest.mark.parametrize("place", [0, -1])
@pytest.mark.parametrize("value", [np.nan, np.inf, 1e9])
def test_nothing_outside_the_box_is_safe(place, value):
    certificate = learned(chain, 6, 1e-3)[2]
    xi = next(edge_plans(certificate, 5))
    xi[place] = value
    with np.errstate(all="ignore"):
        assert not certificate.planner.is_safe(xi)
