"""Learning a nonlinear tube, and its `Guard.step` against the same filter in CasADi with IPOPT."""

import time
from collections.abc import Iterator
from importlib.util import find_spec
from pathlib import Path
from tempfile import TemporaryDirectory
from typing import Any

import numpy as np

from cmz_safe_control import Guard, load_certificate
from cmz_safe_control.arrays import Array
from cmz_safe_control.kinds.tube.nonlinear.certificate import NonlinearTubeCertificate
from cmz_safe_control.kinds.tube.nonlinear.planner import Planner
from cmz_safe_control.model.terms import parse_term

from .ground.case import write_case
from .ground.nonlinear_machines import NONLINEAR_MACHINES
from .guarding import in_turns, timed_steps
from .learn_command import GIGABYTE, cost_text, learn_files
from .report import DisagreementError, Row, duration, speedup

_MOST_MEDIAN = {"link": 1e-3, "reactor": 1e-3}  # seconds
_MOST_P99 = {"flyer": 0.5}  # of a sample
_BASELINE_STEPS, _BASELINE_SECONDS = 200, 60.0
_LEAST_SOLVED = 0.8
_SHORTEST_HORIZON, _EFFORT = 30, 1e-3


def measure(quick: bool) -> Iterator[Row]:
    for name in ("link",) if quick else NONLINEAR_MACHINES:
        kind = NONLINEAR_MACHINES[name]
        title = kind.title.lower()
        if reason := kind.unavailable():
            yield Row(f"The {title}", f"skipped: {reason}")
            continue
        recorded = kind(0)
        with TemporaryDirectory() as folder:
            write_case(recorded, recorded.record(), Path(folder))
            seconds, megabytes = cost = learn_files(Path(folder))
            certificate = load_certificate(Path(folder, "certificate.json"))
        met = seconds < 30 and megabytes < GIGABYTE
        yield Row(f"`learn`, {title}, 4,000 rows", cost_text(cost), "", "", "30 s, 1 GB", met)

        (steps,) = in_turns([timed_steps(kind(1), Guard(certificate))], quick)
        median, p99 = np.percentile([step[0] for step in steps], [50, 99])
        most = _MOST_MEDIAN.get(name)
        target = duration(most) if most else ""
        yield Row("`Guard.step`, median", duration(median), "", "", target, most and median < most)
        share, most = p99 / kind.sample_time, _MOST_P99.get(name)
        told, target = f"{share:.3g} of a sample", f"under {most}" if most else ""
        yield Row("The same, p99", duration(p99), "", told, target, most and share < most)
        if not find_spec("casadi"):
            yield Row("Against CasADi", "skipped: casadi is not installed")
            continue
        baseline = _in_casadi(certificate, [step[1:] for step in steps[:_BASELINE_STEPS]])
        yield speedup("The median, against CasADi with IPOPT", median, baseline, 10)


def _in_casadi(certificate: NonlinearTubeCertificate, run: list[tuple[Array, ...]]) -> float:
    """Return the median time to filter the same commands, with no tube, from the last solution.

    It has the same model and plans, and takes the gains and the horizon from our own plans.
    """
    model, planner = certificate.model, Planner(certificate, certificate.reachability)
    scaling, layout, n = model.scaling, model.layout, model.layout.measured
    z, sent, cases = np.zeros(layout.size), np.zeros(layout.inputs), []
    for step, (state, nominal, command) in enumerate(run):
        z = layout.advance(z, sent, scaling.states(state))
        wanted, sent = (np.array([nominal, command]) - scaling.input_origin) / scaling.input_scale
        if step >= layout.history and (ours := planner.fresh(z, np.r_[z[:n], sent])):
            cases.append((z, wanted, ours.reach))
    horizon = max(int(np.median([reach.steps for *_, reach in cases])), _SHORTEST_HORIZON)
    solver, limits = _solver(certificate, horizon), model.limits
    sides = np.tile((limits.middle + [[-1], [1]] * limits.half)[:, : limits.hard], horizon)
    start, times, solved = {"x0": cases[0][2].plan.values}, [], 0
    for z, wanted, reach in cases:
        began, given = (
            time.perf_counter(),
            np.r_[z, wanted, reach.plan.law.response.gain.ravel("F")],
        )
        found = solver(p=given, lbg=sides[0], ubg=sides[1], **start)
        times.append(time.perf_counter() - began)
        if solver.stats()["success"]:
            start = {"x0": found["x"], "lam_g0": found["lam_g"], "lam_x0": found["lam_x"]}
            solved += 1
        if sum(times) > _BASELINE_SECONDS:
            break
    if solved < _LEAST_SOLVED * len(times):
        raise DisagreementError(f"IPOPT found a plan in only {solved} of {len(times)} samples")
    return float(np.median(times))


def _solver(certificate: NonlinearTubeCertificate, horizon: int) -> Any:
    """Return the program in a plan, by single shooting, with z, the nominal and the gain given."""
    import casadi

    model, layout, problem = certificate.model, certificate.model.layout, certificate.problem
    columns, names, m = model.columns, problem.states + problem.inputs, layout.inputs
    assert columns is not None
    present, of_terms = casadi.SX.sym("present", layout.size + m), []
    for places in columns.places(layout).tolist():
        point = present[places]
        values = casadi.vertsplit(columns.tape.origin + columns.tape.unit * point)
        named = dict(zip(names, values, strict=True))
        terms = [parse_term(text, names).evaluate(named, casadi.SX) for text in columns.terms]
        trend = casadi.DM(columns.trends) @ casadi.vertcat(point, 1)
        of_terms.append(casadi.vertcat(*terms) / columns.sizes - trend)
    measured = casadi.DM(model.theta) @ casadi.vertcat(present[: layout.regressors], *of_terms, 1)
    carried = [present[place] for place in layout.carried.tolist()]
    advance = casadi.Function("advance", [present], [casadi.vertcat(measured, *carried)])

    decays = certificate.backup.decays
    plan, wanted = casadi.SX.sym("plan", m * (2 + len(decays))), casadi.SX.sym("wanted", m)
    first, gain = casadi.SX.sym("z", layout.size), casadi.SX.sym("gain", m, layout.size)
    command, constant, *decaying = casadi.vertsplit(plan, m)
    rows, z, limited = casadi.sparsify(casadi.DM(model.limits.rows[: model.limits.hard])), first, []
    for step in range(horizon):
        limited.append(rows @ casadi.vertcat(z, command))
        z = advance(casadi.vertcat(z, command))
        command = (
            gain @ z + constant + sum(d**step * v for d, v in zip(decays, decaying, strict=True))
        )
    n = layout.measured
    effort = casadi.sumsqr(plan[2 * m :]) + casadi.sumsqr(z[:n] - first[:n])
    program = {
        "x": plan,
        "p": casadi.vertcat(first, wanted, casadi.vec(gain)),
        "f": casadi.sumsqr(plan[:m] - wanted) + _EFFORT * effort,
        "g": casadi.vertcat(*limited),
    }
    options = {
        "print_level": 0,
        "sb": "yes",
        "warm_start_init_point": "yes",
        "mu_init": 1e-4,
        "tol": 1e-6,
    }
    return casadi.nlpsol("filter", "ipopt", program, {"ipopt": options, "print_time": False})
